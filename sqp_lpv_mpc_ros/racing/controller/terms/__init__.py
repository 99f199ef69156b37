"""The terms of the controller's problem, one in each file."""

from .contouring import ContouringErrors
from .corridor import Corridor
from .final_heading import FinalHeading
from .limits import VehicleLimits
from .progress import Progress
from .reserve import Reserve
from .slide import Slide
from .term import Term
from .traffic import Traffic

# They run in this order, and a user's after them. So a term may tighten the bounds of earlier ones.
RACING_TERMS: tuple[type[Term], ...] = (
    ContouringErrors,
    Slide,
    Progress,
    FinalHeading,
    VehicleLimits,
    Reserve,
    Corridor,
    Traffic,
)

__all__ = ["RACING_TERMS", "Term"]

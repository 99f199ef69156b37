"""The cost of sliding sideways."""

from __future__ import annotations

from ..horizon import Horizon
from ..stage import Stage
from .term import Expressions, Term


class Slide(Term):
    """weights.slide * vy^2, with vy in m/s. It keeps spins out of the plan."""

    def outputs(self, stage: Stage) -> Expressions:
        return {"slide": stage.vy}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_weight("slide", horizon.settings.weights.slide)

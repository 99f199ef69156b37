"""The cost of ending the plan at an angle to the track."""

from __future__ import annotations

from ..horizon import Horizon
from ..stage import Stage
from .term import Expressions, Term


class FinalHeading(Term):
    """weights.final_heading * (yaw - the track's heading)^2, in rad. It avoids dead ends."""

    def terminal_outputs(self, stage: Stage) -> Expressions:
        return {"final_heading": stage.heading_error}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_weight("final_heading", horizon.settings.weights.final_heading)

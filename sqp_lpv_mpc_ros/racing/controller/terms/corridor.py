"""The constraint that keeps the car on the track."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ..horizon import CORRIDOR, Horizon
from ..stage import Stage
from .term import Expressions, Term

CORNER_CUT = 0.75  # share of the distance driven in a delay's error by which a hairpin is cut


def wall_margin(horizon: Horizon, beyond: float = 0.0) -> Array:
    """The gap in m that each stage keeps between the car's body and a border, plus `beyond`."""
    settings = horizon.settings
    gap = CORNER_CUT * settings.delay_error * horizon.planned("vx")
    gap += beyond + settings.limits.track_margin
    return gap


class Corridor(Term):
    """The soft constraint gap - right <= lateral <= left - gap, in m.

    gap = the car's width / 2 + limits.track_margin + 0.75 * delay_error * the planned vx
    """

    def constraints(self, stage: Stage) -> Expressions:
        return {CORRIDOR: stage.lateral}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_bounds(CORRIDOR, soft=True)

    def update(self, horizon: Horizon) -> None:
        lower, upper = horizon.bounds(CORRIDOR)
        gap = wall_margin(horizon, horizon.car.width / 2)
        np.subtract(gap, horizon.centre.right, out=lower)
        np.subtract(horizon.centre.left, gap, out=upper)
        horizon.keep_corridor_open()

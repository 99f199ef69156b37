"""The constraint that keeps the car on the track."""

from __future__ import annotations

import numpy as np

from ..horizon import CORRIDOR, Horizon
from ..stage import Stage
from .term import Expressions, Term

_CORNER_CUT = 0.75  # share of the distance driven in a delay's error by which a hairpin is cut


class Corridor(Term):
    """The soft constraint gap - right <= lateral <= left - gap, in m.

    gap = the car's width / 2 + limits.track_margin + 0.75 * delay_error * the planned vx
    """

    def constraints(self, stage: Stage) -> Expressions:
        return {CORRIDOR: stage.lateral}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_bounds(CORRIDOR, soft=True)

    def update(self, horizon: Horizon) -> None:
        settings, (lower, upper) = horizon.settings, horizon.bounds(CORRIDOR)
        gap = _CORNER_CUT * settings.delay_error * horizon.planned("vx")
        gap += horizon.car.width / 2 + settings.limits.track_margin
        np.subtract(gap, horizon.centre.right, out=lower)
        np.subtract(horizon.centre.left, gap, out=upper)
        horizon.keep_corridor_open()

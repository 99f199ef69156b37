"""What the estimator tells the controller."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Quality(IntEnum):
    """How far an estimate can be trusted."""

    TRACKING = 0  # follows fresh poses
    COASTING = 1  # bridges a short gap with the model, or has not settled after a reset
    LOST = 2


class Estimate(NamedTuple):
    """The car's motion at `stamp`. `pose_stamp` is the capture time of the last pose used."""

    stamp: float
    x: float
    y: float
    yaw: float
    vx: float
    vy: float
    yaw_rate: float
    pose_stamp: float
    quality: Quality = Quality.TRACKING

    @property
    def motion(self) -> Array:
        """(x, y, yaw, vx, vy, yaw_rate)."""
        return np.array((self.x, self.y, self.yaw, self.vx, self.vy, self.yaw_rate))

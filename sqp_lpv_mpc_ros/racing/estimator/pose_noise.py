"""Measures how noisy the poses are, for a lab whose settings understate that."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...arrays import Array
from .settings import EstimatorSettings

_KEPT, _EVERY = 100, 25  # poses
_PER_MEDIAN = 1 / (0.6745 * math.sqrt(20))  # from the median size of a third difference
_CLEARLY = 1.5  # times the stated noise


class PoseNoise:
    """The `deviations` of x, y and yaw: those of the settings, unless the poses are clearly worse.

    Third differences of successive poses leave little of the motion, and need no model.
    """

    def __init__(self, settings: EstimatorSettings) -> None:
        self._stated = np.array((*[settings.position_noise] * 2, settings.yaw_noise))
        self.deviations: Array = self._stated
        self._poses: deque[tuple[float, ...]] = deque(maxlen=_KEPT)
        self._count = 0

    def add(self, pose: tuple[float, ...]) -> bool:
        """Take the next pose. True if `deviations` have been worked out anew."""
        self._poses.append(pose)
        self._count += 1
        if self._count % _EVERY:
            return False
        differences = np.diff(np.array(self._poses), 3, axis=0)
        differences[:, 2] = (differences[:, 2] + math.pi) % math.tau - math.pi
        measured = _PER_MEDIAN * np.sort(np.abs(differences), axis=0)[len(differences) // 2]
        self.deviations = np.where(measured > _CLEARLY * self._stated, measured, self._stated)
        return True

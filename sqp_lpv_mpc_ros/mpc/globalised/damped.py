"""LPV-MPC with a damped step."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .elastic import Model, Step
from .iteration import SHORT, Iteration

_FIRST_LENGTH, _LEAST_LENGTH = 0.5, 0.05
_HALVINGS = 16


class DampedSteps(Iteration):
    """Takes a share t of each QP's step d, by Aitken's rule

        t+ = -t d' (d+ - d) / |d+ - d|^2,

    which is exact where steps overshoot by a constant factor. LPV-MPC minimises nothing, so there
    is no merit to search on. Neither t nor the Hessian moves a fixed point, at which d = 0.
    """

    long = SHORT
    _last: Array | None = None
    _length = _FIRST_LENGTH

    def move(self, model: Model, step: Step) -> float:
        points = self.solver.points
        units = self.sizes[: points.shape[1]]
        if self._last is not None:
            last, change = self._last / units, (step.steps - self._last) / units
            aitken = -self._length * (last * change).sum() / max((change**2).sum(), 1e-300)
            longest = min(2 * self._length, 1.0)
            self._length = float(np.clip(aitken, _LEAST_LENGTH, longest)) if aitken > 0 else longest
        self._length = min(self._length, 1.0 / max(self.length(step.steps), 1.0))
        self._last, start = step.steps, points.copy()
        for _ in range(_HALVINGS):
            points[:] = start + self._length * step.steps
            if self.evaluate()[1].is_finite:
                return self._length
            self._length /= 2
        points[:], self._length = start, _FIRST_LENGTH
        return 0.0

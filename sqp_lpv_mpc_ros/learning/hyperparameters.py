"""The prior of independent Gaussian processes with ARD squared-exponential kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError

_MAX_SIZE = 64  # features or outputs
_RANGE = (1e-12, 1e12)
LEAST_NOISE_SHARE = 1e-10  # of the signal variance; with less, the Gram matrix is singular


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """For each output, k(a, b) = signal_variance exp(-|(a - b) / length_scales|^2 / 2)."""

    length_scales: Array  # (outputs, features)
    signal_variances: Array  # (outputs,)
    noise_variances: Array  # (outputs,)

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            try:
                values = np.array(given, dtype=float, order="C")
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"{name} must be an array of numbers") from None
            if not ((values >= _RANGE[0]) & (values <= _RANGE[1])).all():
                raise InputError(f"{name} must lie between {_RANGE[0]:g} and {_RANGE[1]:g}")
            object.__setattr__(self, name, values)
        shape = self.length_scales.shape
        if len(shape) != 2 or not 1 <= min(shape) <= max(shape) <= _MAX_SIZE:
            raise InputError(f"length_scales needs a row of 1 to {_MAX_SIZE} for each output")
        if not self.signal_variances.shape == self.noise_variances.shape == shape[:1]:
            raise InputError(f"there must be {shape[0]} signal and {shape[0]} noise variances")
        if (self.noise_variances < LEAST_NOISE_SHARE * self.signal_variances).any():
            raise InputError(f"noise must be at least {LEAST_NOISE_SHARE:g} of the signal variance")

"""Gaussian processes as residual models for `mpc`. See `docs/learning.md`."""

from .conversion import from_gpytorch
from .gp import GaussianProcess
from .hyperparameters import Hyperparameters
from .storage import GpFile

__all__ = ["GaussianProcess", "GpFile", "Hyperparameters", "from_gpytorch"]

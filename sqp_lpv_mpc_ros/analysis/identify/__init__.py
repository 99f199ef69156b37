"""Fits a car's parameters and input delay to a log, by multi-step prediction error."""

from .fit import Fitted, Identification, identify
from .windows import HORIZON, PredictionError

__all__ = ["HORIZON", "Fitted", "Identification", "PredictionError", "identify"]

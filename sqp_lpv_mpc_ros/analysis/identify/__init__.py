"""Fits a car's parameters and input delay to a log, by multi-step prediction error."""

from .fit import Fitted, Identification, identify
from .prediction import HORIZON
from .windows import PredictionError

__all__ = ["HORIZON", "Fitted", "Identification", "PredictionError", "identify"]

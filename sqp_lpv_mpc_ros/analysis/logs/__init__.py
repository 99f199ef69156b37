"""Logs of a driving car, from CSV files and bags alike."""

from .estimation import Estimates, estimate_log
from .log import Log
from .reading import read_log
from .smoothing import Stretch, stretches

__all__ = ["Estimates", "Log", "Stretch", "estimate_log", "read_log", "stretches"]

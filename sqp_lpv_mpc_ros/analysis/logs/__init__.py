"""Logs of a driving car, from CSV files and bags alike."""

from .estimation import Estimates, estimate_log
from .log import Log, setpoints_at
from .reading import read_log
from .smoothing import Stretch, smoothed_velocities, stretches

__all__ = [
    "Estimates",
    "Log",
    "Stretch",
    "estimate_log",
    "read_log",
    "setpoints_at",
    "smoothed_velocities",
    "stretches",
]

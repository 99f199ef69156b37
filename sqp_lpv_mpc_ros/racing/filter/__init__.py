"""The safety filter, and the drivers whose commands it checks. See docs/safety-filter.md."""

from .drivers import Observation, PythonDriver
from .safety_filter import Intervention, SafetyFilter, controller_for

__all__ = ["Intervention", "Observation", "PythonDriver", "SafetyFilter", "controller_for"]

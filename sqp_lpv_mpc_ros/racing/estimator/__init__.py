"""State estimation: an extended Kalman filter on poses, commands, gyro and wheel speeds."""

from .estimator import Counters, Estimator
from .measurements import yaw_from_quaternion
from .settings import EstimatorSettings

__all__ = ["Counters", "Estimator", "EstimatorSettings", "yaw_from_quaternion"]

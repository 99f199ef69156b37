"""The car: its parameters, its files and its equations of motion."""

from .model import (
    MODEL_PARAMETERS,
    MOTION_SIZE,
    VELOCITIES,
    Input,
    MotionModel,
    State,
    motion_derivative,
    parameter_symbols,
    parameter_vector,
    ramp_step,
    state_derivative,
    wrap_angle,
)

__all__ = [
    "MODEL_PARAMETERS",
    "MOTION_SIZE",
    "VELOCITIES",
    "Input",
    "MotionModel",
    "State",
    "motion_derivative",
    "parameter_symbols",
    "parameter_vector",
    "ramp_step",
    "state_derivative",
    "wrap_angle",
]

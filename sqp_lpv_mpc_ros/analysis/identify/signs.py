"""Catches a command with the wrong sign, which a fit would hide in absurd parameters."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ...racing.vehicle import State
from ...racing.vehicle.car import Car
from ..logs import Log
from .prediction import COMMAND_STEP, HORIZON, STEP, STEPS
from .windows import LONGEST_DELAY, Windows

_CLEAR, _CLEARER = 0.6, 0.15  # a correlation that shows a sign, and its lead over the other sign


def check_signs(log: Log, windows: Windows, car: Car) -> None:
    """Raise `InputError` if the car turns against its steering, or drives against its throttle."""
    motion, stride = windows.motion[:, :STEPS], round(STEP / COMMAND_STEP)
    curvature = (motion[..., State.YAW_RATE] / motion[..., State.VX]).ravel()
    steering = windows.steering[:, ::stride]
    correlations = []
    for late in range(round(LONGEST_DELAY / STEP) + 1):
        sent = steering[:, -STEPS - late :][:, :STEPS].ravel()
        if min(sent.std(), curvature.std()) > 1e-6:
            correlations.append(np.corrcoef(sent, curvature)[0, 1])
    if correlations and -min(correlations) > max(_CLEAR, max(correlations) + _CLEARER):
        raise _reversed(log, "steering", "steer", "turns right when it is positive")

    torque = windows.torque[:, -STEPS * stride :].mean()
    speeding_up = (
        np.mean(windows.motion[:, -1, State.VX] - windows.motion[:, 0, State.VX]) / HORIZON
    )
    if torque < 0 and speeding_up > 0.1 * torque * car.Cm1 / car.m:
        raise _reversed(log, "throttle", "torque", "keeps driving forwards while it is negative")


def _reversed(log: Log, sent: str, acting: str, evidence: str) -> InputError:
    name = sent if sent in log.sources else acting
    remedy = "Check the car's wiring"
    if name in log.sources:
        remedy = f"Add --signal '{name}={log.sources[name][:100]}@-1', or a minus before its unit"
    return InputError(f"{log.path}: the sign of {name} is reversed: the car {evidence}. {remedy}")

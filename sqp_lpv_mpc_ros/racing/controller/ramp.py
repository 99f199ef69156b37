"""From a plan's first input to the command that the car is sent."""

from __future__ import annotations

from collections.abc import Sequence

from ..commands import Command, Setpoint
from ..vehicle import Input
from ..vehicle.actuators import Actuators
from .settings import MpccSettings


def limited_ramp(
    now: float,
    setpoint: Setpoint,
    rates: Sequence[float],
    settings: MpccSettings,
    actuators: Actuators,
) -> Command:
    """A ramp of one period that meets the limits exactly, as a QP does only to a tolerance.

    It is what shall act. The command that leads it through the `actuators` meets them too.
    """
    limits, period, (torque, steer) = settings.limits, settings.period, setpoint
    (right, left), lead = actuators.steer_range(limits.steer), period + actuators.torque_lag
    torque_rate = _clip(
        rates[Input.TORQUE_RATE],
        (limits.torque_min - torque) / lead,
        (limits.torque_max - torque) / lead,
    )
    lead = period + actuators.steer_lag
    steer_rate = _clip(rates[Input.STEER_RATE], (right - steer) / lead, (left - steer) / lead)
    torque_rate = _clip(torque_rate, -limits.torque_rate, limits.torque_rate)
    steer_rate = _clip(steer_rate, -limits.steer_rate, limits.steer_rate)
    return Command(now, torque, steer, torque_rate, steer_rate, period)


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)

"""Defaults for a car that is no miniature, derived from the car and the track.

Each weight is a pure number times the reward of a stage, over the square of its quantity's typical
size. The typical sizes come from a point mass's lap, and the numbers suit cars of any scale.
"""

from __future__ import annotations

import math
from collections.abc import Collection

from ...errors import InputError
from ...settings import Value
from ..speed_profile import acceleration, speed_profile
from ..track import Track
from ..vehicle.car import Car
from ..vehicle.performance import cornering_grip, peak_slips
from .settings import MpccSettings

_MINIATURE = 0.135  # m of wheelbase, up to which the fixed defaults hold
_AIM = 5.0  # top speeds at which the cost would be least, so that it nearly minimises time
_SPARE_TIME = 0.9  # s of plan beyond braking for a corner and turning into it
_LONGEST_HORIZON, _HORIZON_STEP = 200, 20  # stages; each length is compiled once
# Tyres that peak at a small slip need a limit and more damping. Softer ones drift under control.
_SHARP_PEAK, _SLIP_LIMIT = 0.4, 0.85  # rad, and a share of the peak's angle


def derived_defaults(
    settings: MpccSettings, tuning: Collection[str], stated: Collection[str]
) -> dict[str, Value]:
    """Values for the settings that neither the car's `tuning` nor the user has `stated`.

    There are none for a miniature car, or for one whose file has weights and so is tuned by hand.
    """
    if any(name.startswith("weights.") for name in tuning):
        return {}
    car, given = settings.load_car(), {*tuning, *stated}
    if car.lf + car.lr <= _MINIATURE:
        return {}
    try:
        track = settings.load_track()
    except InputError:  # whoever needs the track will say so
        return {}
    if "limits.torque_min" not in given:
        braking = min(cornering_grip(car) * car.m / car.Cm1, 1.0)
        settings = settings.updated({"limits.torque_min": -braking})
    # A user's vx_max may rise while the car drives, so only the car's own shortens the plan.
    own_limit = "limits.vx_max" in tuning and "limits.vx_max" not in stated
    fastest = settings.limits.vx_max if own_limit else math.inf
    longest = settings.horizon if "horizon" in given else _LONGEST_HORIZON
    values, declared = _scaled(settings, car, track, fastest, longest), settings.declarations()
    return {
        name: _rounded(value, declared[name].low, declared[name].high)
        for name, value in values.items()
        if name not in given
    }


def _scaled(
    settings: MpccSettings, car: Car, track: Track, fastest: float, longest: int
) -> dict[str, Value]:
    limits, grip = settings.limits, cornering_grip(car)
    lap = speed_profile(car, track, limits.torque_min, limits.torque_max)
    slowest = min(max(lap.slowest, car.blend_speed), fastest)
    speed = min(max(lap.fastest, slowest), fastest)
    turn = slowest / grip  # s for a radian of the tightest corner

    # The plan lasts as long as braking for that corner takes, or else the speed gives way.
    braking = max(-acceleration(car, (speed + slowest) / 2, limits.torque_min), 1e-3)
    spare = min(turn + _SPARE_TIME, longest * settings.period / 2)
    speed = min(speed, slowest + braking * (longest * settings.period - spare))
    stages = ((speed - slowest) / braking + turn + _SPARE_TIME) * settings.rate
    horizon = min(_HORIZON_STEP * math.ceil(stages / _HORIZON_STEP), longest)

    sharp = peak_slips(car)[1] < _SHARP_PEAK
    room = max(track.min_width - car.width, car.width)
    front_slip, rear_slip = 1 / (car.Bf * car.Cf), 1 / (car.Br * car.Cr)  # rad at full grip
    steer = (car.lf + car.lr) * grip / slowest**2 + front_slip
    progress = 2 * settings.weights.progress_rate * _AIM * speed
    reward = progress * speed
    damping = (
        *(0.0, 0.0, 0.06),
        *(0.6 / speed**2, 0.004 / (speed * rear_slip) ** 2, 0.12 * turn**2),
        *(0.06, 0.01 / front_slip**2, 0.0),
    )
    return {
        "horizon": horizon,
        "slip_limit": _SLIP_LIMIT if sharp else 0.0,
        "limits.torque_min": limits.torque_min,
        "limits.torque_rate": max(4 / turn, 2.0),
        "limits.vx_max": 1.1 * speed,
        "limits.vy": 0.6 * speed,
        "limits.yaw_rate": 2 / turn,
        "limits.progress_rate": 3 * speed,
        "limits.track_margin": min(car.lf + car.lr, room) / 10,
        "weights.progress": progress,
        "weights.contouring": 0.05 * reward / room**2,
        "weights.lag": 10 * reward / room**2,
        "weights.slide": 0.0025 * reward / (speed * rear_slip) ** 2,
        "weights.final_heading": 1.25 * reward,
        "weights.torque_rate": 0.025 * reward * turn**2,
        "weights.steer_rate": 0.008 * reward * (turn / steer) ** 2,
        "weights.slack_linear": 20 * reward / room,
        "weights.slack_quadratic": 1.5 * reward / room**2,
        "weights.damping": tuple((2 if sharp else 1) * reward * share for share in damping),
    }


def _rounded(value: Value, low: float | None, high: float | None) -> Value:
    """Three digits, within the setting's range."""
    if isinstance(value, tuple):
        return tuple(_rounded(item, low, high) for item in value)  # type: ignore[return-value]
    if isinstance(value, float) and low is not None and high is not None:
        return float(min(max(float(f"{value:.3g}"), low), high))
    return value

"""Settings of different nodes that must fit together.

A setting that the user has not stated gives way to one that they have. Two stated settings that
cannot work together are refused, by both names.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from .errors import InputError
from .racing.controller.settings import MpccSettings
from .racing.safety.heartbeat import TIGHTEST_TIMEOUT
from .racing.track import Track
from .settings import Value

# Each of the controller's limits, and the gate's limit on its magnitude.
_WITHIN_THE_GATE = {
    "mpcc.limits.torque_max": "car_interface.max_torque",
    "mpcc.limits.torque_min": "car_interface.max_torque",
    "mpcc.stop_torque": "car_interface.max_torque",
    "mpcc.limits.steer": "car_interface.max_steer",
}
_TIMEOUTS = {
    "car_interface.timeout": ("mpcc.rate", "simulator.mocap_rate", "mocap_bridge.rate"),
    "estimator.lost_after": ("simulator.mocap_rate", "mocap_bridge.rate"),
}
_LONG_PERIOD = 0.06  # s
_SHORTEST_TIMEOUT = 1.1  # intervals; even an idle computer needs that
_DRIFT = 0.85  # share of its geometric turning radius that a sliding car may reach


def fitted_settings(
    mpcc: MpccSettings, given: Mapping[str, Value], stated: Collection[str]
) -> dict[str, Value]:
    """The changes that make the `given` settings work together, or raise `InputError`."""
    values = {name: value for name, value in given.items() if isinstance(value, float | int)}
    changes: dict[str, Value] = {}
    for name, limit in _WITHIN_THE_GATE.items():
        if abs(values[name]) > values[limit]:
            if name in stated:
                raise InputError(
                    f"{name} is {values[name]:g}, but {limit} {values[limit]:g} would stop the car"
                )
            changes[name] = math.copysign(max(values[limit], 0.01), values[name])
    if mpcc.driver == "joystick" and not given["car_interface.joystick.topic"]:
        raise InputError("mpcc.driver is joystick, but car_interface.joystick.topic is not set")
    # Between two stages the car cuts corners, by more the further apart they are.
    if mpcc.period > _LONG_PERIOD and "mpcc.delay_error" not in stated:
        changes["mpcc.delay_error"] = min(mpcc.delay_error + mpcc.period - _LONG_PERIOD, 0.2)
    for timeout, rates in _TIMEOUTS.items():
        for rate in rates:
            if timeout in stated and 0 < values[rate] * values[timeout] < _SHORTEST_TIMEOUT:
                raise InputError(
                    f"{timeout} is {values[timeout]:g} s, but at a {rate} of {values[rate]:g} Hz "
                    f"it must be about {TIGHTEST_TIMEOUT / values[rate]:.2g} s or more"
                )
    # A gate that lets nothing through is for a car on a stand, which need not get round.
    if values["car_interface.max_torque"] > 0:
        if "mpcc.limits.torque_max" in changes:
            _check_torque(mpcc, values["car_interface.max_torque"])
        if "mpcc.limits.steer" in changes:
            _check_steering(mpcc, values["car_interface.max_steer"])
    return changes


def _check_torque(mpcc: MpccSettings, most: float) -> None:
    car = mpcc.load_car()
    if most * car.Cm1 <= car.Cd0:
        raise InputError(
            f"car_interface.max_torque is {most:g}, but mpcc.car {mpcc.car} needs over "
            f"{car.Cd0 / car.Cm1:.2g} to move"
        )


def _check_steering(mpcc: MpccSettings, most: float) -> None:
    car = mpcc.load_car()
    radius = _widest_half_turn(mpcc.load_track(), car.width)
    needed = math.atan(_DRIFT * (car.lf + car.lr) / radius)
    if most < needed:
        raise InputError(
            f"car_interface.max_steer is {most:g} rad, but the tightest hairpin of mpcc.track "
            f"{mpcc.track} needs over {needed:.2g} rad"
        )


def _widest_half_turn(track: Track, car_width: float) -> float:
    """The largest radius that fits into every turn of 180 degrees, from outside to outside."""
    line, radius = track.sample(np.linspace(0, 2 * track.length, 1000)), math.inf
    for start in range(len(line.x) // 2):
        turned = line.heading[start:] - line.heading[start]
        if (end := start + int(np.argmax(np.abs(turned) >= math.pi - 1e-3))) > start:
            dx, dy = line.x[end] - line.x[start], line.y[end] - line.y[start]
            across = dy * math.cos(line.heading[start]) - dx * math.sin(line.heading[start])
            outside = line.right if turned[end - start] > 0 else line.left
            radius = min(radius, (abs(across) + outside[start] + outside[end] - car_width) / 2)
    return max(radius, car_width / 2)

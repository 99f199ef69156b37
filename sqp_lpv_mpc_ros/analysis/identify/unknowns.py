"""What is fitted, and how far each unknown may plausibly be from the starting car."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...arrays import Array
from ...errors import InputError
from ...racing.vehicle.car import Car
from ...racing.vehicle.performance import top_speed
from ...settings import unknown_name
from ..logs import Log
from .prediction import Model
from .windows import LONGEST_DELAY

LAGS = ("steer_lag", "torque_lag")
MARKER = ("marker_x", "marker_y", "marker_yaw")
_FACTORS = ("I", "Bf", "Cf", "Df", "Br", "Cr", "Dr", "Cm1", "steer_gain")
_FACTOR_SCALE, _LARGEST_FACTOR = 0.5, 8.0
_LARGEST_SHAPE = 2.0  # beyond it a tyre's force would change sign
_EARLIEST = -0.05  # s of delay; a command that is logged as it acts can seem to act earlier
_LAG_SCALE, _LONGEST_LAG = 0.08, 0.4  # s


class Unknown(NamedTuple):
    """A parameter with a normal prior: value = start + scale * step, or start * exp(scale * step).

    So a step has a prior mean of 0 and a standard deviation of 1.
    """

    name: str
    start: float
    scale: float
    low: float
    high: float

    def value(self, step: float) -> float:
        """The parameter at this step."""
        if self.name in _FACTORS:
            return min(max(self.start * math.exp(self.scale * step), self.low), self.high)
        return min(max(self.start + self.scale * step, self.low), self.high)

    def step(self, value: float) -> float:
        """The step at which the parameter has this value."""
        change = math.log(value / self.start) if self.name in _FACTORS else value - self.start
        return change / self.scale

    def slope(self, step: float) -> float:
        """The parameter's change per step."""
        return self.scale * (self.value(step) if self.name in _FACTORS else 1.0)

    def at_limit(self, step: float) -> bool:
        """Whether the search ended at its own limit. A drag or a delay of zero is no such limit."""
        ends = (self.step(self.low) if self.low else -math.inf, self.step(self.high))
        return self.name != "gamma" and not ends[0] + 0.02 < step < ends[1] - 0.02


def model_at(start: Model, unknowns: Sequence[Unknown], steps: Array) -> Model:
    """`start` with each unknown moved by its step."""
    pairs = zip(unknowns, steps.tolist(), strict=True)
    values = {each.name: each.value(step) for each, step in pairs}
    delay = values.pop("delay", start.delay)
    ahead, left, turn = (values.pop(name, 0.0) for name in MARKER)
    return Model(dataclasses.replace(start.car, **values), delay, (ahead, left, turn))


def unknowns_of(log: Log, start: Model, speed: float, keep: Collection[str]) -> list[Unknown]:
    """All that this kind of log can show, less `keep`. `speed` is the log's mean, in m/s."""
    car, wheelbase = start.car, start.car.lf + start.car.lr
    unknowns = _car_unknowns(car, speed)
    for name in LAGS:
        lag = getattr(car, name)
        unknowns.append(Unknown(name, lag, _LAG_SCALE, 0.0, max(_LONGEST_LAG, lag)))
    unknowns += [
        Unknown("delay", start.delay, LONGEST_DELAY / 4, _EARLIEST, LONGEST_DELAY),
        *(Unknown(name, 0.0, wheelbase / 4, -wheelbase, wheelbase) for name in MARKER[:2]),
        Unknown(MARKER[2], 0.0, 0.05, -0.5, 0.5),
    ]
    known = (*car.declarations(), "delay", "marker_offset", *MARKER)
    names = {name.lower(): name for name in known}
    for name in keep:
        if name.lower() not in names:
            raise InputError(f"--keep: {unknown_name('parameter', name, known)}")
    kept = {names[name.lower()] for name in keep}
    if not (log.as_sent[1] or log.car):  # the log has the wheels' angle itself
        kept |= {"steer_gain", "steer_offset"}
    if log.acting:  # a trace has what acted on the centre of mass
        kept |= {*LAGS, "delay", *MARKER}
    if "marker_offset" in kept:
        kept |= set(MARKER)
    unknowns = [each for each in unknowns if each.name not in kept]
    if {each.name for each in unknowns} <= set(MARKER):  # no car file holds these
        raise InputError("--keep leaves nothing to fit")
    return unknowns


def _car_unknowns(car: Car, speed: float) -> list[Unknown]:
    # What is plausible for the drag is judged at racing speed, however slow the log is.
    force, speed = 0.1 * car.Cm1, max(speed, min(top_speed(car) / 2, 20 * speed))
    scales = {
        **dict.fromkeys(_FACTORS, _FACTOR_SCALE),
        "Cm2": 2 * force / speed,
        "Cd0": force,
        "Cd1": force / speed,
        "Cd2": force / speed**2,
        "gamma": 0.3,
        "steer_offset": 0.05,
    }
    unknowns = []
    for name, declared in car.declarations().items():
        if name not in scales:
            continue
        start, low, high = getattr(car, name), declared.low, declared.high
        assert low is not None and high is not None
        if name in _FACTORS:
            low, high = max(low, start / _LARGEST_FACTOR), min(high, start * _LARGEST_FACTOR)
        if name in ("Cf", "Cr"):
            high = max(min(high, _LARGEST_SHAPE), start)
        low = min(start, 0.0) if name == "Cd2" else low
        unknowns.append(Unknown(name, start, scales[name], low, high))
    return unknowns

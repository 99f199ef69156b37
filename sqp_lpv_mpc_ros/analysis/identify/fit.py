"""The least-squares fit, and what it can say about its own certainty.

Each unknown is counted in units of how far it may plausibly be from the starting car. That acts
as a prior: what the log does not determine stays near where it was.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ...arrays import Array
from ...errors import InputError, RunError
from ...racing.vehicle import State
from ...racing.vehicle.car import Car
from ...settings import unknown_name
from ..logs import Log
from .windows import LONGEST_DELAY, PredictionError, Windows, split_windows

_FACTORS = ("I", "Bf", "Cf", "Df", "Br", "Cr", "Dr", "Cm1", "steer_gain")
_FACTOR_SCALE, _LARGEST_FACTOR = 0.5, 8.0
_LARGEST_SHAPE = 2.0  # beyond it a tyre's force would change sign
_EVERY = 5  # steps between the errors that are fitted
_OBSERVATIONS = 12.0  # independent ones in a second of driving; nearby errors are much alike
_OUTLIER = 2.0  # typical errors; larger ones count only in proportion, as when a wall is hit
_SMALLEST_ERRORS = (1e-4, 1e-4, 1e-3, 1e-3, 1e-3, 1e-2)  # keep a perfect fit's weights finite
_DETERMINED = 0.4  # the most that may be left of the prior's spread: 20 % of a factor
_PASSES, _EVALUATIONS = 3, 15


class Fitted(NamedTuple):
    """One parameter. `spread` is one standard deviation, given that the model's form is right."""

    name: str
    before: float
    after: float
    spread: float
    determined: bool


class Identification(NamedTuple):
    """The fitted car, and the errors on the part of the log that was held out."""

    car: Car
    delay: float | None  # None if the log has none to find, or it was kept
    parameters: list[Fitted]
    before: PredictionError
    after: PredictionError
    fitted_windows: int
    held_out_windows: int


class _Unknown(NamedTuple):
    name: str
    start: float
    scale: float
    low: float
    high: float

    def value(self, step: float) -> float:
        if self.name in _FACTORS:
            return min(max(self.start * math.exp(self.scale * step), self.low), self.high)
        return min(max(self.start + self.scale * step, self.low), self.high)

    def step(self, value: float) -> float:
        change = math.log(value / self.start) if self.name in _FACTORS else value - self.start
        return change / self.scale


def identify(
    log: Log,
    car: Car,
    delay: float,
    keep: Collection[str] = (),
    progress: Callable[[float], None] | None = None,
) -> Identification:
    """Fit all parameters but those in `keep`, starting from `car` and `delay`.

    Mass and axle distances are always kept. No log shows mass apart from force.
    """
    fitting, held_out = split_windows(log, car)
    delay = 0.0 if log.acting else min(delay, LONGEST_DELAY)
    unknowns = _unknowns(log, car, delay, float(fitting.motion[..., State.VX].mean()), keep)

    def model(steps: Array) -> tuple[Car, float]:
        pairs = zip(unknowns, steps.tolist(), strict=True)
        values = {each.name: each.value(step) for each, step in pairs}
        found_delay = values.pop("delay", delay)
        return dataclasses.replace(car, **values), found_delay

    steps = np.zeros(len(unknowns))
    if fits_delay := unknowns[-1].name == "delay":
        steps[-1] = unknowns[-1].step(_rough_delay(fitting, car))
    bounds = np.array([(each.step(each.low), each.step(each.high)) for each in unknowns]).T
    for done in range(_PASSES):  # the better the fit, the better each error's weight is known
        residuals = _Residuals(fitting, model, steps)
        steps = np.clip(steps, bounds[0] + 1e-3, bounds[1] - 1e-3)
        solution = least_squares(
            residuals, steps, bounds=bounds, max_nfev=_EVALUATIONS, ftol=2e-3, xtol=1e-3
        )
        steps = solution.x
        if progress:
            progress((done + 1) / _PASSES)
    spreads = np.sqrt(np.diag(np.linalg.inv(solution.jac.T @ solution.jac)))
    fitted, fitted_delay = model(steps)
    if fitted.Cm1 <= fitted.Cd0:
        raise RunError(
            f"{log.path}: the best fit cannot move; check the throttle's column and sign"
        )
    return Identification(
        fitted,
        fitted_delay if fits_delay else None,
        list(map(_fitted, unknowns, steps.tolist(), spreads.tolist())),
        held_out.prediction_error(car, delay),
        held_out.prediction_error(fitted, fitted_delay),
        len(fitting.motion),
        len(held_out.motion),
    )


def _unknowns(
    log: Log, car: Car, delay: float, speed: float, keep: Collection[str]
) -> list[_Unknown]:
    force = 0.1 * car.Cm1
    scales = {
        **dict.fromkeys(_FACTORS, _FACTOR_SCALE),
        "Cm2": 2 * force / speed,
        "Cd0": force,
        "Cd1": force / speed,
        "Cd2": force / speed**2,
        "gamma": 0.3,
        "steer_offset": 0.05,
    }
    declared = car.declarations()
    names = {name.lower(): name for name in (*declared, "delay")}
    for name in keep:
        if name.lower() not in names:
            raise InputError(f"--keep: {unknown_name('parameter', name, names.values())}")
    kept = {names[name.lower()] for name in keep}
    if not (log.as_sent[1] or log.car):  # the log has the wheels' angle itself
        kept |= {"steer_gain", "steer_offset"}
    unknowns = []
    for name in (name for name in declared if name in scales and name not in kept):
        start, low, high = getattr(car, name), declared[name].low, declared[name].high
        assert low is not None and high is not None
        if name in _FACTORS:
            low, high = max(low, start / _LARGEST_FACTOR), min(high, start * _LARGEST_FACTOR)
        if name in ("Cf", "Cr"):
            high = max(min(high, _LARGEST_SHAPE), start)
        low = min(start, 0.0) if name == "Cd2" else low
        unknowns.append(_Unknown(name, start, scales[name], low, high))
    if not log.acting and "delay" not in kept:
        unknowns.append(_Unknown("delay", delay, LONGEST_DELAY / 4, 0.0, LONGEST_DELAY))
    if not unknowns:
        raise InputError("--keep leaves nothing to fit")
    return unknowns


def _rough_delay(windows: Windows, car: Car) -> float:
    """A start near the right delay, as a wrong one can be a minimum of its own."""
    return min(
        np.linspace(0.0, LONGEST_DELAY, 11).tolist(),
        key=lambda delay: windows.prediction_error(car, delay).yaw_rate,
    )


class _Residuals:
    """Prediction errors in units of those at `start`, and then the steps from the starting car."""

    def __init__(
        self, windows: Windows, model: Callable[[Array], tuple[Car, float]], start: Array
    ) -> None:
        self._windows, self._model = windows, model
        typical = 1.5 * np.median(np.abs(self._errors(start)), axis=0)
        self._typical = np.maximum(typical, _SMALLEST_ERRORS)

    def _errors(self, steps: Array) -> Array:
        return self._windows.errors(*self._model(steps))[:, _EVERY - 1 :: _EVERY]

    def __call__(self, steps: Array) -> Array:
        errors = self._errors(steps) / self._typical
        tempered = errors * np.sqrt(2 / (1 + np.sqrt(1 + (errors / _OUTLIER) ** 2)))
        weight = math.sqrt(_OBSERVATIONS * self._windows.duration / errors.size)
        return np.concatenate((weight * tempered.ravel(), steps))


def _fitted(unknown: _Unknown, step: float, spread: float) -> Fitted:
    value = unknown.value(step)
    unit = unknown.scale * (value if unknown.name in _FACTORS else 1.0)
    at_limit = unknown.name in _FACTORS and not 1.01 * unknown.low < value < 0.99 * unknown.high
    determined = spread < _DETERMINED and not at_limit
    return Fitted(unknown.name, unknown.start, value, spread * unit, determined)

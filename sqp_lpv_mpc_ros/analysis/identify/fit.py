"""Fits a car to a log, and decides which of the fitted values the log gives reason to change."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import RunError
from ...racing.vehicle import State
from ...racing.vehicle.car import Car
from ..logs import Log
from .prediction import Model, Offset
from .regression import Linearised, Mask, Regression
from .signs import check_signs
from .unknowns import LAGS, MARKER, Unknown, model_at, unknowns_of
from .windows import LONGEST_DELAY, PredictionError, Windows, split_windows

_DETERMINED = 0.4  # the most that may be left of the prior's spread: 20 % of a factor
_EVIDENCE = 9.0  # by how much a change must lower the cost: three standard deviations
_AS_GOOD = 0.7  # share of the largest gain in cost that counts as equally good
_REVIEWS = 2
# Most cars have none of these, so they too change only on evidence.
_OPTIONAL = (*LAGS, *MARKER)
# Of changes that explain a log equally well, these promise the least about faster driving.
_PREFERRED = ("Bf", "Br", "Cd0", "Cm1", "delay")
_FIRST_LAG = 0.02  # s; at zero a lag looks like a delay, and the search would stay there
_SHORTEST_LAG = 0.015  # s


class Fitted(NamedTuple):
    """One parameter. `spread` is the expected error of `after`, as one standard deviation.

    A parameter that is not `determined` keeps its value, unless no car fits the log without a
    change of it or of another such parameter.
    """

    name: str
    before: float
    after: float
    spread: float
    determined: bool


class Identification(NamedTuple):
    """The fitted car, and the errors on the part of the log that was held out.

    `parameters` has marker_x, marker_y or marker_yaw only where the log shows such an offset.
    """

    car: Car
    delay: float | None  # None if the log has none to find, or it was kept
    parameters: list[Fitted]
    before: PredictionError
    after: PredictionError
    fitted_windows: int
    held_out_windows: int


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
    show = progress or (lambda done: None)
    fitting, held_out = split_windows(log, car)
    start = Model(car, min(delay, LONGEST_DELAY))
    if log.acting:
        start = Model(car.updated(dict.fromkeys(LAGS, 0.0)), 0.0)
    unknowns = unknowns_of(log, start, float(fitting.motion[..., State.VX].mean()), keep)
    check_signs(log, fitting, car)
    names = [each.name for each in unknowns]

    regression, everything = Regression(fitting, start, unknowns), np.ones(len(names), dtype=bool)
    first = _first_steps(fitting, start, unknowns)
    best = regression.fit(first, everything, lambda done: show(0.7 * done))
    whole, turning = regression.linearised(best)
    disputed = _disagreement(whole, turning)
    variances = (whole.variances(everything), whole.jackknife(everything), disputed)
    deviations = np.sqrt(np.max(variances, axis=0))
    limited = np.array([each.at_limit(step) for each, step in zip(unknowns, best, strict=True)])
    determined = (deviations < _DETERMINED) & ~limited

    # Markers are not moved to make up for values that are kept.
    movable = ~np.isin(names, MARKER) | (best**2 > _EVIDENCE * deviations**2)
    free = _worth_changing(whole, names, movable, determined & ~np.isin(names, _OPTIONAL))
    steps = regression.fit(whole.best(free)[0], free, lambda done: show(0.7 + 0.2 * done))
    for _ in range(_REVIEWS):  # far from the best fit, its linearisation may have misled
        whole = regression.linearised(steps)[0]
        before, free = free, _worth_changing(whole, names, movable, free)
        if (free == before).all():
            break
        steps = regression.fit(steps, free, lambda done: show(0.9))
    steps = _short_lags_as_delay(unknowns, steps)

    model = model_at(start, unknowns, steps)
    if model.car.Cm1 <= model.car.Cd0:
        raise RunError(
            f"{log.path}: the best fit cannot move; check the throttle's column and sign"
        )
    # A value that was held back from the best fit is wrong by that much more.
    errors, parameters = np.hypot(deviations, steps - best).tolist(), []
    for index, each in enumerate(unknowns):
        spread = errors[index] * each.slope(max(steps[index], best[index]))
        value = float(each.value(steps[index]))
        known = bool(determined[index]) and errors[index] < _DETERMINED
        if value or each.name not in MARKER:
            parameters.append(Fitted(each.name, each.start, value, float(spread), known))
    return Identification(
        model.car.updated({name: getattr(car, name) for name in LAGS if name not in names}),
        max(model.delay, 0.0) if "delay" in names else None,
        parameters,
        held_out.prediction_error(*start),
        held_out.prediction_error(*model),
        len(fitting.motion),
        len(held_out.motion),
    )


def marker_offset(found: Identification) -> Offset:
    """The fitted x, y and yaw of the centre of mass in the frame of the log's poses."""
    values = {each.name: each.after for each in found.parameters}
    ahead, left, turn = (values.get(name, 0.0) for name in MARKER)
    return ahead, left, turn


def _first_steps(windows: Windows, start: Model, unknowns: Sequence[Unknown]) -> Array:
    """A start near the right delay, as a wrong one can be a minimum of its own."""
    steps = np.zeros(len(unknowns))
    for index, unknown in enumerate(unknowns):
        if unknown.name == "delay":
            delays = [start.delay, *np.linspace(0.0, LONGEST_DELAY, 21).tolist()]
            errors = [windows.prediction_error(start.car, delay).yaw_rate for delay in delays]
            steps[index] = unknown.step(max(delays[int(np.argmin(errors))] - _FIRST_LAG, 0.0))
        if unknown.name in LAGS:
            steps[index] = unknown.step(max(unknown.start, _FIRST_LAG))
    return steps


def _disagreement(whole: Linearised, turning: Linearised) -> Array:
    """The squared difference of the two fits, less four times its expected size.

    Above zero, the model's form is wrong, as when drag in corners passes for a steering gain.
    """
    everything = np.ones(len(whole.steps), dtype=bool)
    shift = turning.best(everything)[0] - whole.best(everything)[0]
    return shift**2 - 4 * (turning.variances(everything) - whole.variances(everything))


def _worth_changing(fit: Linearised, names: Sequence[str], movable: Mask, free: Mask) -> Mask:
    """`free`, and one by one each further unknown without which the fit is clearly worse."""
    while True:
        cost, gains = fit.best(free)[1], {}
        for index in np.flatnonzero(movable & ~free).tolist():
            wider = free | (np.arange(len(free)) == index)
            # A gain that only some parts of the log show counts less.
            agreement = fit.variances(wider) / np.maximum(fit.jackknife(wider), 1e-12)
            gains[index] = (cost - fit.best(wider)[1], min(agreement[wider[:index].sum()], 1.0))
        clear = {index: gain for index, (gain, share) in gains.items() if gain * share > _EVIDENCE}
        if not clear:
            return free
        good = [index for index, gain in clear.items() if gain > _AS_GOOD * max(clear.values())]
        chosen = min(good, key=lambda index: (names[index] not in _PREFERRED, -clear[index]))
        free = free | (np.arange(len(free)) == chosen)


def _short_lags_as_delay(unknowns: Sequence[Unknown], steps: Array) -> Array:
    """Give a car that had no lag none for a few milliseconds, which a delay covers as well."""
    index, steps = {each.name: place for place, each in enumerate(unknowns)}, steps.copy()
    if not index.keys() >= {"delay", *LAGS} or any(unknowns[index[name]].start for name in LAGS):
        return steps
    steer, torque = (unknowns[index[name]].value(steps[index[name]]) for name in LAGS)
    moved = steer if steer < _SHORTEST_LAG else 0.0
    steps[index["delay"]] += moved / unknowns[index["delay"]].scale
    for name, lag in zip(LAGS, (steer - moved, torque - moved), strict=True):
        steps[index[name]] = unknowns[index[name]].step(lag if lag >= _SHORTEST_LAG else 0.0)
    return steps

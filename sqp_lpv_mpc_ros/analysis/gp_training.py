"""Trains the residual GP on logs."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..learning import GaussianProcess, GpFile, Hyperparameters
from ..racing.controller.residuals import OUTPUTS, Sampler, projection
from ..racing.vehicle.actuators import Actuators
from ..racing.vehicle.car import Car
from .logs import Log, stretches

# What the GP cannot predict of a live sample: the largest RMS on mismatched cars, default sensors.
ONLINE_NOISE = (0.35, 0.27, 1.5)
_HELD_OUT = 0.3
_FEWEST_SAMPLES = 30
_MOST_FOR_THE_PRIOR = 400  # samples of one log
_MOST_FOR_THE_MEAN = 1000

_Data = tuple[Array, Array]


class Training(NamedTuple):
    """A GP, and the RMS error over one period in the last part of each log, which it never saw."""

    gp: GpFile
    error_before: Array
    error_after: Array
    samples: int
    held_out_samples: int


def residual_data(
    log: Log, car: Car, features: Sequence[str], period: float, delay: float
) -> _Data:
    """Features and targets as the controller would take them, in the order driven."""
    matrix, sampler = projection(features, period), Sampler(car, period)
    if not log.has_commands:
        raise InputError(f"{log.path}: has no commands; name their columns or topics with --signal")
    samples, actuators = [], Actuators.of(car)
    for _, motion, setpoints in stretches(log, car, period, delay):
        sent = [tuple(row) for row in setpoints.tolist()]
        ends = sent[:1]
        for first, last in itertools.pairwise(sent):
            ends.append(last if log.acting else actuators.after(period, ends[-1], first, last))
        for row in range(len(motion) - 1):
            ramp = (period, ends[row], ends[row + 1])
            if sample := sampler.sample(motion[row], motion[row + 1], [ramp]):
                samples.append(sample)
    if len(samples) < _FEWEST_SAMPLES:
        raise InputError(
            f"{log.path}: gives {len(samples)} samples, but {_FEWEST_SAMPLES} are needed; "
            f"the car must be the right one, and drive faster than {car.blend_speed:g} m/s"
        )
    points, errors = map(np.array, zip(*samples, strict=True))
    return points @ matrix.T, errors


def train(
    data_sets: Sequence[_Data],
    features: Sequence[str],
    period: float,
    *,
    points: int,
    least_noise: Sequence[float] = ONLINE_NOISE,
    progress: Callable[[float], None] | None = None,
) -> Training:
    """Fit the prior to all sets, which may come from different cars, and then choose `points`."""
    from ..learning.training import fit_hyperparameters

    cuts = [round((1 - _HELD_OUT) * len(x)) for x, _ in data_sets]
    seen = [(x[:cut], y[:cut]) for (x, y), cut in zip(data_sets, cuts, strict=True)]
    unseen = [(x[cut:], y[cut:]) for (x, y), cut in zip(data_sets, cuts, strict=True)]
    thinned = [_thinned(data, _MOST_FOR_THE_PRIOR) for data in seen]
    prior = fit_hyperparameters(thinned, least_noise, progress)
    gp = _summary(prior, _joined(seen), points)
    inputs, targets = _joined(unseen)
    before, after = (
        period * np.sqrt(np.mean(error**2, axis=0))
        for error in (targets, targets - gp.predict(inputs)[0])
    )
    return Training(
        GpFile(tuple(features), OUTPUTS, prior, *gp.data), before, after, sum(cuts), len(inputs)
    )


def _summary(prior: Hyperparameters, data: _Data, points: int) -> GaussianProcess:
    """The most informative `points`. Their targets are the mean given all the data, less noisy."""
    few = GaussianProcess(prior, capacity=max(points, 1))
    if points:
        inputs, targets = _thinned(data, _MOST_FOR_THE_MEAN)
        full = GaussianProcess(prior, capacity=len(inputs))
        full.add(inputs, targets)
        few.add(inputs, full.predict(inputs)[0])
    return few


def _joined(data_sets: Sequence[_Data]) -> _Data:
    return np.vstack([x for x, _ in data_sets]), np.vstack([y for _, y in data_sets])


def _thinned(data: _Data, most: int) -> _Data:
    rows = np.sort(np.random.default_rng(0).permutation(len(data[0]))[:most])
    return data[0][rows], data[1][rows]

"""Weighted least squares on the measured motion, with each window's first state among the unknowns.

It minimises |steps|^2 + the sum of (weight * error)^2, where the first term is the prior.
Each Gauss-Newton step eliminates the first states window by window, which SciPy's solvers cannot.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from ...arrays import Array
from ...racing.vehicle import MOTION_SIZE, State
from .prediction import HORIZON, STEPS, Model, predict
from .unknowns import Unknown, model_at
from .windows import Windows

Mask = NDArray[np.bool_]

_LEAST_NOISE = (1e-4, 1e-4, 1e-3)  # m, m, rad; keeps a perfect fit's weights finite
_FIRST_STATE = np.array((3, 3, 3, 1, 1, 1))  # its spread about the smoothed one, in units of noise
# Smoothed velocities repeat the poses, so they count only where the model's error is far larger.
_VELOCITY_NOISE = 40.0  # 1/s, times the poses' noise; four times their true noise
_SHARES = np.array((1.0, 1.0, 1.0, 1.0, 0.5, 1.0))  # body roll, which no model has, shows in vy
_TURNING = np.array((False, True, True, False, True, True))  # which errors show the turning
# How a model's error grows over a window, by the power of time.
_GROWTH = np.linspace(0.0, 1.0, STEPS + 1)[:, None] ** np.array((1.0, 1.0, 0.5, 0.5, 0.5, 0.5))
_OUTLIER = 2.4  # typical errors; larger ones count ever less, as in a skid or at a wall
_DIFFERENCE = 1e-5  # steps
_ITERATIONS, _ATTEMPTS = 30, 6
_CONVERGED = 0.3  # of the cost, in which one standard deviation of a parameter counts 1
_BLOCKS = 12


class Linearised(NamedTuple):
    """The weighted errors near `steps`, by window, with the first states eliminated."""

    steps: Array
    errors: Array
    jacobian: Array
    bounds: Array  # lowest and highest steps

    def best(self, free: Mask, reach: float = np.inf) -> tuple[Array, float]:
        """The best steps and their cost, if those that are not `free` are zero."""
        jacobian = self.jacobian.reshape(-1, len(free))
        matrix = np.vstack((jacobian, np.eye(len(free))))
        target = np.append(jacobian @ self.steps - self.errors.ravel(), np.zeros(len(free)))
        steps = np.zeros(len(free))
        if free.any():
            low = np.maximum(self.bounds[0], self.steps - reach)[free]
            high = np.minimum(self.bounds[1], self.steps + reach)[free]
            solved = lsq_linear(matrix[:, free], target, (low, high), "bvls").x
            steps[free] = np.clip(solved, low, high)
        return steps, float(np.sum((matrix @ steps - target) ** 2))

    def variances(self, free: Mask) -> Array:
        """The variances of the `free` steps, if the weights are right."""
        jacobian = self.jacobian.reshape(-1, len(free))[:, free]
        return np.diag(np.linalg.inv(jacobian.T @ jacobian + np.eye(free.sum())))

    def jackknife(self, free: Mask) -> Array:
        """The same variances, from how much the fit moves when a part of the log is left out."""
        jacobian = self.jacobian[..., free]
        errors = self.errors + self.jacobian @ (self.best(free)[0] - self.steps)
        hessians = np.einsum("wki,wkj->wij", jacobian, jacobian)
        gradients = np.einsum("wki,wk->wi", jacobian, errors)
        hessian = hessians.sum(axis=0) + np.eye(free.sum())
        parts = np.array_split(np.arange(len(hessians)), min(_BLOCKS, len(hessians)))
        changes = [
            np.linalg.solve(hessian - hessians[part].sum(axis=0), gradients[part].sum(axis=0))
            for part in parts
        ]
        return (len(parts) - 1) * np.var(changes, axis=0)


class Regression:
    """The fit of `unknowns` to `windows`. It keeps the windows' first states between fits."""

    def __init__(self, windows: Windows, start: Model, unknowns: Sequence[Unknown]) -> None:
        self._windows, self._start, self._unknowns = windows, start, unknowns
        self._bounds = np.array([(u.step(u.low), u.step(u.high)) for u in unknowns]).T
        self._measured = windows.motion.copy()
        if windows.poses is not None:
            self._measured[..., : State.VX] = windows.poses
        self._to_body = np.exp(-1j * windows.motion[..., State.YAW])
        scatter = self._in_body_frame(self._measured - windows.motion)[..., : State.VX]
        noise = np.maximum(np.median(np.sqrt(np.mean(scatter**2, axis=1)), axis=0), _LEAST_NOISE)
        self._noise = np.append(noise, _VELOCITY_NOISE * noise)
        self._firsts = np.zeros((len(windows.motion), MOTION_SIZE))  # in units of their spread

    def fit(self, steps: Array, free: Mask, progress: Callable[[float], None]) -> Array:
        """The best fit of the `free` steps, searched from `steps`. The others are zero."""
        steps, reach = np.where(free, steps, 0.0), 1.0
        for iteration in range(_ITERATIONS):
            progress(1 - 0.8**iteration)
            weights = self._weights(steps)  # the better the fit, the better they are known
            residuals, by_first, by_step = self._derivatives(weights, steps, free)
            linearised = self._eliminated(steps, residuals, by_first, by_step)
            cost, inverse = np.sum(residuals**2) + steps @ steps, np.linalg.pinv(by_first)
            for attempt in range(_ATTEMPTS):
                trial = linearised.best(free, reach)[0]
                change = (inverse @ (residuals + by_step @ (trial - steps))[..., None])[..., 0]
                firsts = self._firsts - change / 2 ** max(attempt - 2, 0)
                gain = cost - np.sum(self._residuals(weights, trial, firsts) ** 2) - trial @ trial
                if gain > 0:
                    steps, self._firsts, reach = trial, firsts, min(2 * reach, 1.0)
                    break
                reach = max(min(reach, np.abs(trial - steps).max()) / 3, 1e-6)
            if gain < _CONVERGED:
                break
        return steps

    def linearised(self, steps: Array) -> tuple[Linearised, Linearised]:
        """The fit near `steps` in all unknowns: of the whole motion, and of the turning alone."""
        parts = self._derivatives(self._weights(steps), steps, np.ones(len(steps), dtype=bool))
        turning = np.append(np.tile(_TURNING, STEPS + 1), np.ones(MOTION_SIZE, dtype=bool))
        return (
            self._eliminated(steps, *parts),
            self._eliminated(steps, *(part[:, turning] for part in parts)),
        )

    def _eliminated(
        self, steps: Array, residuals: Array, by_first: Array, by_step: Array
    ) -> Linearised:
        basis, both = np.linalg.qr(by_first)[0], np.dstack((residuals, by_step))
        both -= basis @ (basis.transpose(0, 2, 1) @ both)
        both = np.asarray(np.linalg.qr(both, mode="r"))  # the same sums of squares in fewer rows
        return Linearised(steps, both[..., 0], both[..., 1:], self._bounds)

    def _in_body_frame(self, errors: Array) -> Array:
        place = (errors[..., 0] + 1j * errors[..., 1]) * self._to_body
        return np.dstack((place.real, place.imag, errors[..., State.YAW :]))

    def _errors(self, steps: Array, firsts: Array) -> Array:
        """The predicted motion less the measured one, with positions along and across the car."""
        windows, model = self._windows, model_at(self._start, self._unknowns, steps)
        first = windows.motion[:, 0] + _FIRST_STATE * self._noise * firsts
        predicted = predict(model, first, windows.torque, windows.steering)
        return self._in_body_frame(predicted - self._measured)

    def _weights(self, steps: Array) -> Array:
        """One over each error's expected size: the noise, and a model's error that grows in time.

        Errors that resemble their neighbours, and windows that overlap, share their weight.
        """
        errors = self._errors(steps, self._firsts)
        excess = np.median(np.mean(errors**2, axis=1), axis=0) - self._noise**2
        drift = np.maximum(excess, 0.0) * _GROWTH**2 / np.mean(_GROWTH**2, axis=0)
        weights = 1 / np.sqrt(self._noise**2 + drift)
        weights = weights / np.sqrt(1 + (weights * errors / _OUTLIER) ** 2)  # Cauchy's loss
        overlap = len(errors) * HORIZON / self._windows.duration
        return _SHARES * weights / np.sqrt(overlap * _correlation_steps(weights * errors))

    def _residuals(self, weights: Array, steps: Array, firsts: Array) -> Array:
        return np.hstack(((weights * self._errors(steps, firsts)).reshape(len(firsts), -1), firsts))

    def _derivatives(self, weights: Array, steps: Array, free: Mask) -> tuple[Array, Array, Array]:
        """The residuals, and their derivatives by the first states and by the free steps."""
        residuals = self._residuals(weights, steps, self._firsts)
        by_first = [
            (self._residuals(weights, steps, self._firsts + change) - residuals) / _DIFFERENCE
            for change in _DIFFERENCE * np.eye(MOTION_SIZE)
        ]
        by_step = np.zeros((*residuals.shape, len(steps)))
        for index in np.flatnonzero(free):
            moved = steps.copy()
            change = _DIFFERENCE * (
                1 if steps[index] + _DIFFERENCE < self._bounds[1, index] else -1
            )
            moved[index] += change
            by_step[..., index] = (
                self._residuals(weights, moved, self._firsts) - residuals
            ) / change
        return residuals, np.stack(by_first, axis=-1), by_step


def _correlation_steps(errors: Array) -> Array:
    """For each coordinate, how many steps in a row count as one: 1 + 2 * the autocorrelations."""
    products = np.array(
        [
            np.sum(errors[:, lag:] * errors[:, : STEPS + 1 - lag], axis=(0, 1))
            for lag in range(STEPS)
        ]
    )
    correlations = products[1:] / np.maximum(products[0], 1e-12)
    return 1 + 2 * np.sum(correlations * np.cumprod(correlations > 0, axis=0), axis=0)

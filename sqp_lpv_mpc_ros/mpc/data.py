"""The numbers of a problem, which can change between iterations without compiling anything."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..settings import unknown_name
from .problem import Bounds, Cost, GeneralCost, Problem

NO_BOUND = 1e12  # a lower bound below minus this, or an upper bound above it, is absent
_WEIGHTS = ("weights", "slack_linear", "slack_quadratic", "damping")


def filled(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """`values` broadcast to `shape`, or an `InputError` about `name`."""
    try:
        array = np.asarray(values, dtype=float)
        if isinstance(values, ca.DM) and values.is_column():
            array = array.ravel()
        array = np.broadcast_to(array, shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers that fit the shape {shape}") from error
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN")
    return array


def semidefinite(name: str, matrices: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack, or an `InputError` about `name`."""
    if np.isfinite(matrices).all():
        symmetric = (matrices + matrices.swapaxes(-1, -2)) / 2
        if np.linalg.eigvalsh(symmetric).min() >= -1e-9 * np.abs(symmetric).max():
            return symmetric
    raise InputError(f"{name} must be finite and positive semidefinite")


def _check_weights(name: str, values: Array) -> None:
    matrices = values.ndim == 3
    entries = values.diagonal(axis1=1, axis2=2) if matrices else values
    if not (entries.min() >= 0.0 and np.isfinite(values).all()):
        # A matrix may be semidefinite only to rounding.
        least = -1e-9 * np.abs(values).max(axis=2).max(axis=1, keepdims=True) if matrices else 0.0
        for place in np.argwhere(~np.isfinite(entries) | (entries < least))[:1].tolist():
            index = ", ".join(map(str, place + place[-1:] * matrices))
            raise InputError(
                f"data.{name}[{index}] is {entries[tuple(place)]:g}; "
                "a weight must be finite and cannot be negative"
            )
    # Most matrices are diagonal or close to it, which spares their eigenvalues.
    if matrices and not (2 * entries >= np.abs(values + values.swapaxes(1, 2)).sum(2) / 2).all():
        changes = np.r_[True, (values[1:] != values[:-1]).any(axis=(1, 2))]
        for stage in np.flatnonzero(changes):
            semidefinite(f"data.weights of stage {stage}", values[stage])


def _without_huge(name: str, values: Array) -> Array:
    """Interior-point methods cannot work with 1e15 written for "no bound", but can with none."""
    sign = {"lower": -1.0, "upper": 1.0}.get(name)
    return values if sign is None else np.where(sign * values >= NO_BOUND, sign * np.inf, values)


class ProblemData:
    """Write into these arrays, as in `data.parameters[:] = ...`; the compiled code reads them.

    Most have a row for each of the N + 1 stages. The columns of `lower`, `upper` and the slack
    weights are the states, inputs and constraints: see `state_rows` and its two siblings.
    `damping` is the Levenberg-Marquardt weight on the squared step of each state and input.
    `general_weights` has the weight of each stage's `GeneralCost`.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        sizes = problem.sizes
        stages = sizes.horizon + 1
        self.state_rows = slice(0, sizes.states)
        self.input_rows = slice(sizes.states, sizes.variables)
        self.constraint_rows = slice(sizes.variables, sizes.rows)
        self.parameters = np.zeros(problem.dynamics_function.numel_in(1))
        self.stage_parameters = np.zeros((stages, problem.dynamics_function.numel_in(2)))
        self.weights = np.zeros((stages, sizes.outputs, sizes.outputs))
        self.references = np.zeros((stages, sizes.outputs))
        self.general_weights = np.zeros(stages)
        self.lower = np.full((stages, sizes.rows), -np.inf)
        self.upper = np.full((stages, sizes.rows), np.inf)
        self.slack_linear = np.zeros((stages, sizes.rows))
        self.slack_quadratic = np.zeros((stages, sizes.rows))
        self.damping = np.zeros(sizes.variables)
        self.load(problem)

    def __setattr__(self, name: str, value: object) -> None:
        # The C code holds each array's address, so assigning copies into it.
        current = self.__dict__.get(name)
        if isinstance(current, np.ndarray):
            array = filled(name, value, current.shape)  # type: ignore[arg-type]
            if name in _WEIGHTS:
                _check_weights(name, array)
            current[...] = _without_huge(name, array)
        elif "damping" in self.__dict__:  # the last that `__init__` makes
            known = [key for key in self.__dict__ if not key.startswith("_")]
            raise InputError(unknown_name("array", name, known))
        else:
            super().__setattr__(name, value)

    def check(self) -> None:
        """Check what was written into the arrays in place, as assigning them does.

        A weight that is negative raises an `InputError`, and a huge bound becomes infinite.
        """
        for name in _WEIGHTS:
            _check_weights(name, getattr(self, name))
        for name, bounds in (("lower", self.lower), ("upper", self.upper)):
            bounds[...] = _without_huge(name, bounds)

    def load(self, problem: Problem) -> None:
        """Take the weights, references and bounds of a problem of the same shape."""
        if problem.sizes != self._problem.sizes:
            raise InputError(f"expected a problem of {self._problem.sizes}, not {problem.sizes}")
        last = problem.horizon
        self._set_cost("cost", problem.cost, slice(0, last))
        if problem.terminal_cost:
            self._set_cost("terminal_cost", problem.terminal_cost, slice(last, None))
        self._set_bounds("state_bounds", problem.state_bounds, slice(None), self.state_rows)
        self._set_bounds("input_bounds", problem.input_bounds, slice(0, last), self.input_rows)
        for name, stages in (
            ("constraints", slice(0, last)),
            ("terminal_constraints", slice(last, None)),
        ):
            if constraints := getattr(problem, name):
                first = self.constraint_rows.start
                rows = slice(first, first + constraints.expression.numel())
                self._set_bounds(name, constraints.bounds, stages, rows)

    def _set_cost(self, name: str, cost: Cost | GeneralCost, stages: slice) -> None:
        if isinstance(cost, GeneralCost):
            shape = self.general_weights[stages].shape
            self.general_weights[stages] = filled(f"{name} weight", cost.weight, shape)
            return
        size = cost.outputs.numel()
        weights = cost.weights.full() if isinstance(cost.weights, ca.DM) else cost.weights
        if np.ndim(np.squeeze(weights)) < 2:
            weights = np.diag(filled(f"{name} weights", np.squeeze(weights), (size,)))
        target = self.weights[stages, :size, :size]
        weights = filled(f"{name} weights", weights, target.shape)
        target[...] = semidefinite(f"{name} weights", weights)
        self.references[stages, :size] = filled(
            f"{name} reference", cost.reference, target.shape[:2]
        )

    def _set_bounds(self, name: str, bounds: Bounds, stages: slice, rows: slice) -> None:
        shape = self.lower[stages, rows].shape
        values = {key: filled(f"{name} {key}", value, shape) for key, value in vars(bounds).items()}
        if (values["lower"] > values["upper"]).any():
            raise InputError(f"{name}: a lower bound lies above its upper bound")
        if (values["slack_linear"] < 0).any() or (values["slack_quadratic"] < 0).any():
            raise InputError(f"{name}: a slack weight is negative")
        for key, value in values.items():
            getattr(self, key)[stages, rows] = _without_huge(key, value)

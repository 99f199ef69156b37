"""A learned correction of the dynamics: x+ = f(x, u) + matrix g(x, u)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .quadrature import Quadrature


class ResidualModel(Protocol):
    """l4acados' interface. A model may also set `current_variance`, (N, nw), in each call."""

    def value_and_jacobian(self, y: Array) -> tuple[ArrayLike, ArrayLike]:
        """For `y` of shape (N, nx + nu): values (N, nw) and Jacobians (nw, N, nx + nu)."""


@dataclass(frozen=True, eq=False)
class Residual:
    """A model of nw outputs, and the (nx, nw) matrix through which they enter the dynamics."""

    model: ResidualModel
    matrix: ArrayLike


class ResidualStages:
    """Evaluates a model on fixed arrays of points and anchors.

    LPV-MPC needs the Jacobians at each node of each stage. A model gets all of those rows in one
    call as long as it treats all rows alike. A model that takes row i for stage i, as l4acados'
    feature selector does with a clock or external inputs, gets a call of N rows for each node.

    A model that can do better offers `stages(points, anchors)`, which returns a subclass.
    """

    def __init__(self, model: Any, outputs: int, points: Array, anchors: Array) -> None:
        self._model, self._points, self._anchors = model, points, anchors
        self.values = np.zeros((len(points), outputs))
        self.variances = np.zeros((len(points), outputs))
        self.jacobians = np.zeros((len(points), outputs, points.shape[1]))
        self._rows_alike: bool | None = None  # not known before the first embedding

    def linearise(self, quadrature: Quadrature | None, *, with_variance: bool) -> None:
        """Write the values, and the Jacobians: at the points, or integrated from the anchors."""
        self.values[:], self.jacobians[:] = self._call(self._points.copy())
        variance = getattr(self._model, "current_variance", None)
        if with_variance and variance is not None:
            self.variances[:] = _checked("current_variance", variance, self.variances.shape)
        if quadrature is not None:
            nodes, weights = quadrature.full
            between = self._anchors + nodes[:, None, None] * (self._points - self._anchors)
            by_node = None if self._rows_alike is False else self._in_one_call(between)
            self._rows_alike = by_node is not None
            if by_node is None:
                by_node = np.array([self._call(rows)[1].copy() for rows in between])
            self.jacobians[:] = np.tensordot(weights, by_node, axes=1)

    def _in_one_call(self, between: Array) -> Array | None:
        """The Jacobians at all nodes, or None if a row's result depends on its place in the call.

        The points go last in every call, and must give what they gave alone. Checking once would
        not do: a GP without data treats all rows alike, until it learns.
        """
        rows = np.concatenate([*between, self._points])
        try:
            jacobians = self._call(rows)[1].reshape(-1, *self.jacobians.shape).copy()
        except Exception:  # a model that fails for another reason does so again, node by node
            return None
        alike = _agree(jacobians[-1], self.jacobians)
        if alike and self._rows_alike is None:  # the first iterate is often a special point
            middle = len(between) // 2
            alike = _agree(jacobians[middle], self._call(between[middle].copy())[1])
        return jacobians[:-1] if alike else None

    def _call(self, points: Array) -> tuple[Array, Array]:
        values, jacobians = self._model.value_and_jacobian(points)
        outputs = self.values.shape[1]
        return (
            _checked("values", values, (len(points), outputs)),
            _checked("Jacobians", jacobians, (outputs, *points.shape)).transpose(1, 0, 2),
        )


def residual_stages(model: Any, outputs: int, points: Array, anchors: Array) -> ResidualStages:
    """The fastest way to evaluate `model` on these arrays."""
    own = getattr(model, "stages", None)
    stages = own(points, anchors) if callable(own) else None
    if not isinstance(stages, ResidualStages):
        return ResidualStages(model, outputs, points, anchors)
    _checked("values", stages.values, (len(points), outputs))
    return stages


def _agree(first: Array, second: Array) -> bool:
    """Whether two Jacobians of all stages differ only by rounding, single or double."""
    with np.errstate(all="ignore"):
        tolerance = 1e-3 if np.array_equal(first.astype(np.float32), first) else 1e-6
        sizes = np.abs(second).max(axis=(0, 2), keepdims=True)
        return not (np.abs(first - second) > tolerance * sizes).any()


def _checked(what: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values, dtype=float)
    if array.shape != shape:
        raise InputError(f"the residual model's {what} have shape {array.shape}, not {shape}")
    return array

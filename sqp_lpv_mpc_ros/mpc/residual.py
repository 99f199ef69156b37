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

    A model that can do better offers `stages(points, anchors)`, which returns a subclass.
    """

    def __init__(self, model: Any, outputs: int, points: Array, anchors: Array) -> None:
        self._model, self._points, self._anchors = model, points, anchors
        self.values = np.zeros((len(points), outputs))
        self.variances = np.zeros((len(points), outputs))
        self.jacobians = np.zeros((len(points), outputs, points.shape[1]))

    def linearise(self, quadrature: Quadrature | None, *, with_variance: bool) -> None:
        """Write the values, and the Jacobians: at the points, or integrated from the anchors."""
        self.values[:], self.jacobians[:] = self._call(self._points.copy())
        variance = getattr(self._model, "current_variance", None)
        if with_variance and variance is not None:
            self.variances[:] = _checked("current_variance", variance, self.variances.shape)
        if quadrature is not None:
            nodes, weights = quadrature.full
            between = self._anchors + nodes[:, None, None] * (self._points - self._anchors)
            _, jacobians = self._call(between.reshape(-1, between.shape[-1]))
            by_node = jacobians.reshape(len(nodes), *self.jacobians.shape)
            self.jacobians[:] = np.tensordot(weights, by_node, axes=1)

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


def _checked(what: str, values: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values, dtype=float)
    if array.shape != shape:
        raise InputError(f"the residual model's {what} have shape {array.shape}, not {shape}")
    return array

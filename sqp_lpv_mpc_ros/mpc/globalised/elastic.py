"""A QP that has a solution even where the linearised constraints contradict each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..backends import make_backend
from ..problem import Sizes
from ..result import Status
from ..stage_qp import StageQp

_TOLERANCE = 1e-9
_WIDTH = 1e-9  # given to each side of an equality, since interior points need an interior
_MATRICES = ("gradients", "dynamics", "defects", "constraint_jacobians")
_BOUNDS = ("lower", "upper", "slack_linear", "slack_quadratic")


class Model(NamedTuple):
    """A copy of a `StageQp` without its Hessians: the problem to first order at one iterate."""

    gradients: Array
    dynamics: Array
    defects: Array
    constraint_jacobians: Array
    lower: Array
    upper: Array
    slack_linear: Array
    slack_quadratic: Array

    @classmethod
    def of(cls, qp: StageQp) -> Model:
        """The numbers that `qp` holds now."""
        model = cls(*(getattr(qp, name).copy() for name in cls._fields))
        width = np.where(qp.lower == qp.upper, _WIDTH, 0.0)
        return model._replace(lower=model.lower - width, upper=model.upper + width)

    @property
    def hard(self) -> np.ndarray:
        """For each stage and row, whether it has no slack."""
        return (self.slack_linear <= 0) & (self.slack_quadratic <= 0)

    @property
    def equalities(self) -> np.ndarray:
        """For each stage and row, whether its two bounds are the same."""
        return self.upper - self.lower < 3 * _WIDTH

    @property
    def is_finite(self) -> bool:
        """Whether all functions gave numbers."""
        total = sum(getattr(self, name).sum() for name in _MATRICES)
        return bool(np.isfinite(total) and self.lower.max() < np.inf and self.upper.min() > -np.inf)

    def rows(self, steps: Array) -> Array:
        """How much `steps` change each row."""
        return np.hstack([steps, (self.constraint_jacobians @ steps[:, :, None])[:, :, 0]])

    def excess(self, steps: Array | None = None) -> Array:
        """How far each row lies beyond its bounds: now, or to first order after `steps`."""
        change = 0.0 if steps is None else self.rows(steps)
        return np.maximum(np.maximum(self.lower - change, change - self.upper), 0.0)

    def slack_cost(self, excess: Array) -> float:
        """What the soft rows cost with that `excess`."""
        return float(((self.slack_linear + self.slack_quadratic * excess) * excess).sum())


class Step(NamedTuple):
    """A QP's solution."""

    steps: Array
    costates: Array
    multipliers: Array


class ElasticQp:
    """A stage QP in which hard bounds on states and constraints cost `penalties` to exceed.

    The dynamics and the inputs' bounds stay hard, since some step always meets both. A penalty
    above a row's multiplier gives the solution of the hard QP.
    """

    def __init__(self, sizes: Sizes) -> None:
        shape = (sizes.horizon + 1, sizes.rows)
        self.qp = StageQp(sizes, np.zeros(shape), np.zeros(shape))
        self.iterations = 0  # of the interior-point method, over all solves
        # These QPs are often nearly singular, and HPIPM solves more of those than `riccati`.
        self._backend = make_backend("hpipm", self.qp, _TOLERANCE, np.zeros_like(self.qp.steps))
        self._elastic = np.ones(sizes.rows, dtype=bool)
        self._elastic[sizes.states : sizes.variables] = False

    def solve(self, model: Model, penalties: Array, duals: tuple[Array, Array]) -> Step | None:
        """Solve `model` with the Hessians in `qp`, starting from these costates and multipliers."""
        qp = self.qp
        for name in (*_MATRICES, *_BOUNDS):
            getattr(qp, name)[:] = getattr(model, name)
        np.copyto(qp.slack_linear, penalties, where=model.hard & self._elastic)
        self._backend.load(*duals)
        status, iterations = self._backend.solve()
        self.iterations += iterations
        step = Step(qp.steps.copy(), qp.costates.copy(), qp.multipliers.copy())
        step.steps[-1, qp.sizes.states :] = 0.0
        usable = status is not Status.FAILED and np.isfinite(sum(part.sum() for part in step))
        return step if usable else None

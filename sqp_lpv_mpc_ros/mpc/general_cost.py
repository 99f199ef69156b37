"""The part of the QP that comes from a `GeneralCost`."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..arrays import Array
from .data import ProblemData
from .interpreted import Mapped
from .problem import Problem
from .stage_qp import StageQp


class GeneralCostStages:
    """Adds each stage's general cost, at the current `points`, to a QP.

    The QP gets the true gradient, and the true Hessian with its negative eigenvalues mirrored.
    """

    def __init__(self, problem: Problem, data: ProblemData, points: Array) -> None:
        self._weights = data.general_weights
        self._values, self._gradients = np.zeros(len(points)), np.zeros_like(points)
        self._hessians = np.zeros((*points.shape, points.shape[1]))
        self._first_order, self._second_order = [], []
        spans = slice(0, problem.horizon), slice(problem.horizon, None)
        for function, stages in zip(problem.general_cost_functions, spans, strict=True):
            symbols = function.sx_in()
            value = function(*symbols)
            hessian, gradient = ca.hessian(value, symbols[0])
            arguments = [points[stages], data.parameters, data.stage_parameters[stages]]
            results = [self._values[stages], self._gradients[stages]]
            self._first_order.append(Mapped(symbols, [value, gradient], arguments, results))
            if hessian.nnz():
                results = [self._hessians[stages]]
                self._second_order.append(Mapped(symbols, [hessian], arguments, results))

    def add_to(self, qp: StageQp, with_hessian: bool) -> tuple[float, float]:
        """Add to the QP's cost. Returns the general cost of the horizon and of stage 0."""
        for evaluate in self._first_order:
            evaluate()
        with np.errstate(all="ignore"):  # what is not finite fails the QP, and is named then
            costs = self._weights * self._values
            qp.gradients += self._weights[:, None] * self._gradients + 0.0 * costs[:, None]
            if with_hessian and self._second_order:
                for evaluate in self._second_order:
                    evaluate()
                hessians = self._weights[:, None, None] * self._hessians
                values, vectors = np.linalg.eigh(np.where(np.isfinite(hessians), hessians, 0.0))
                qp.hessians += (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
            return float(costs.sum()), float(costs[0])

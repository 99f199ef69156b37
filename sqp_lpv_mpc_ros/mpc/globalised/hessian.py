"""The exact Hessian of the Lagrangian: the paper's equations (25) to (27)."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...arrays import Array
from ..data import ProblemData
from ..interpreted import Mapped, discretised
from ..problem import Problem


class ExactHessian:
    """For each stage, the second derivative with respect to (x, u) of

        cost(x, u) + costates' f(x, u) + multipliers' h(x, u).

    A residual model gives no second derivatives, so its curvature is left out. CasADi evaluates
    this function, as compiling it would take longer than most solves.
    """

    def __init__(self, problem: Problem, data: ProblemData, points: Array) -> None:
        sizes = problem.sizes
        self._rows = data.constraint_rows
        self._costates = np.zeros((len(points), sizes.states))
        self._multipliers = np.zeros((len(points), sizes.constraints))
        self._hessians = np.zeros((len(points), sizes.variables, sizes.variables))
        by_stage = [data.stage_parameters, data.weights, data.references, data.general_weights]
        by_stage += [self._costates, self._multipliers]
        self._functions = [
            Mapped(
                *_stage_hessian(problem, terminal),
                [points[stages], data.parameters, *(array[stages] for array in by_stage)],
                [self._hessians[stages]],
            )
            for terminal, stages in ((False, slice(0, -1)), (True, slice(-1, None)))
        ]

    def __call__(self, costates: Array, multipliers: Array) -> Array:
        """The Hessians at the points. An entry that is not finite there counts as zero."""
        self._costates[:-1], self._multipliers[:] = costates, multipliers[:, self._rows]
        for evaluate in self._functions:
            evaluate()
        return np.where(np.isfinite(self._hessians), self._hessians, 0.0)


def _stage_hessian(problem: Problem, terminal: bool) -> tuple[list[ca.SX], list[ca.SX]]:
    sizes = problem.sizes
    function = problem.terminal_function if terminal else problem.stage_function
    arguments = function.sx_in()
    weights = ca.SX.sym("weights", sizes.outputs, sizes.outputs)
    reference, general_weight = ca.SX.sym("reference", sizes.outputs), ca.SX.sym("weight")
    costates = ca.SX.sym("costates", sizes.states)
    multipliers = ca.SX.sym("multipliers", sizes.constraints)

    values = ca.densify(function(*arguments))
    error = values[: sizes.outputs, 0] - reference
    lagrangian = ca.bilin(weights, error, error) + ca.dot(multipliers, values[sizes.outputs :, 0])
    lagrangian += general_weight * problem.general_cost_functions[terminal](*arguments)
    if not terminal:
        next_state = discretised(problem.dynamics_function, problem.runge_kutta)
        lagrangian += ca.dot(costates, next_state(*arguments))
    symbols = [*arguments, ca.vec(weights), reference, general_weight, costates, multipliers]
    return symbols, [ca.hessian(lagrangian, arguments[0])[0]]

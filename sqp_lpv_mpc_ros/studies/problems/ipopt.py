"""IPOPT on a problem's own expressions. It shares no evaluation code with our solver."""

from __future__ import annotations

import time
from typing import Any

import casadi as ca
import numpy as np

from ... import mpc
from .case import Case, Run


def next_state(problem: mpc.Problem) -> ca.Function:
    """(state, input) to the next state, by CasADi's own RK4."""
    symbols, dynamics = [problem.state, problem.input], problem.dynamics
    if not isinstance(dynamics, mpc.RungeKutta4):
        return ca.Function("next_state", symbols, [dynamics]).expand()
    integrator = ca.simpleRK(ca.Function("rate", symbols, [dynamics.derivative]), dynamics.substeps)
    state, held = (ca.MX.sym("symbol", symbol.numel()) for symbol in symbols)
    return ca.Function(
        "next_state", [state, held], [integrator(state, held, dynamics.step)]
    ).expand()


def cost_expression(cost: mpc.Cost | mpc.GeneralCost | None) -> Any:
    """A cost that is the same in all stages, as one scalar."""
    if isinstance(cost, mpc.GeneralCost):
        return cost.weight * cost.expression
    if cost is None:
        return 0.0
    error = cost.outputs - np.asarray(cost.reference, dtype=float)
    return ca.bilin(weight_matrix(cost), error, error)


def weight_matrix(cost: mpc.Cost) -> np.ndarray:
    """The weights of a least-squares cost."""
    weights = np.asarray(cost.weights, dtype=float)
    return weights if weights.ndim == 2 else weights * np.eye(cost.outputs.numel())


class Ipopt:
    """Multiple shooting with the exact Hessian and MUMPS, for a problem with hard bounds only."""

    def __init__(self, problem: mpc.Problem, tolerance: float = 1e-8) -> None:
        self._sizes = sizes = problem.sizes
        last, kind = problem.horizon, type(problem.state)
        states = ca.SX.sym("states", sizes.states, last + 1)
        inputs = ca.SX.sym("inputs", sizes.inputs, last)

        def along(expression: Any, terminal: bool) -> ca.SX:
            stage = ca.Function("f", [problem.state, problem.input], [kind(expression)]).expand()
            return stage(states[:, last], 0) if terminal else stage(states[:, :last], inputs)

        def sides(bounds: mpc.Bounds, rows: ca.SX) -> np.ndarray:
            shape = rows.shape[::-1]
            return np.array(
                [np.broadcast_to(b, shape).ravel() for b in (bounds.lower, bounds.upper)]
            )

        rows = [next_state(problem)(states[:, :last], inputs) - states[:, 1:]]
        limits = [np.zeros((2, rows[0].numel()))]
        for terminal, constraints in enumerate((problem.constraints, problem.terminal_constraints)):
            if constraints is not None:
                rows.append(along(constraints.expression, bool(terminal)))
                limits.append(sides(constraints.bounds, rows[-1]))
        self._limits = np.hstack(limits)
        self._bounds = np.hstack(
            [sides(problem.state_bounds, states), sides(problem.input_bounds, inputs)]
        )
        cost = ca.sum2(along(cost_expression(problem.cost), False))
        cost += along(cost_expression(problem.terminal_cost), True)
        programme = {"x": ca.veccat(states, inputs), "f": cost, "g": ca.veccat(*rows)}
        options: Any = {"print_level": 0, "sb": "yes", "tol": tolerance, "bound_relax_factor": 0.0}
        quiet = {"print_time": False, "show_eval_warnings": False}
        self._solver = ca.nlpsol("problem", "ipopt", programme, {"ipopt": options, **quiet})

    def solve(self, case: Case, plan: mpc.Result | None = None) -> Run:
        """Solve from the case's guess, or from `plan`."""
        count, states = self._sizes.horizon, self._sizes.states
        guess = np.r_[np.tile(case.start, count + 1), np.tile(case.guess[states:], count)]
        if plan is not None:
            guess = np.r_[plan.states.ravel(), plan.inputs.ravel()]
        self._bounds[:, :states] = case.start
        (lbx, ubx), (lbg, ubg) = self._bounds, self._limits
        start = time.process_time()
        solution = self._solver(x0=guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
        milliseconds, stats = 1e3 * (time.process_time() - start), self._solver.stats()
        return Run(stats["success"], float(solution["f"]), stats["iter_count"], milliseconds)

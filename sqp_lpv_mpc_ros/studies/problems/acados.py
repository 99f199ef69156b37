"""acados' own SQP on the same problems, with each of the settings that its users would try."""

from __future__ import annotations

import functools
import os
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ... import mpc
from ...errors import SetupError
from ...mpc.backends.acados_install import (
    build_cached,
    c_output_diverted,
    import_acados,
    ocp_solver,
    quietly,
    set_horizon,
    set_stages,
)
from .case import Case, Run
from .ipopt import cost_expression, weight_matrix

_NEWTON: dict[str, Any] = {
    "hessian_approx": "EXACT",
    "regularize_method": "MIRROR",
    "globalization": "FUNNEL_L1PEN_LINESEARCH",
}
SETTINGS: dict[str, dict[str, Any]] = {
    "Gauss-Newton": {"hessian_approx": "GAUSS_NEWTON"},
    "exact Hessian": _NEWTON,
    "less regularised": {**_NEWTON, "reg_epsilon": 1e-8},
    "feasible QP": {**_NEWTON, "nlp_solver_type": "SQP_WITH_FEASIBLE_QP"},
}


def require_acados() -> None:
    """Raise a `SetupError` unless an acados with globalised SQP is installed."""
    if not hasattr(import_acados().AcadosOcp, "make_consistent"):
        raise SetupError("this acados has no globalised SQP; the comparison needs 0.5.1 or later")


class Acados:
    """An `AcadosOcpSolver` for a problem with hard bounds only, and one of the `SETTINGS`."""

    def __init__(self, problem: mpc.Problem, settings: dict[str, Any]) -> None:
        sources = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.py"))]
        identity = (problem.dynamics_function.serialize(), problem.sizes, settings, sources)
        self._problem = problem
        self._solver = build_cached(identity, lambda *to: ocp_solver(_ocp(problem, settings), *to))
        if (limits := problem.constraints) is not None:  # their bounds may differ between stages
            shape = (problem.horizon, limits.expression.numel())
            for field, values in zip(("lh", "uh"), _sides(limits.bounds, shape), strict=True):
                for stage, row in enumerate(values):
                    self._solver.constraints_set(stage, field, row)

    def solve(self, case: Case) -> Run:
        """Solve from the case's guess. The time is that of `solve()` alone."""
        solver, count = self._solver, self._problem.horizon
        solver.reset()
        set_stages(solver, "x", np.tile(case.start, (count + 1, 1)))
        set_stages(solver, "u", np.tile(case.guess[len(case.start) :], (count, 1)))
        solver.set(0, "lbx", case.start)
        solver.set(0, "ubx", case.start)
        with quietly(), open(os.devnull, "w") as sink, c_output_diverted(sink.fileno()):
            start = time.process_time()
            status = solver.solve()
            milliseconds = 1e3 * (time.process_time() - start)
        return Run(status == 0, solver.get_cost(), solver.get_stats("nlp_iter"), milliseconds)


def _sides(bounds: mpc.Bounds, shape: tuple[int, ...]) -> np.ndarray:
    far = import_acados().ACADOS_INFTY
    return np.clip([np.broadcast_to(b, shape) for b in (bounds.lower, bounds.upper)], -far, far)


def _ocp(problem: mpc.Problem, settings: dict[str, Any]) -> Any:
    ocp, last = import_acados().AcadosOcp(), problem.horizon
    model, options = ocp.model, ocp.solver_options
    model.x, model.u = problem.state, problem.input
    if isinstance(dynamics := problem.dynamics, mpc.RungeKutta4):
        model.f_expl_expr, options.integrator_type = dynamics.derivative, "ERK"
        options.sim_method_num_steps = dynamics.substeps
    else:
        model.disc_dyn_expr, options.integrator_type = dynamics, "DISCRETE"
    set_horizon(ocp, last, last * getattr(dynamics, "step", 1.0))
    options.cost_scaling = np.ones(last + 1)
    for suffix, cost in (("", problem.cost), ("_e", problem.terminal_cost)):
        _set_cost(ocp, suffix, cost)
    _set_bounds(ocp, problem)
    options.nlp_solver_type, options.qp_solver = "SQP", "PARTIAL_CONDENSING_HPIPM"
    options.nlp_solver_max_iter, options.qp_solver_iter_max, options.tol = 500, 100, 1e-6
    for name, value in settings.items():
        setattr(options, name, value)
    return ocp


def _set_cost(ocp: Any, suffix: str, cost: mpc.Cost | mpc.GeneralCost | None) -> None:
    if isinstance(cost, mpc.Cost) and np.any(cost.weights):
        setattr(ocp.cost, f"cost_type{suffix}", "NONLINEAR_LS")
        setattr(ocp.model, f"cost_y_expr{suffix}", cost.outputs)
        setattr(ocp.cost, f"W{suffix}", 2 * weight_matrix(cost))  # acados halves this cost
        setattr(ocp.cost, f"yref{suffix}", np.zeros(cost.outputs.numel()) + cost.reference)
    elif cost is not None:
        setattr(ocp.cost, f"cost_type{suffix}", "EXTERNAL")
        setattr(ocp.model, f"cost_expr_ext_cost{suffix}", ca.densify(cost_expression(cost)))


def _set_bounds(ocp: Any, problem: mpc.Problem) -> None:
    assign = functools.partial(setattr, ocp.constraints)
    assign("x0", np.zeros(problem.sizes.states))
    for names, bounds, symbol in (
        (("bx", "bx_e"), problem.state_bounds, problem.state),
        (("bu",), problem.input_bounds, problem.input),
    ):
        sides = _sides(bounds, (symbol.numel(),))
        bounded = np.flatnonzero((np.abs(sides) < import_acados().ACADOS_INFTY).any(axis=0))
        for name in names if len(bounded) else ():
            assign(f"idx{name}", bounded)
            assign(f"l{name}", sides[0, bounded])
            assign(f"u{name}", sides[1, bounded])
    for suffixes, limits in (
        (("_0", ""), problem.constraints),
        (("_e",), problem.terminal_constraints),
    ):
        for suffix in suffixes if limits else ():
            assert limits is not None
            sides = _sides(limits.bounds, (problem.horizon, limits.expression.numel()))
            setattr(ocp.model, f"con_h_expr{suffix}", limits.expression)
            assign(f"lh{suffix}", sides[0, -1])
            assign(f"uh{suffix}", sides[1, -1])

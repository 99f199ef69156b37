"""The racing problem as a user of acados states it: nonlinear model, least squares, SQP-RTI."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from ...mpc import RungeKutta4, Solver
from ...mpc.backends.acados_install import import_acados, set_horizon
from ...racing.controller.contouring import CORRIDOR_ROW

_STAGE = 1  # any stage but the first and the last


def soft_rows(solver: Solver) -> np.ndarray:
    """The rows with a slack, in acados' order: states, then the corridor."""
    return np.flatnonzero(solver.data.slack_quadratic[_STAGE])


def racing_ocp(solver: Solver, tolerance: float) -> Any:
    """The problem that `solver` holds, with the car's numbers compiled in.

    A stage's parameters are its piece of track, then the planned state, to which damping pulls.
    """
    problem, data = solver.problem, solver.data
    assert (
        isinstance(problem.dynamics, RungeKutta4) and problem.constraints and problem.terminal_cost
    )
    assert problem.parameters is not None and problem.stage_parameters is not None
    period, states = problem.dynamics.step, problem.sizes.states
    ocp = import_acados().AcadosOcp()
    model, cost, constraints = ocp.model, ocp.cost, ocp.constraints
    planned = ca.SX.sym("planned", states)
    model.x, model.u = problem.state, problem.input
    model.p = ca.vertcat(problem.stage_parameters, planned)
    ocp.parameter_values = np.zeros(model.p.numel())
    derivative = problem.dynamics.derivative
    model.f_expl_expr = ca.substitute(derivative, problem.parameters, data.parameters)

    # acados halves its costs, and multiplies all but the last by the period.
    damped = np.flatnonzero(data.damping[:states]).tolist() or [0]
    change, damping = (model.x - planned)[damped], np.diag(data.damping[damped])
    for suffix, part, weights, scale in (
        ("", problem.cost, data.weights[_STAGE], 1 / period),
        ("_e", problem.terminal_cost, data.weights[-1], 1.0),
    ):
        size = part.outputs.numel()  # type: ignore[union-attr]
        setattr(cost, f"cost_type{suffix}", "NONLINEAR_LS")
        setattr(model, f"cost_y_expr{suffix}", ca.vertcat(part.outputs, change))  # type: ignore[union-attr]
        setattr(cost, f"W{suffix}", 2 * scale * block_diag(weights[:size, :size], damping))
        setattr(cost, f"yref{suffix}", np.zeros(size + len(damped)))

    lower, upper, soft = data.lower[_STAGE], data.upper[_STAGE], soft_rows(solver)
    bounded = np.flatnonzero(np.isfinite(upper[:states]))
    constraints.x0, constraints.idxbu = np.zeros(states), np.arange(problem.sizes.inputs)
    constraints.lbu, constraints.ubu = lower[data.input_rows], upper[data.input_rows]
    for suffix in ("", "_e"):
        setattr(model, f"con_h_expr{suffix}", problem.constraints.expression)
        bounds = {"idxbx": bounded, "lbx": lower[bounded], "ubx": upper[bounded]}
        bounds |= {"idxsbx": np.flatnonzero(np.isin(bounded, soft)), "idxsh": np.arange(1)}
        bounds |= {"lh": lower[CORRIDOR_ROW:], "uh": upper[CORRIDOR_ROW:]}
        for name, values in bounds.items():
            setattr(constraints, name + suffix, values)
        for name in ("zl", "zu", "Zl", "Zu"):
            setattr(cost, name + suffix, np.ones(len(soft)))

    options = ocp.solver_options
    set_horizon(ocp, problem.horizon, period * problem.horizon)
    options.integrator_type, options.sim_method_num_steps = "ERK", problem.dynamics.substeps
    options.nlp_solver_type, options.hessian_approx = "SQP_RTI", "GAUSS_NEWTON"
    options.qp_solver, options.qp_tol = "PARTIAL_CONDENSING_HPIPM", tolerance
    return ocp


def fingerprint(ocp: Any) -> str:
    """Every expression, number and option of `ocp`, as text."""
    parts = (ocp.model, ocp.dims, ocp.cost, ocp.constraints, ocp.solver_options)
    return repr([{name: _exact(item) for name, item in vars(part).items()} for part in parts])


def _exact(item: Any) -> Any:
    if isinstance(item, ca.SX) and not item.is_empty():
        return ca.Function("f", ca.symvar(item), [item]).serialize()
    return item.tolist() if isinstance(item, np.ndarray) else item

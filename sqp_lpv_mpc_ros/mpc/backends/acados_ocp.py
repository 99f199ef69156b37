"""The stage QP as an `AcadosOcp` whose matrices are parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..problem import Sizes
from ..stage_qp import StageQp
from .acados_install import import_acados, set_horizon


class Rows(NamedTuple):
    """The rows of a stage that acados bounds. One that is soft in some stages only is in both."""

    hard: frozenset[int] = frozenset()
    soft: frozenset[int] = frozenset()

    def covering(self, qp: StageQp) -> Rows:
        """These rows, and those that `qp` bounds in any stage."""
        bounded, soft = np.isfinite(qp.lower) | np.isfinite(qp.upper), is_soft(qp)
        return Rows(
            self.hard.union(np.flatnonzero((bounded & ~soft).any(axis=0)).tolist()),
            self.soft.union(np.flatnonzero((bounded & soft).any(axis=0)).tolist()),
        )

    def groups(self, sizes: Sizes) -> dict[str, Group]:
        """The bounds on inputs, states and constraints, by acados' names and in its order."""
        spans = {
            "bu": range(sizes.states, sizes.variables),
            "bx": range(sizes.states),
            "h": range(sizes.variables, sizes.rows),
        }
        groups = {}
        for name, span in spans.items():
            hard, soft = (sorted(rows.intersection(span)) for rows in self)
            if hard or soft:
                flags = np.arange(len(hard) + len(soft)) >= len(hard)
                groups[name] = Group(np.array(hard + soft), flags, span.start)
        return groups


class Group(NamedTuple):
    """Rows of one kind, whether each is soft, and the first row of that kind in a stage."""

    rows: np.ndarray
    soft: np.ndarray
    first: int


def is_soft(qp: StageQp) -> np.ndarray:
    """For each stage and row, whether it has a slack."""
    return (qp.slack_linear > 0) | (qp.slack_quadratic > 0)


def stage_ocp(sizes: Sizes, rows: Rows) -> Any:
    """The problem in x and u themselves, without dynamics. Its bounds are set at run time.

    A stage's parameters are its point, gradient, Hessian and constraint Jacobian, row by row.
    """
    ocp = import_acados().AcadosOcp()
    model, variables = ocp.model, sizes.variables
    model.x, model.u = ca.SX.sym("x", sizes.states), ca.SX.sym("u", sizes.inputs)
    point, gradient = ca.SX.sym("point", variables), ca.SX.sym("gradient", variables)
    hessian = ca.SX.sym("hessian", variables, variables)
    transposed = ca.SX.sym("jacobian", variables, sizes.constraints)
    model.p = ca.vertcat(point, gradient, ca.vec(hessian), ca.vec(transposed))
    ocp.parameter_values = np.zeros(model.p.numel())

    step = ca.vertcat(model.x, model.u) - point
    last_step = ca.vertcat(step[: sizes.states], ca.SX(sizes.inputs, 1))
    # Older versions of acados give the first stage the constraints of the others.
    steps = {"": step, "_e": last_step} | ({"_0": step} if hasattr(model, "con_h_expr_0") else {})
    groups = rows.groups(sizes)
    for suffix, change in steps.items():
        cost = ca.bilin(ca.triu2symm(ca.triu(hessian)), change, change) / 2
        setattr(ocp.cost, f"cost_type{suffix}", "EXTERNAL")
        setattr(model, f"cost_expr_ext_cost{suffix}", cost + ca.dot(gradient, change))
        if "h" in groups:
            columns = (groups["h"].rows - variables).tolist()
            setattr(model, f"con_h_expr{suffix}", transposed[:, columns].T @ change)
        _declare_bounds(ocp, groups, suffix)
    ocp.constraints.x0 = np.zeros(sizes.states)

    options = ocp.solver_options
    set_horizon(ocp, sizes.horizon, sizes.horizon)  # acados scales a stage's cost by its duration
    options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI"
    options.qp_solver, options.qp_solver_iter_max = "PARTIAL_CONDENSING_HPIPM", 100
    return ocp


def add_dynamics(ocp: Any) -> None:
    """Give a `stage_ocp` the dynamics x+ = next + matrix ((x, u) - point): two more parameters."""
    model = ocp.model
    here = ca.vertcat(model.x, model.u)
    following = ca.SX.sym("next", model.x.numel())
    transposed = ca.SX.sym("dynamics", here.numel(), model.x.numel())
    model.disc_dyn_expr = following + transposed.T @ (here - model.p[: here.numel()])
    model.p = ca.vertcat(model.p, following, ca.vec(transposed))
    ocp.parameter_values = np.zeros(model.p.numel())


def _declare_bounds(ocp: Any, groups: dict[str, Group], suffix: str) -> None:
    slacks = 0
    for name, group in groups.items():
        if (name, suffix) in (("bu", "_e"), ("bx", "_0")):
            continue
        slacks += int(group.soft.sum())
        if (name, suffix) == ("bu", "_0"):  # shared with the stages after it
            continue
        fields: dict[str, Any] = {"l": -np.ones(len(group.rows)), "u": np.ones(len(group.rows))}
        if name != "h":
            fields["idx"] = group.rows - group.first
        if group.soft.any():
            fields["idxs"] = np.flatnonzero(group.soft)
        for prefix, values in fields.items():
            setattr(ocp.constraints, f"{prefix}{name}{suffix}", values)
    for weight in ("zl", "zu", "Zl", "Zu") if slacks else ():
        setattr(ocp.cost, f"{weight}{suffix}", np.ones(slacks))

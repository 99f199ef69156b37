"""The stage QP solved by one real-time iteration of acados."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ..result import Status
from ..stage_qp import StageQp
from . import acados_ocp
from .acados_install import (
    build_cached,
    c_output_diverted,
    get_stages,
    import_acados,
    ocp_solver,
    set_stages,
)
from .acados_ocp import Rows, add_dynamics, is_soft, stage_ocp

_PREPARATION, _FEEDBACK = 1, 2
_FAR = 1e4  # stands in for a missing bound in an acados that has no infinity
_BOUND_DECIMALS = 12  # hides the rounding in (bound - point) + point, so that it is set once


class Acados:
    """Compiles in the first `load`, and again only if more rows become bounded or soft."""

    def __init__(self, qp: StageQp, tolerance: float, points: Array) -> None:
        self._infinity = getattr(import_acados(), "ACADOS_INFTY", None)
        self._qp, self._tolerance, self._points = qp, float(tolerance), points
        self._rows: Rows | None = None
        self._solver: Any = None
        self._sent: dict[str, Array] = {}
        self._finite = False

    def load(self, costates: Array, multipliers: Array) -> None:
        qp = self._qp
        matrices = (self._points, qp.hessians, qp.gradients, qp.dynamics, qp.defects)
        self._finite = math.isfinite(sum(array.sum() for array in matrices)) and not (
            np.isnan(qp.lower).any() or np.isnan(qp.upper).any()
        )
        if not self._finite:
            return
        rows = (self._rows or Rows()).covering(qp)
        if rows != self._rows:
            self._compile(rows)
        # Starting each QP afresh makes a tick independent of those before it, as replay needs.
        self._solver.reset()
        set_stages(self._solver, "x", self._points[:, : qp.sizes.states])
        set_stages(self._solver, "u", self._points[:-1, qp.sizes.states :])
        self._set_bounds()
        parts = (self._points, qp.gradients, qp.hessians, qp.constraint_jacobians)
        self._prepare(np.hstack([part.reshape(len(part), part[0].size) for part in parts]))

    def solve(self) -> tuple[Status, int]:
        qp = self._qp
        state = self._points[0, : qp.sizes.states] + qp.initial_step
        if not (self._finite and np.isfinite(state).all()):
            return Status.FAILED, 0
        self._solver.set(0, "lbx", state)
        self._solver.set(0, "ubx", state)
        with c_output_diverted():  # acados reports a failed QP on standard output
            failed = self._feedback()
        _, qp_status, iterations = self._solver.get_stats("statistics")[:3, -1]
        if failed:
            return Status.FAILED, int(iterations)
        self._read_solution()
        if self._infinity is None and np.abs(qp.steps).max() > _FAR / 2:
            return Status.FAILED, int(iterations)  # a stand-in bound may have shaped the step
        if qp_status == 0:
            return Status.SOLVED, int(iterations)
        usable = self._violation() <= math.sqrt(self._tolerance)
        return Status.MAX_ITERATIONS if usable else Status.FAILED, int(iterations)

    def _identity(self) -> object:
        """What the generated code depends on, besides the problem and acados."""
        return "acados"

    def _make_solver(self, ocp: Any, name: str, folder: Path, build: bool) -> Any:
        add_dynamics(ocp)
        return ocp_solver(ocp, name, folder, build)

    def _prepare(self, parameters: Array) -> None:
        qp = self._qp
        following = self._points[1:, : qp.sizes.states] + qp.defects
        dynamics = np.hstack([following, qp.dynamics.reshape(len(following), -1)])
        set_stages(self._solver, "p", np.hstack([parameters, np.vstack([dynamics, dynamics[-1]])]))
        self._solver.options_set("rti_phase", _PREPARATION)
        self._solver.solve()

    def _feedback(self) -> int:
        self._solver.options_set("rti_phase", _FEEDBACK)
        return int(self._solver.solve())

    def _compile(self, rows: Rows) -> None:
        sizes = self._qp.sizes
        statement = Path(acados_ocp.__file__).read_text()
        self._solver = build_cached(
            (self._identity(), sizes._replace(outputs=0), [*map(sorted, rows)], statement),
            lambda *place: self._make_solver(stage_ocp(sizes, rows), *place),
        )
        for residual in ("stat", "eq", "ineq", "comp"):
            self._solver.options_set(f"qp_tol_{residual}", self._tolerance)
        self._rows, self._groups = rows, rows.groups(sizes)
        self._sent.clear()

    def _has(self, name: str, stage: int) -> bool:
        """Whether this stage has that group: the first state is fixed, the last input absent."""
        return (name, stage) not in (("bx", 0), ("bu", self._qp.sizes.horizon))

    def _set_changed(self, setter: Callable[..., None], field: str, values: Array) -> None:
        """Calls into acados are the largest cost here, so skip the stages that are as before."""
        for stage in self._changed_stages(field, values):
            if self._has(field[1:], stage):
                setter(stage, field, values[stage])

    def _changed_stages(self, key: str, values: Array) -> list[int]:
        before, self._sent[key] = self._sent.get(key, np.nan), values
        return np.flatnonzero((values != before).any(axis=1)).tolist()

    def _set_bounds(self) -> None:
        qp, soft = self._qp, is_soft(self._qp)
        for name, group in self._groups.items():
            offset = 0.0 if name == "h" else self._points[:, group.rows]
            applies = soft[:, group.rows] == group.soft
            for prefix, sign, bounds in (("l", -1, qp.lower), ("u", 1, qp.upper)):
                bounds = bounds[:, group.rows] + offset
                present = applies & np.isfinite(bounds)
                missing = (
                    sign * self._infinity if self._infinity else np.round(offset, -3) + sign * _FAR
                )
                values = np.where(present, bounds.round(_BOUND_DECIMALS), missing)
                self._set_changed(self._solver.constraints_set, prefix + name, values)
        weights = np.hstack([qp.slack_linear, qp.slack_quadratic])
        for stage in self._changed_stages("slack weights", weights):
            self._set_slack_weights(stage, soft[stage])

    def _set_slack_weights(self, stage: int, soft: np.ndarray) -> None:
        rows = [
            row
            for name, group in self._groups.items()
            if self._has(name, stage)
            for row in group.rows[group.soft]
        ]
        # A slack that this stage does not use still needs a cost, or the QP is singular.
        linear = np.where(soft, self._qp.slack_linear[stage], 1.0)[rows]
        quadratic = np.where(soft, 2 * self._qp.slack_quadratic[stage], 1.0)[rows]
        for side in "lu" if rows else "":
            self._solver.cost_set(stage, f"z{side}", linear)
            self._solver.cost_set(stage, f"Z{side}", quadratic)

    def _read_solution(self) -> None:
        qp = self._qp
        horizon, states = qp.sizes.horizon, qp.sizes.states
        qp.steps[:, :states] = get_stages(self._solver, "x", horizon + 1).reshape(horizon + 1, -1)
        qp.steps[:-1, states:] = get_stages(self._solver, "u", horizon).reshape(horizon, -1)
        qp.steps -= self._points
        qp.steps[-1, states:] = 0.0
        qp.costates[:] = get_stages(self._solver, "pi", horizon).reshape(horizon, -1)
        qp.multipliers.fill(0.0)
        duals = get_stages(self._solver, "lam", horizon + 1)
        for stages in (slice(0, 1), slice(1, horizon), slice(horizon, horizon + 1)):
            duals = self._read_multipliers(stages, duals)

    def _read_multipliers(self, stages: slice, duals: Array) -> Array:
        """Each stage lists its lower bounds, upper bounds and slacks. Returns the later stages."""
        states = self._qp.sizes.states
        rows: list[int | None] = []
        slacks = 0
        for name in ("bu", "bx", "h"):
            if (name, stages.start, stages.stop) == ("bx", 0, 1):
                rows += [None] * states
            elif name in self._groups and self._has(name, stages.start):
                rows += self._groups[name].rows.tolist()
                slacks += int(self._groups[name].soft.sum())
        count, width = stages.stop - stages.start, 2 * (len(rows) + slacks)
        block = duals[: count * width].reshape(count, width)
        for column, row in enumerate(rows):
            if row is not None:
                self._qp.multipliers[stages, row] += block[:, len(rows) + column] - block[:, column]
        return duals[count * width :]

    def _violation(self) -> float:
        """How far the step breaks the dynamics or a hard bound."""
        qp = self._qp
        following = np.einsum("ijk,ik->ij", qp.dynamics, qp.steps[:-1]) + qp.defects
        values = np.hstack([qp.steps, np.einsum("ijk,ik->ij", qp.constraint_jacobians, qp.steps)])
        excess = np.where(is_soft(qp), 0.0, np.maximum(qp.lower - values, values - qp.upper))
        gaps = np.abs(following - qp.steps[1:, : qp.sizes.states])
        return float(np.maximum(excess.max(), gaps.max()))

"""Our own interior-point method on a Riccati recursion, compiled for the problem's sizes."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import Array
from ...errors import SetupError
from ..binding import Struct
from ..compiler import C_DIRECTORY, load_library
from ..result import Status
from ..stage_qp import QpFailure, StageQp, size_flags
from .hpipm import Hpipm

_SOURCE = C_DIRECTORY / "riccati" / "riccati.c"
_SOLVED, _INACCURATE, _NOT_FINITE, _INFEASIBLE, _NOT_CONVEX, _STALLED = range(6)
_ALIGNMENT = 8  # doubles that the C code may skip to align its vectors


class Riccati:
    """The default back end. `c/riccati/` has the method and its equations.

    A QP on which it stalls, or which it finds infeasible, goes to HPIPM if `fall_back` is set.
    `failure` says why the last QP failed, or is None. `fallbacks` counts those that HPIPM saved.
    """

    def __init__(self, qp: StageQp, tolerance: float, *, fall_back: bool = True) -> None:
        sizes = qp.sizes
        library = load_library(_SOURCE, flags=size_flags(sizes))
        self._load, self._solve = library.load, library.solve
        self._call = Struct(
            _SOURCE,
            "call",
            qp=qp.struct,
            tolerance=tolerance,
            stage_memory=np.zeros((sizes.horizon + 1) * library.stage_doubles() + _ALIGNMENT),
            block_memory=np.zeros(library.block_doubles(sizes.horizon) + _ALIGNMENT),
        )
        self._qp = qp
        self.failure: QpFailure | None = None
        self.fallbacks = 0
        # It is made now, because compiling it in the middle of a run would miss deadlines.
        self._hpipm: Hpipm | None = None
        with contextlib.suppress(SetupError):  # some builds of CasADi have none
            self._hpipm = Hpipm(qp, tolerance) if fall_back else None

    def load(self, costates: Array, multipliers: Array) -> None:
        self._qp.costates[:], self._qp.multipliers[:] = costates, multipliers
        self._load(self._call.pointer)

    def solve(self) -> tuple[Status, int]:
        outcome, call = self._solve(self._call.pointer), self._call.members
        self.failure = None
        if outcome == _SOLVED:
            return Status.SOLVED, call.iterations
        if outcome == _INACCURATE:
            return Status.MAX_ITERATIONS, call.iterations
        iterations = call.iterations
        if self._hpipm is not None and outcome in (_INFEASIBLE, _STALLED):
            self._hpipm.load(self._qp.costates, self._qp.multipliers)
            status, more = self._hpipm.solve()
            iterations += more
            if status is Status.SOLVED or (status is not Status.FAILED and outcome == _STALLED):
                self.fallbacks += 1
                return status, iterations
        self.failure = self._explain(outcome)
        return Status.FAILED, iterations

    def _explain(self, outcome: int) -> QpFailure:
        call = self._call.members
        if outcome == _NOT_FINITE:
            return _first_not_finite(self._qp)
        if outcome == _INFEASIBLE:
            return QpFailure("infeasible", call.stage, call.row)
        if outcome == _NOT_CONVEX:
            return QpFailure("not_convex", call.stage)
        return QpFailure("stalled")


def _first_not_finite(qp: StageQp) -> QpFailure:
    """The first stage with a NaN or an infinity, and the row if that belongs to one."""
    rows = ~((qp.lower < np.inf) & (qp.upper > -np.inf))
    rows |= ~np.isfinite(qp.slack_linear + qp.slack_quadratic)
    rows[:, qp.sizes.variables :] |= ~np.isfinite(qp.constraint_jacobians).all(axis=2)
    stages = np.array(rows.any(axis=1))
    for array in (qp.initial_step[None], qp.hessians, qp.gradients, qp.dynamics, qp.defects):
        stages[: len(array)] |= ~np.isfinite(array.reshape(len(array), -1)).all(axis=1)
    if not stages.any():  # finite numbers overflowed
        return QpFailure("not_finite")
    stage = int(stages.argmax())
    return QpFailure("not_finite", stage, int(rows[stage].argmax()) if rows[stage].any() else None)

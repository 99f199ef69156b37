"""Says why a QP failed or an iteration did not converge, in the problem's own terms."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .data import ProblemData
from .globalised.elastic import ElasticQp, Model
from .linearisation import Linearisation
from .problem import Sizes
from .result import Status


def shortfall(
    status: Status, linearisation: Linearisation, data: ProblemData, state: ArrayLike
) -> str | Callable[[], str]:
    """Why the QP in `linearisation` was not solved. What takes another QP is left to a function."""
    if status is Status.MAX_ITERATIONS:
        return "the QP solver stopped short of its tolerance"
    if reason := not_finite(linearisation, data, state):
        return reason
    qp = linearisation.qp
    return functools.partial(_infeasibility, qp.sizes, Model.of(qp), qp.initial_step.copy())


def bad_numbers(data: ProblemData, state: ArrayLike) -> str:
    """The first NaN or infinity among the numbers that the user gave, if there is one."""
    if not np.isfinite(state).all():
        return f"entry {np.argmin(np.isfinite(state))} of the measured state is not finite"
    for name, values in vars(data).items():
        if isinstance(values, np.ndarray):
            bad = np.isnan(values) if name in ("lower", "upper") else ~np.isfinite(values)
            if bad.any():
                return f"data.{name}{np.argwhere(bad)[0].tolist()} is not finite"
    return ""


def not_finite(linearisation: Linearisation, data: ProblemData, state: ArrayLike) -> str:
    """The first of the problem's numbers or functions that is NaN or infinite, if any is."""
    if reason := bad_numbers(data, state):
        return reason
    qp, residual = linearisation.qp, linearisation.residual
    rows = slice(qp.sizes.variables, None)
    finite = (qp.lower[:, rows] < np.inf) & (qp.upper[:, rows] > -np.inf)
    # A NaN spreads from the residual to the dynamics, and from a value to its derivatives.
    parts: list[tuple[str, Any]] = [
        ("output {} of the residual model", residual and residual.values),
        ("the derivative of output {} of the residual model", residual and residual.jacobians),
        ("entry {} of the dynamics", qp.defects),
        ("the derivative of entry {} of the dynamics", qp.dynamics),
        ("{terminal}constraint {}", np.where(finite, 0.0, np.nan)),
        ("the derivative of {terminal}constraint {}", qp.constraint_jacobians),
        ("the {terminal}cost or its derivative", qp.gradients),
    ]
    for name, values in parts:
        if values is not None and not np.isfinite(values).all():
            stage, row, *_ = np.argwhere(~np.isfinite(values))[0]
            terminal = "terminal " if stage == qp.sizes.horizon else ""
            return f"{name.format(row, terminal=terminal)} is NaN or infinite at stage {stage}"
    return ""


def crossed_bounds(sizes: Sizes, model: Model) -> str:
    """The first hard row whose lower bound lies above its upper bound, if there is one."""
    for stage, row in np.argwhere((model.lower > model.upper) & model.hard)[:1].tolist():
        return f"at stage {stage}, the lower bound of {_name(sizes, stage, row)} is above its upper"
    return ""


def worst_excess(sizes: Sizes, model: Model, steps: Array | None = None) -> str:
    """The hard row that lies furthest beyond a bound, now or after `steps`, if any does."""
    excess = model.excess(steps) * model.hard
    if not excess.max() > 1e-9:
        return ""
    stage, row = divmod(int(excess.argmax()), sizes.rows)
    change = 0.0 if steps is None else model.rows(steps)[stage, row]
    side = "above its upper" if change > model.upper[stage, row] else "below its lower"
    return f"at stage {stage}, {_name(sizes, stage, row)} is {excess.max():.3g} {side} bound"


def worst_residual(sizes: Sizes, model: Model, tolerance: float) -> str:
    """Where an iterate is furthest from feasible, if that is beyond `tolerance`."""
    defects, excess = np.abs(model.defects), (model.excess() * model.hard).max()
    if defects.max() <= max(excess, tolerance):
        return worst_excess(sizes, model) if excess > tolerance else ""
    stage, row = divmod(int(defects.argmax()), sizes.states)
    return f"at stage {stage}, entry {row} of the dynamics is missed by {defects.max():.3g}"


def _name(sizes: Sizes, stage: int, row: int) -> str:
    if row < sizes.states:
        return f"state {row}"
    if row < sizes.variables:
        return f"input {row - sizes.states}"
    return f"{'terminal ' if stage == sizes.horizon else ''}constraint {row - sizes.variables}"


def _infeasibility(sizes: Sizes, model: Model, initial_step: Array) -> str:
    """Finds the step that exceeds the bounds least, and names the row that it misses most."""
    if reason := crossed_bounds(sizes, model):
        return reason
    elastic = ElasticQp(sizes)
    elastic.qp.hessians[:], elastic.qp.initial_step[:] = (
        1e-8 * np.eye(sizes.variables),
        initial_step,
    )
    least = model._replace(
        gradients=0 * model.gradients,
        lower=np.where(model.hard, model.lower, -np.inf),
        upper=np.where(model.hard, model.upper, np.inf),
    )
    step = elastic.solve(
        least, np.ones(sizes.rows), (0 * model.defects, np.zeros_like(model.lower))
    )
    if step is not None and (excess := worst_excess(sizes, least, step.steps)):
        return f"the QP is infeasible: {excess} after the step that comes closest"
    return (
        "the QP solver broke down, though no bound was found that cannot be met; the cost may not "
        "bound the step (add data.damping), or the problem is badly scaled"
    )

"""Makes absolute tolerances mean the same whatever factor the whole cost carries."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .solver import Solver

_USUAL = (0.1, 1e3)  # curvatures between which the cost is solved as it stands
_COSTS = (1.0, 1e7)  # scaling takes the size of a stage's cost no further than these


def cost_factor(solver: Solver) -> float:
    """A power of two that centres the curvatures of the prepared QP on 1, if they are unusual.

    A curvature is also large where its variable has small units. So the size of the cost itself,
    curvature times the variable's size squared, limits the factor.
    """
    qp, data = solver.linearisation.qp, solver.data
    curvatures = qp.hessians.diagonal(axis1=1, axis2=2).max(axis=0) - 2 * data.damping
    if solver.problem.has_general_cost:
        curvatures = np.maximum(curvatures, np.abs(qp.gradients).max(axis=0))
    if not curvatures.max() > 0.0:  # the cost is flat at the guess
        curvatures[:] = max(data.weights.max(), np.abs(data.general_weights).max())
    if not 0.0 < (most := curvatures.max()) < np.inf:
        return 1.0
    least = curvatures[curvatures > 1e-14 * most].min()
    middle = np.sqrt(most) * np.sqrt(least)
    if _USUAL[0] <= middle <= _USUAL[1]:
        return 1.0
    variables = len(curvatures)
    ranges = np.nan_to_num((data.upper - data.lower)[:, :variables], posinf=0.0).max(axis=0)
    steps = np.abs(qp.gradients).max(axis=0) / np.maximum(curvatures, least)
    sizes = np.max([np.abs(solver.points).max(axis=0), ranges.clip(max=1.0), steps], axis=0)
    cost = (curvatures * sizes**2).max() or most
    if middle < _USUAL[0]:
        factor = max(min(1 / middle, _USUAL[1] / most, _COSTS[1] / cost), 1.0)
    else:  # the weakest term must stay well above the tolerance
        factor = min(max(1 / middle, _USUAL[0] / least, _COSTS[0] / cost), 1.0)
    return float(2.0 ** np.round(np.log2(factor))) if np.isfinite(factor) else 1.0


@contextlib.contextmanager
def cost_scaled(solver: Solver, factor: float) -> Iterator[None]:
    """Multiply all weights and multipliers by `factor`, and undo that exactly afterwards."""
    data = solver.data
    weights = (data.weights, data.general_weights, data.slack_linear, data.slack_quadratic)
    arrays = (*weights, data.damping, solver.costates, solver.multipliers) if factor != 1 else ()
    for array in arrays:
        array *= factor
    try:
        yield
    finally:
        for array in arrays:
            array /= factor

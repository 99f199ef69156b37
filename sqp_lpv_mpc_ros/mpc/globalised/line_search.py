"""SQP with a line search on an exact penalty function."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .elastic import Model, Step
from .iteration import NEARLY_FEASIBLE, SHORT, Iteration

_SUFFICIENT = 1e-4  # share of the predicted decrease that a step must achieve
_CORRECTIONS, _HALVINGS = 4, 16
_NOISE = 1e-11  # of the merit, relative to the cost's size: what an inexact QP may cost


def _corrected(model: Model, steps: Array, there: Model) -> Model:
    """`model` with its constant terms moved, so that after `steps` it predicts what is `there`."""
    rows = model.rows(steps)
    return model._replace(
        defects=model.defects + there.defects, lower=there.lower + rows, upper=there.upper + rows
    )


class LineSearch(Iteration):
    """Halves the step until it lowers

        merit = cost + slack costs + sum of weights |defects| + sum of weights excess,

    with each weight above the multipliers of its state or row. If the full step d fails, further
    QPs correct it to c for the curvature of the dynamics and constraints, and the search follows
    the arc t d + t^2 (c - d).
    """

    _defect_weights: Array | float = 0.0
    _row_weights: Array | float = 0.0

    def move(self, model: Model, step: Step) -> float | None:
        points, steps = self.solver.points, step.steps
        start = points.copy()
        cost, _ = self.evaluate()
        predicted = self._weigh(model, step)
        merit = self._merit(cost, model)
        allowed = merit + _NOISE * (self.cost_size + abs(merit))

        def attempt(length: float, bend: Array | float) -> tuple[bool, Model]:
            points[:] = start + length * steps + length**2 * bend
            cost, there = self.evaluate()
            enough = allowed - _SUFFICIENT * length * max(predicted, 0.0)
            return there.is_finite and self._merit(cost, there) <= enough, there

        accepted, there = attempt(1.0, 0.0)
        if accepted:
            return 1.0
        # Where the cost is flat, a correction that is not held near the step wanders off.
        corrected = self.workspace.newton.stay_near(model, steps, self.cost_size)
        bend = np.zeros_like(steps)
        for _ in range(_CORRECTIONS):
            corrected = _corrected(corrected, steps + bend, there)
            second = self.solve_qp(corrected) if there.is_finite else None
            if second is None or self.length(second.steps - steps) > self.length(steps):
                break
            bend, before = second.steps - steps, self._merit(0.0, there)
            accepted, there = attempt(1.0, bend)
            if accepted:
                return 1.0
            if not self._merit(0.0, there) < before / 4:
                break
        lengths = 0.5 ** np.arange(1, _HALVINGS)
        length = next((float(each) for each in lengths if attempt(each, bend)[0]), 0.0)
        if length == 0.0:
            points[:] = start
        if length < SHORT and self.length(model.defects) > NEARLY_FEASIBLE and self._simulate():
            self.restart()
            return None
        return length

    def _simulate(self) -> bool:
        """Close all defects at once by simulating the inputs, if that lowers the merit."""
        before, merit = self.solver.points.copy(), self._merit(*self.evaluate())
        self.solver.simulate()
        cost, there = self.evaluate()
        if there.is_finite and self._merit(cost, there) < merit:
            self._defect_weights = self._row_weights = 0.0
            return True
        self.solver.points[:] = before
        return False

    def _weigh(self, model: Model, step: Step) -> float:
        """Choose the merit's weights, and return the decrease that the QP predicts."""
        floor = 1e-6 * self.cost_size / self.sizes
        costates = 1.5 * np.abs(step.costates).max(axis=0) + floor[: step.costates.shape[1]]
        forces = 1.5 * np.abs(step.multipliers * model.hard).max(axis=0) + floor
        self._defect_weights = np.maximum(costates, (costates + self._defect_weights) / 2)
        self._row_weights = np.maximum(forces, (forces + self._row_weights) / 2)
        self._row_weights = np.minimum(self._row_weights, self.penalties)

        before, after = model.excess(), model.excess(step.steps)
        saving = model.slack_cost(before) - model.slack_cost(after)
        saving += (self._row_weights * (before - after) * model.hard).sum()
        saving -= (model.gradients * step.steps).sum()
        closing = (self._defect_weights * np.abs(model.defects)).sum()
        # With an indefinite Hessian, weights above the costates do not ensure a decrease.
        factor = np.clip(-2 * saving / closing, 1.0, 1e3) if closing > 0.0 else 1.0
        self._defect_weights = factor * self._defect_weights
        return float(saving + factor * closing)

    def _merit(self, cost: float, model: Model) -> float:
        excess = model.excess()
        hard = (self._row_weights * excess * model.hard).sum()
        defects = (self._defect_weights * np.abs(model.defects)).sum()
        return float(cost + model.slack_cost(excess) + hard + defects)

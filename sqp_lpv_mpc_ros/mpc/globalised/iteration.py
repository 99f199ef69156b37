"""What the globalised SQP and the damped LPV-MPC share: all but the length of the step."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ..linearisation import Linearisation
from .elastic import Model, Step
from .hessian import ExactHessian
from .newton import ON_BOUND, NewtonQp

if TYPE_CHECKING:
    from ..solver import Solver

# These count in units of the cost's size, with each variable and row in units of its own size.
FIRST_PENALTY, MOST_PENALTY = 1e1, 1e7
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-2, 1e-10, 1e4
_MOST_SHIFT_FAR, _PENALTY_AFTER_NUDGE = 1.0, 1e4
NEARLY_FEASIBLE = 1e-3
SHORT = 0.3  # a share of the QP's step
_NUDGE, _CLEARANCE = 0.1, 0.01  # shares of a variable's size


class Workspace:
    """What is built once for a solver, at its first globalised solve."""

    def __init__(self, solver: Solver, truth: Linearisation) -> None:
        self.hessian = ExactHessian(solver.problem, solver.data, solver.points)
        self.newton = NewtonQp(solver.problem.sizes)
        self.truth = truth


class Iteration:
    """Moves a solver's iterate by regularised Newton steps. A subclass says how far.

    Each step comes from an `ElasticQp`, whose penalty grows while that brings the linearised
    constraints closer to being met. `least_shift` acts as a trust region: it grows after a short
    step, and shrinks after a full one.
    """

    long = 1.0  # the share of a step from which `least_shift` shrinks

    def __init__(self, solver: Solver, workspace: Workspace, state: Array) -> None:
        self.solver, self.workspace, self._state = solver, workspace, state
        self.penalty = np.full(solver.problem.sizes.rows, FIRST_PENALTY)
        self.least_shift = FIRST_SHIFT
        self.step_size = np.inf  # of the last QP's whole step
        self.qp_time = 0.0
        self.stuck = False  # no step makes progress
        self.infeasible = False  # the iterate is a local minimum of the constraints' excess
        self._sides = np.zeros_like(solver.multipliers)
        self.sizes = np.zeros(solver.problem.sizes.rows)  # the typical size of each row
        self.cost_size = 0.0
        self.nudged = False
        workspace.newton.elastic.iterations = 0
        solver.states[0] = state
        self._move_inside(0.0)
        if not self.evaluate()[1].is_finite:
            self._move_inside(_CLEARANCE)

    def evaluate(self) -> tuple[float, Model]:
        """The cost of the iterate without its slacks, and the true first-order model there."""
        self.workspace.truth.linearise()
        cost, _ = self.workspace.truth.complete(with_hessian=False)
        return cost, Model.of(self.workspace.truth.qp)

    def advance(self) -> bool:
        """Take one step. Returns false if a function gave no number at the iterate."""
        solver = self.solver
        solver.prepare(self._state)
        model = Model.of(solver.linearisation.qp)
        if not model.is_finite:
            return False
        hessians = self.workspace.hessian(solver.costates, solver.multipliers)
        self._measure_sizes(model, hessians)
        step = self._steered(model) if self._regularise(model, hessians) else None
        self.step_size = np.inf if step is None else self._size_of(step)
        if step is None:  # the multipliers, and the Hessian with them, have run away
            self._forget_multipliers()
            self._adapt_shift(0.0)
        elif (length := self.move(model, step)) is not None:
            self._adapt_shift(length)
            share = length if self.length(model.defects) > NEARLY_FEASIBLE else 1.0
            solver.costates += share * (step.costates - solver.costates)
            solver.multipliers += share * (step.multipliers - solver.multipliers)
            self._sides = self._active_sides(model, step)
        return True

    def move(self, model: Model, step: Step) -> float | None:
        """Move the points along `step`. Returns the share taken, or None after a `restart`."""
        raise NotImplementedError

    def restart(self) -> None:
        """Treat the iterate as a new guess."""
        self._forget_multipliers()
        self.least_shift = FIRST_SHIFT

    def nudge(self) -> None:
        """Move the inputs a little, the same way each time, and away from their bounds.

        A guess at rest is often a saddle: to first order, a car that stands cannot move sideways.
        """
        inputs = self.solver.inputs
        sizes = self.sizes[self.solver.data.input_rows] if self.cost_size else 1.0
        inputs += _NUDGE * sizes * np.random.default_rng(0).uniform(size=inputs.shape)
        self._move_inside(_CLEARANCE)
        self.restart()
        self.penalty[:] = _PENALTY_AFTER_NUDGE
        self.nudged, self.infeasible, self.stuck = True, False, False

    def _forget_multipliers(self) -> None:
        self.solver.costates[:], self.solver.multipliers[:], self._sides[:] = 0.0, 0.0, 0.0

    @property
    def penalties(self) -> Array:
        """What exceeding a hard bound costs, for each row."""
        return self.penalty * self.cost_size / self.sizes

    def solve_qp(self, model: Model) -> Step | None:
        """The elastic QP's step for `model`, with this iteration's Hessians."""
        start = time.perf_counter()
        duals = self.solver.costates, self.solver.multipliers
        step = self.workspace.newton.solve(model, self.penalties, duals)
        self.qp_time += time.perf_counter() - start
        return step

    def length(self, steps: Array) -> float:
        """The largest entry of `steps`, relative to its variable's size."""
        return float(np.abs(steps / self.sizes[: steps.shape[1]]).max())

    def _regularise(self, model: Model, hessians: Array) -> bool:
        """Make the QP convex, and return whether that worked.

        Far from feasibility a large shift would inflate the multipliers, and they the next shift.
        There the curvature of the cost alone is the safer model.
        """
        newton, solver, least = self.workspace.newton, self.solver, self.least_shift
        far = max(self.length(model.defects), self._excess(model, None).max()) > NEARLY_FEASIBLE
        most = max(least, _MOST_SHIFT_FAR) if far else np.inf
        shifts = least * self.cost_size, most * self.cost_size
        if newton.regularise(model, hessians, self._sides, self.sizes, shifts):
            return True
        hessians = self.workspace.hessian(0 * solver.costates, 0 * solver.multipliers)
        return newton.regularise(model, hessians, 0 * self._sides, self.sizes, (shifts[0], np.inf))

    def _excess(self, model: Model, step: Step | None) -> Array:
        """Each hard row's relative excess over all stages: now, or to first order after `step`."""
        return (model.excess(step and step.steps) * model.hard).sum(axis=0) / self.sizes

    def _steered(self, model: Model) -> Step | None:
        """The QP's step, with higher penalties if they leave clearly less excess."""
        step = self.solve_qp(model)
        if step is None:
            return None
        forces = np.abs(step.multipliers * model.hard).max(axis=0) / self.penalties
        left = self._excess(model, step)
        exceeded = (forces > 0.9) & (left > 0.0)
        if not exceeded.any():  # needlessly high penalties make the QP ill-conditioned
            self.penalty = np.maximum(self.penalty * (10 * forces).clip(0.1, 1.0), FIRST_PENALTY)
            return step
        gain = abs(left.sum() / max(self._excess(model, None).sum(), 1e-300) - 1)
        settled = (self.length(step.steps) < 1e-3 or gain < 1e-5) and (
            self.length(model.defects) < 1e-4
        )
        before = self.penalty
        self.penalty = np.where(exceeded, np.minimum(10 * before, MOST_PENALTY), before)
        stricter = None if (self.penalty == before).all() else self.solve_qp(model)
        if stricter is not None and (
            settled or self._excess(model, stricter).sum() < 0.8 * left.sum()
        ):
            return stricter
        self.infeasible, self.penalty = settled, before
        return step

    def _size_of(self, step: Step) -> float:
        """The step's largest entry. A step that regularisation kept short counts as longer."""
        newton = self.workspace.newton
        stretch = max(newton.shift / self.cost_size / FIRST_SHIFT, 1.0)
        return max(stretch * float(np.abs(step.steps).max()), newton.held_back / self.cost_size)

    def _adapt_shift(self, length: float) -> None:
        self.stuck = length == 0.0 and self.least_shift >= MOST_SHIFT
        if length >= self.long:
            self.least_shift = max(self.least_shift / 10, LEAST_SHIFT)
        elif length < SHORT:
            factor = 4.0 if length > 0.0 else 100.0
            self.least_shift = min(max(factor * self.least_shift, 1e-6), MOST_SHIFT)

    def _active_sides(self, model: Model, step: Step) -> Array:
        """1 or -1 where the step ends on a row's upper or lower bound, and that bound pushes."""
        forces, rows = step.multipliers, model.rows(step.steps)
        gaps = np.abs(np.where(forces > 0, model.upper, model.lower) - rows) / self.sizes
        active = (np.abs(forces) * self.sizes / self.cost_size > gaps) | model.equalities
        return np.where(active & (gaps < ON_BOUND), np.where(forces > 0, 1.0, -1.0), 0.0)

    def _measure_sizes(self, model: Model, hessians: Array) -> None:
        data, points = self.solver.data, self.solver.points
        variables = points.shape[1]
        ranges = (data.upper - data.lower)[:, :variables].max(axis=0)
        units = np.maximum(np.abs(points).max(axis=0), np.where(ranges > 0, ranges, 1).clip(max=1))
        rows = np.abs(model.constraint_jacobians * units).max(axis=(0, 2))
        rows = np.maximum(rows, model.excess()[:, variables:].max(axis=0))
        if not self.cost_size:
            curvatures = hessians.diagonal(axis1=1, axis2=2) * units**2
            self.cost_size = max(np.abs(model.gradients * units).max(), curvatures.max()) or 1.0
            rows[rows < 1e-9] = 1.0
        self.sizes = np.maximum(self.sizes, np.r_[units, rows])

    def _move_inside(self, clearance: float) -> None:
        """Put the guess within the hard bounds of its variables: a model may not hold beyond."""
        data, points = self.solver.data, self.solver.points
        own = np.s_[:, : points.shape[1]]
        hard = (data.slack_linear[own] <= 0) & (data.slack_quadratic[own] <= 0)
        hard[0, data.state_rows] = hard[-1, data.input_rows] = False
        lower, upper = data.lower[own], data.upper[own]
        margin = clearance * np.minimum(upper - lower, np.maximum(np.abs(points), 1.0))
        np.copyto(points, points.clip(lower + margin, upper - margin), where=hard)

"""Iterates to convergence: by full Gauss-Newton steps if they get there, and else globalised."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..arrays import Array
from . import diagnosis
from .cost_scale import cost_factor, cost_scaled
from .globalised.damped import DampedSteps
from .globalised.elastic import Model
from .globalised.iteration import Iteration, Workspace
from .globalised.line_search import LineSearch
from .linearisation import Linearisation
from .method import Lpv
from .result import KktResiduals, Status

if TYPE_CHECKING:
    from .solver import Solver

Steps = Literal["auto", "full", "globalised"]
FULL_STEPS = 100  # the most that are taken before the globalised ones
_CLOSE = 1e-2  # a distance from the goal at which the full steps have only been slow
_LPV_ADVICE = "; LPV-MPC may have no fixed point with these anchors, so try anchor_pull or Sqp()"


class Goal(NamedTuple):
    """When a solve stops: see `Solver.solve`."""

    until: str
    tolerance: float
    max_iterations: int


@dataclass
class Outcome:
    """How a solve ended, with its counts and times (s)."""

    status: Status = Status.MAX_ITERATIONS
    reason: str = ""
    iterations: int = 0
    qp_iterations: int = 0
    preparation_time: float = 0.0
    feedback_time: float = 0.0


class Convergence:
    """What `Solver.solve` does. `truth` is the solver's linearisation by true Jacobians.

    `skip_full_steps` is set once globalised steps have succeeded after all `FULL_STEPS` were
    spent, so that the next solves of a closed loop do not spend them again.
    """

    def __init__(self, solver: Solver, truth: Linearisation) -> None:
        self.skip_full_steps = False
        self._truth = truth
        self._iterate = solver.points, solver.costates, solver.multipliers
        self._workspace: Workspace | None = None  # most problems never need one

    def run(self, solver: Solver, state: Array, goal: Goal, steps: Steps) -> Outcome:
        """Iterate, and leave the solver at the plan, or after a failure where it was."""
        solver.data.check()
        solver.prepare(state)
        attempt = _Attempt(solver, self._truth, state, goal)
        with np.errstate(all="ignore"), cost_scaled(solver, factor := cost_factor(solver)):
            if factor != 1.0:
                solver.prepare(state)
            self._run(attempt, steps)
        return attempt.outcome

    def _run(self, attempt: _Attempt, steps: Steps) -> None:
        solver, outcome, most = attempt.solver, attempt.outcome, attempt.goal.max_iterations
        if steps == "full":
            return attempt.take_full_steps(most, last_resort=True)
        guess = [array.copy() for array in self._iterate]
        if steps == "auto" and not (self.skip_full_steps or solver.problem.has_general_cost):
            attempt.take_full_steps(min(most, FULL_STEPS), last_resort=most <= FULL_STEPS)
            if outcome.status is Status.SOLVED or outcome.iterations >= most:
                return None
        wasted = outcome.iterations == FULL_STEPS
        if not attempt.distance < _CLOSE:
            self._restore(guess)
        self._workspace = self._workspace or Workspace(solver, self._truth)
        attempt.take_globalised_steps(self._workspace)
        self.skip_full_steps |= wasted and outcome.status is Status.SOLVED
        return self._restore(guess) if outcome.status is Status.FAILED else None

    def _restore(self, saved: list[Array]) -> None:
        for array, values in zip(self._iterate, saved, strict=True):
            array[:] = values


class _Attempt:
    """The steps of one solve. `distance` is what the goal's tolerance bounds."""

    def __init__(self, solver: Solver, truth: Linearisation, state: Array, goal: Goal) -> None:
        self.solver, self._truth, self._state, self.goal = solver, truth, state, goal
        self.outcome, self.distance = Outcome(), np.inf

    def take_full_steps(self, count: int, *, last_resort: bool) -> None:
        """Stop at the goal, at a failed QP, or if others can take over, in a cycle."""
        solver, outcome = self.solver, self.outcome
        earlier = [solver.points.copy()]
        while outcome.iterations < count:
            solver.feedback(self._state)
            result = solver.result()
            outcome.iterations += 1
            outcome.qp_iterations += result.qp_iterations
            outcome.preparation_time += result.preparation_time
            outcome.feedback_time += result.feedback_time
            if result.status is Status.FAILED:
                outcome.status, self.distance = Status.FAILED, np.inf
                outcome.reason = result.reason if last_resort else ""
                return
            moves = [np.abs(solver.points - points).max() for points in earlier]
            if self._has_converged(result.kkt, moves[0]):
                return
            if min(moves) < 1e-3 * moves[0] and not last_resort:
                return
            earlier = [solver.points.copy(), *earlier[:1]]
        outcome.reason = self._shortfall()

    def take_globalised_steps(self, workspace: Workspace) -> None:
        """Stop at the goal, or where no step helps."""
        solver, outcome = self.solver, self.outcome
        outcome.status, outcome.reason = Status.FAILED, self._hopeless()
        if outcome.reason:
            return
        start = time.perf_counter()
        kind = DampedSteps if isinstance(solver.method, Lpv) else LineSearch
        iteration = kind(solver, workspace, self._state)
        while not (outcome.reason or outcome.status is Status.SOLVED):
            outcome.iterations += 1
            self._advance(iteration)
        outcome.qp_iterations += workspace.newton.elastic.iterations
        outcome.feedback_time += iteration.qp_time
        outcome.preparation_time += time.perf_counter() - start - iteration.qp_time

    def _advance(self, iteration: Iteration) -> None:
        """Take a step. If the solve ends there, write the status, and the reason of any failure."""
        solver, outcome = self.solver, self.outcome
        finite = iteration.advance()
        kkt = solver.result().kkt
        feasible = max(kkt.dynamics, kkt.constraints) <= 100 * self.goal.tolerance
        if finite and self._has_converged(kkt, iteration.step_size if feasible else np.inf):
            return
        spent = outcome.iterations >= self.goal.max_iterations
        blocked = not finite or (not feasible and (iteration.infeasible or iteration.stuck))
        if blocked and not (iteration.nudged or spent):
            iteration.nudge()
        elif not finite:
            reason = diagnosis.not_finite(solver.linearisation, solver.data, self._state)
            outcome.reason = reason or "the model's numbers overflowed"
        elif blocked:
            outcome.reason = self._shortfall("no feasible plan was found from this guess")
        elif iteration.stuck or spent:
            cause = "no step makes progress, as at a kink of the model" if iteration.stuck else ""
            outcome.status, outcome.reason = Status.MAX_ITERATIONS, self._shortfall(cause)

    def _hopeless(self) -> str:
        """What no choice of steps can mend."""
        solver = self.solver
        return diagnosis.bad_numbers(solver.data, self._state) or diagnosis.crossed_bounds(
            solver.problem.sizes, Model.of(solver.linearisation.qp)
        )

    def _has_converged(self, kkt: KktResiduals, step_size: float) -> bool:
        """KKT residuals hold zero-order states fixed, so with those the step must be small too."""
        solver = self.solver
        distances = list(kkt) if self.goal.until == "kkt" else []
        if not distances or solver.auxiliary is not None or solver.chance_constraints is not None:
            distances.append(step_size)
        self.distance = np.max(distances)
        if self.distance <= self.goal.tolerance:
            self.outcome.status = Status.SOLVED
        return self.outcome.status is Status.SOLVED

    def _shortfall(self, cause: str = "") -> str:
        """Say how far the iterate of the last `result` is from the goal, and where."""
        model, goal = Model.of(self._truth.qp), self.goal
        cause = cause or f"no convergence in {self.outcome.iterations} iterations"
        what = "the largest KKT residual" if goal.until == "kkt" else "the last step"
        where = diagnosis.worst_residual(self.solver.problem.sizes, model, goal.tolerance)
        advice = _LPV_ADVICE if isinstance(self.solver.method, Lpv) else ""
        return f"{cause}: {where or f'{what} is {self.distance:.3g}'}{advice}"

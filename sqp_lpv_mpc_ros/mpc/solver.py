"""The one iteration behind SQP, LPV-MPC and their zero-order variants (Algorithms 1 and 2)."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..settings import unknown_name
from . import diagnosis
from .backends import make_backend
from .binding import Struct
from .convergence import Convergence, Goal, Steps
from .data import ProblemData, filled
from .linearisation import ITERATION_SOURCE, Linearisation
from .method import Lpv, Method, Sqp
from .problem import Problem
from .residual import Residual
from .result import KktResiduals, Result, Status
from .zero_order import AuxiliaryState, ChanceConstraints


class Solver:
    """Improves one iterate of a problem, a QP at a time.

    In real time: `prepare`, then `feedback` once the state is known, apply `inputs[0]`, `shift`.
    To convergence: `solve`. Between iterations you may change `data`, and also:

    - `method`: `Sqp()` or `Lpv(...)`. The iterate is kept.
    - `residual`, `chance_constraints`, `auxiliary`: each None or an object of that kind.
    - `resimulate`: after each QP, replace the states by a simulation of the nonlinear model.
    - `anchor_pull`: from 0 to 1, how far the anchors are moved towards the iterate.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method = Sqp(),  # noqa: B008 (frozen)
        *,
        backend: str = "riccati",
        qp_tolerance: float = 1e-9,
    ) -> None:
        if not 0.0 < qp_tolerance < 1.0:
            raise InputError(f"qp_tolerance must lie between 0 and 1, not {qp_tolerance}")
        sizes = problem.sizes
        self._own_states = np.zeros(sizes.states, dtype=np.intc)
        self.problem, self.method = problem, method
        self.data = ProblemData(problem)
        self.residual: Residual | None = None
        self.chance_constraints: ChanceConstraints | None = None
        self.auxiliary: AuxiliaryState | None = None
        self.resimulate = False
        self.anchor_pull = 0.0

        self.points = np.zeros((sizes.horizon + 1, sizes.variables))
        self.costates = np.zeros((sizes.horizon, sizes.states))
        self.multipliers = np.zeros((sizes.horizon + 1, sizes.rows))
        self.last_input = np.zeros(sizes.inputs)
        self.backoff = np.zeros_like(self.multipliers)
        self._states = self.points[:, : sizes.states]
        self._inputs = self.points[:-1, sizes.states :]
        self._state, self._first_state = np.zeros(sizes.states), self._states[0]

        # One builds the QP. The other evaluates iterates, always by true Jacobians.
        self.linearisation = Linearisation(problem, self.data, self.points, self.backoff)
        self._truth = Linearisation(
            problem, self.data, self.points, self.backoff, self.linearisation
        )
        self._residual_in_use: Residual | None = None
        self._library = self.linearisation.library
        self._kkt = np.zeros(4)
        self._stepping = self._iterate_struct(self.linearisation)
        self._evaluating = self._iterate_struct(self._truth)
        self._backend = make_backend(backend, self.linearisation.qp, qp_tolerance, self.points)
        self._convergence = Convergence(self, self._truth)
        self._reason: str | Callable[[], str] = "no iteration has run"
        self._initialised = self._prepared = False
        self._status, self._iterations, self._qp_iterations = Status.FAILED, 0, 0
        self._preparation_time = self._feedback_time = 0.0

    @property
    def method(self) -> Method:
        """The rule for each stage's matrices."""
        return self._method

    @method.setter
    def method(self, method: Method) -> None:
        if not isinstance(method, Sqp | Lpv):
            raise InputError(f"method must be Sqp() or Lpv(...), not {method!r}")
        states = range(self.problem.sizes.states)
        if isinstance(method, Lpv) and not all(index in states for index in method.own_states):
            raise InputError(f"own_states must be 0 to {states[-1]}, not {method.own_states}")
        self._method = method
        if isinstance(method, Lpv):
            self._own_states[:] = [index in method.own_states for index in states]

    @property
    def states(self) -> Array:
        """The iterate's N + 1 states: a view that later iterations overwrite."""
        return self._states

    @property
    def inputs(self) -> Array:
        """The iterate's N inputs: a view that later iterations overwrite."""
        return self._inputs

    def reset(self, states: ArrayLike, inputs: ArrayLike = 0.0) -> None:
        """Start again from this guess: one state and input for all stages, or one for each."""
        new_states = filled("states", states, self._states.shape).copy()
        new_inputs = filled("inputs", inputs, self._inputs.shape).copy()
        for array in (self.points, self.costates, self.multipliers, self.last_input, self.backoff):
            array[...] = 0.0
        self._states[:], self._inputs[:] = new_states, new_inputs
        self._state[:] = self._first_state
        self._initialised, self._prepared = True, False
        self._convergence.skip_full_steps = False

    def shift(self) -> None:
        """Move on by one step: each stage takes the next one's values, and the last repeats."""
        self._library.shift(self._stepping.pointer)
        self._prepared = False

    def prepare(self, state: ArrayLike | None = None) -> None:
        """Build the QP at the iterate. Anchors take `state`, or else its prediction, stage 0."""
        start = time.perf_counter()
        if state is not None:
            self._measure(state)
        if self.auxiliary is not None:
            self.auxiliary.propagate(self.points, self.data)
        self._bind_residual()
        embedding = self.method if isinstance(self.method, Lpv) else None
        if embedding is not None:
            self._place_anchors(embedding, self._first_state if state is None else self._state)
        self.linearisation.linearise(embedding, with_variance=self.chance_constraints is not None)
        if self.chance_constraints is not None:
            self.chance_constraints.propagate(self.linearisation, self.data, self.backoff)
        else:
            self.backoff.fill(0.0)
        self.linearisation.complete()
        self._backend.load(self.costates, self.multipliers)
        self._prepared = True
        self._preparation_time = time.perf_counter() - start

    def feedback(self, state: ArrayLike) -> Status:
        """Solve the prepared QP from `state` and take its step. A failure changes nothing."""
        if not self._prepared:
            self.prepare(state)
        start = time.perf_counter()
        self._measure(state)
        np.subtract(self._state, self._first_state, out=self.linearisation.qp.initial_step)
        self._status, self._qp_iterations = self._backend.solve()
        if self._status is not Status.FAILED:
            if not self._library.take_step(self._stepping.pointer):
                self._status = Status.FAILED
            elif self.resimulate:
                self.simulate()
        if self._status is not Status.SOLVED:
            self._reason = diagnosis.shortfall(
                self._status, self.linearisation, self.data, self._state
            )
        self._prepared, self._iterations = False, 1
        self._feedback_time = time.perf_counter() - start
        return self._status

    def result(self) -> Result:
        """Evaluate the iterate on the nonlinear problem. Call it after applying the input."""
        self._bind_residual()
        self._truth.linearise()
        cost, stage_cost = self._truth.complete(with_hessian=False)
        self._library.evaluate(self._evaluating.pointer)
        result = Result(
            self._status,
            self._states.copy(),
            self._inputs.copy(),
            cost + self._evaluating.members.slack_cost,
            stage_cost,
            KktResiduals(*self._kkt.tolist()),
            self._iterations,
            self._qp_iterations,
            self._preparation_time,
            self._feedback_time,
        )
        return result if self._status is Status.SOLVED else result.because(self._reason)

    @property
    def defects(self) -> Array:
        """f(x_i, u_i) - x_(i+1) for each stage, as of the last `result`."""
        return self._truth.qp.defects

    def step(self, state: ArrayLike) -> Result:
        """One whole iteration from `state`."""
        self.prepare(state)
        self.feedback(state)
        return self.result()

    def solve(
        self,
        state: ArrayLike,
        *,
        until: Literal["kkt", "scheduling"] | None = None,
        tolerance: float = 1e-6,
        max_iterations: int = 500,
        steps: Steps = "auto",
    ) -> Result:
        """Iterate until the KKT residuals, or the change in the scheduling sequence, are small.

        By default SQP uses the first test. LPV-MPC uses the second, since it converges to a
        feasible point that need not be a KKT point (Lemma 2).

        `steps="full"` takes the paper's full Gauss-Newton steps. `"globalised"` takes the exact
        Hessian with a line search, or for LPV-MPC with a damped step, and survives an infeasible
        QP. `"auto"` takes full steps and globalised ones if 100 of those do not converge.
        """
        until = until or ("scheduling" if isinstance(self.method, Lpv) else "kkt")
        if until not in ("kkt", "scheduling") or max_iterations < 1:
            raise InputError("solve needs until='kkt' or 'scheduling', and at least one iteration")
        if steps not in get_args(Steps):
            raise InputError(unknown_name("kind of steps", str(steps), get_args(Steps)))
        self._measure(state)
        goal = Goal(until, tolerance, max_iterations)
        outcome = self._convergence.run(self, self._state.copy(), goal, steps)
        self._status, self._reason, self._prepared = outcome.status, outcome.reason, False
        self._iterations, self._qp_iterations = outcome.iterations, outcome.qp_iterations
        self._preparation_time = outcome.preparation_time
        self._feedback_time = outcome.feedback_time
        return self.result()

    def simulate(self) -> None:
        """Replace the states after the first by those that the inputs really give."""
        self._bind_residual()
        if self.residual is None:
            self._truth.dynamics.simulate(self.points)
            return
        # A residual model only runs on all stages at once. Each pass makes one more stage exact.
        for _ in range(self.problem.horizon):
            self._truth.linearise()
            self._states[1:] += self._truth.qp.defects

    def _measure(self, state: ArrayLike) -> None:
        if not (isinstance(state, np.ndarray) and state.shape == self._state.shape):
            state = filled("the state", state, self._state.shape)
        if not self._initialised:
            if not self.points.any():  # the caller wrote no guess of their own
                self.reset(state)
            self._initialised = True
        self._state[:] = state

    def _place_anchors(self, embedding: Lpv, state: Array) -> None:
        anchors = self.linearisation.anchors
        embedding.anchor.place(anchors, self.points, state, self.last_input)
        self._stepping.members.anchor_pull = self.anchor_pull
        self._library.pull_anchors(self._stepping.pointer)

    def _bind_residual(self) -> None:
        if self.residual is not self._residual_in_use:
            self.linearisation.use_residual(self.residual)
            self._truth.use_residual(self.residual)
            self._residual_in_use = self.residual

    def _iterate_struct(self, linearisation: Linearisation) -> Struct:
        return Struct(
            ITERATION_SOURCE,
            "iterate",
            qp=linearisation.qp.struct,
            points=self.points,
            costates=self.costates,
            multipliers=self.multipliers,
            state=self._state,
            last_input=self.last_input,
            anchors=linearisation.anchors,
            own_states=self._own_states,
            kkt=self._kkt,
        )

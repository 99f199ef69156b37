"""One plan, kept up to date by real-time iteration."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mpc import Result, Solver, Sqp, Status
from ...user_code import blamed_on
from ..commands import Setpoint
from ..track import Track
from ..vehicle import VELOCITIES, State
from ..vehicle.car import Car
from .anchor_guard import AnchorGuard
from .assembly import Assembly, formulation_for
from .embedding import method
from .horizon import CORRIDOR
from .learner import Learner, PredictionError
from .residuals import Sample
from .settings import MpccSettings, term_name
from .terms import RACING_TERMS, Term
from .warm_start import centre_line_guess, extend_shifted, slowed_to

_FIRST_ITERATIONS = 8
_ITERATE = ("points", "costates", "multipliers", "last_input")


class Planner:
    """The owner of the solver: it alone changes the iterate, the method and the residual model.

    Its problem has `terms`, and then those that the settings name. Each method that may run a
    user's code catches what that raises, keeps it in `error`, and fails as a QP does.
    """

    def __init__(
        self,
        settings: MpccSettings,
        track: Track,
        car: Car,
        *,
        load_files: bool,
        terms: Sequence[type[Term]] = RACING_TERMS,
    ) -> None:
        self._settings, self._track, self._car = settings, track, car
        formulation = formulation_for(settings, car, (*terms, *settings.load_terms()))
        self.solver = solver = Solver(
            formulation.problem,
            method(settings),
            backend=settings.backend,
            qp_tolerance=settings.qp_tolerance,
        )
        self._assembly = Assembly(formulation, solver.data, solver.points, settings, track, car)
        self._guard = AnchorGuard(car, settings.period)
        self._corridor = formulation.rows.get(CORRIDOR)
        tightened = [] if self._corridor is None else [self._corridor]
        self.learner = Learner(
            settings, solver.problem, load_files=load_files, rows=tightened, car=car
        )
        self.error = ""
        self.speed_limit = math.inf  # m/s; the plan comes down to it gradually
        self._prepared = False

        # Some back ends compile at their first QP, which must not be in a race.
        self.start(np.append(track.start_pose, np.zeros(len(State) - State.VX)))
        with blamed_on("a term's update"):
            self._assembly.update(0.0, (0.0, 0.0))
        self.has_plan = False

    @property
    def first_state(self) -> Array:
        """Where the plan starts. The next iteration overwrites it."""
        return self.solver.states[0]

    @property
    def first_input(self) -> list[float]:
        """The rates with which the plan starts."""
        return self.solver.inputs[0].tolist()

    @property
    def anchor_pull(self) -> float:
        """How far the anchor guard moves the anchors towards the iterate, from 0 to 1."""
        return self.solver.anchor_pull

    @property
    def backoff(self) -> Array:
        """By how much uncertainty narrows each side of the corridor, for each stage."""
        if self._corridor is None:
            return np.zeros(len(self.solver.states))
        return self.solver.backoff[:, self._corridor]

    @property
    def corridor(self) -> tuple[Array, Array] | None:
        """The bounds on each stage's distance to the left of the centre line, if it has any."""
        return None if self._corridor is None else self._assembly.horizon.bounds(CORRIDOR)

    @property
    def drift(self) -> Array | None:
        """What the residual model adds to the velocities' rates of change, at the first stage."""
        linearisation = self.solver.linearisation
        if not (self.has_plan and self._prepared and linearisation.residual):
            return None
        error = linearisation.residual_matrix[VELOCITIES].dot(linearisation.residual.values[0])
        return error / self._settings.period if math.isfinite(sum(error.tolist())) else None

    @property
    def drifts(self) -> Array:
        """`drift`, when there is one, for each stage but the last."""
        linearisation = self.solver.linearisation
        assert linearisation.residual is not None
        values = linearisation.residual.values[: self._settings.horizon]
        return values @ linearisation.residual_matrix[VELOCITIES].T / self._settings.period

    @property
    def top_speed(self) -> float:
        """The lowest speed limit. A GP that knows little allows from half of `vx_max` to all."""
        settings, speed = self._settings, min(self.speed_limit, self._settings.limits.vx_max)
        if settings.choices.gp and not settings.adapt:
            speed = min(speed, (1 + self.learner.experience) / 2 * settings.limits.vx_max)
        return speed

    def term(self, kind: type[Term]) -> Any:
        """The working instance of a term."""
        if (term := self._assembly.terms.get(term_name(kind.__name__))) is None:
            raise InputError(f"the controller has no term {kind.__name__}")
        return term

    def configure(self, settings: MpccSettings) -> None:
        """Take up the live settings, or raise `InputError`. The plan is kept."""
        self._assembly.configure(settings, self._car)
        self._settings, self.solver.method = settings, method(settings)
        self.learner.configure(settings)
        if not self.learner.trust.applies:
            self.learner.follow(self._car)
        if not self._guarding:
            self.solver.anchor_pull = 0.0

    def set_car(self, car: Car, settings: MpccSettings | None = None) -> None:
        """Take up other values of the car's parameters, and `settings` of the same algorithm."""
        if type(car) is not type(self._car):
            raise InputError("the vehicle model is compiled in; only its parameters can change")
        settings = settings or self._settings
        self._assembly.configure(settings, car)
        self.learner.configure(settings)
        self._settings, self._car, self._guard = settings, car, AnchorGuard(car, settings.period)

    def start(self, state: Array, time: float = 0.0) -> None:
        """Make a first plan from `state`. It is the nominal SQP's, whatever the algorithm."""
        solver, chosen = self.solver, self.solver.method
        guess = centre_line_guess(state, self._track, self._settings)
        solver.reset(*guess)
        setpoint, speed = (state[State.TORQUE], state[State.STEER]), self._cautious_speed()
        solver.method, solver.residual, solver.chance_constraints = Sqp(), None, None
        for _ in range(_FIRST_ITERATIONS):
            self._build_qp(time, setpoint, speed)
            if self.feedback(state) is Status.FAILED:
                solver.reset(*guess)
                break
        solver.method, solver.anchor_pull, self.has_plan = chosen, 0.0, True

    def slow_to(self, state: Array) -> None:
        """Keep the plan's path for a car that has been braked, or else drop the plan."""
        if slower := slowed_to(state, self.solver.states, self.solver.inputs, self._car):
            self.solver.reset(*slower)
        else:
            self.drop_plan()

    def adopt(self, states: Array, inputs: Array) -> None:
        """Take a plan that was made elsewhere, and keep the warm start of the QP."""
        self.solver.states[:], self.solver.inputs[:], self.has_plan = states, inputs, True

    def drop_plan(self) -> None:
        """Give up the plan, so that `start` must make a new one."""
        self.has_plan = False

    def shift(self) -> None:
        """Move the plan on by one period."""
        self.solver.shift()
        extend_shifted(self.solver.states, self._track)

    def forget_multipliers(self) -> None:
        """Keep the plan, but drop the warm start of the QP."""
        self.solver.reset(self.solver.states, self.solver.inputs)

    def prepare(self, torque: float, steer: float, time: float = 0.0) -> None:
        """Build the next QP, whose first stage acts at `time` and starts from this set-point."""
        solver, learning = self.solver, self._settings.choices.gp and self.learner.trust.applies
        solver.residual = self.learner.residual if learning else None
        solver.chance_constraints = self.learner.chance_constraints if learning else None
        self._build_qp(time, (torque, steer), self._cautious_speed())

    def feedback(self, state: Array) -> Status:
        """Solve the prepared QP."""
        return self.solver.feedback(state) if self._prepared else Status.FAILED

    def evaluate(self) -> Result | None:
        """The new plan and its quality on the nonlinear model, unless it is not finite."""
        try:
            result = self.solver.result()
        except Exception as error:
            self.error = _describe(error)
            return None
        if not math.isfinite(result.cost + result.kkt.dynamics):
            return None
        if residual := self.solver.linearisation.residual:
            self.learner.assess(residual.variances)
        if self._guarding:
            self.solver.anchor_pull = self._guard.next_pull(self.anchor_pull, self.solver.defects)
        return result

    judge = evaluate  # its name in 0.1.0

    def learn(self, sample: Sample) -> PredictionError | None:
        """Show the residual model a sample."""
        try:
            return self.learner.learn(sample)
        except Exception as error:
            self.error = _describe(error)
            return None

    def snapshot(self) -> dict[str, Any]:
        """All that the next QP depends on."""
        return {
            "has_plan": self.has_plan,
            "guard": self.anchor_pull,
            "gp": self.learner.snapshot(),
            "trust": self.learner.trust.snapshot(),
            "terms": self._assembly.snapshot(),
            **{name: getattr(self.solver, name) for name in _ITERATE},
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to what `snapshot` gave. A plan with another horizon or other rows is dropped."""
        self.learner.restore(snapshot["gp"])
        self.learner.trust.restore(snapshot.get("trust"))
        self._assembly.restore(snapshot.get("terms", {}))
        self.solver.anchor_pull = float(snapshot["guard"]) if self._guarding else 0.0
        self.has_plan = snapshot["has_plan"] and all(
            snapshot[name].shape == getattr(self.solver, name).shape for name in _ITERATE
        )
        for name in _ITERATE if self.has_plan else ():
            if not np.isfinite(snapshot[name]).all():
                raise ValueError("its plan is not finite")
            getattr(self.solver, name)[...] = snapshot[name]

    @property
    def _guarding(self) -> bool:
        return self._settings.choices.lpv and self._settings.lpv.guard

    def _cautious_speed(self) -> float | None:
        settings, speed = self._settings, self.top_speed
        return self._assembly.horizon.eased(speed) if speed < settings.limits.vx_max else None

    def _build_qp(self, time: float, setpoint: Setpoint, speed: float | None) -> None:
        try:
            self._assembly.update(time, setpoint)
            if speed is not None:
                self._assembly.horizon.limit_speed(speed)
            self.solver.prepare()
            self._prepared, self.error = True, ""
        except Exception as error:
            self._prepared, self.error = False, _describe(error)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"

"""One plan, kept up to date by real-time iteration, and mended when a QP fails."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array
from ...mpc import Lpv, Result, Sqp, Status
from ..track import Track
from ..vehicle import VELOCITIES, State
from ..vehicle.car import Car
from .anchor_guard import Guard
from .contouring import CORRIDOR_ROW, Contouring
from .learner import Learner, Surprise
from .residuals import Sample
from .settings import MpccSettings

_FIRST_ITERATIONS = 8
_ITERATE = ("points", "costates", "multipliers", "last_input")


class Planner:
    """Each method that may run a user's model catches what it raises, and fails like a QP."""

    def __init__(self, settings: MpccSettings, track: Track, car: Car, *, load_files: bool) -> None:
        self._settings = settings
        self._contouring = Contouring(settings, track, car)
        self._guard = Guard(car, settings.period)
        self.solver = self._contouring.solver
        self.learner = Learner(settings, self.solver.problem, load_files=load_files)
        # Some back ends compile at their first QP, which must not be in a race.
        self.start(np.append(track.start_pose, np.zeros(len(State) - State.VX)))
        self.has_plan = False
        self.error = ""  # the last exception
        self._prepared = False

    @property
    def backoff(self) -> Array:
        """By how much uncertainty narrows each side of the corridor, for each stage."""
        return self.solver.backoff[:, CORRIDOR_ROW]

    @property
    def drift(self) -> Array | None:
        """What the residual model adds to the velocities' rates of change, at the first stage."""
        linearisation = self.solver.linearisation
        if not (self.has_plan and self._prepared and linearisation.residual):
            return None
        error = linearisation.residual_matrix[VELOCITIES] @ linearisation.residual.values[0]
        return error / self._settings.period if np.isfinite(error).all() else None

    @property
    def _learning(self) -> bool:
        return self._settings.algorithm.startswith("gp")

    @property
    def _speed_share(self) -> float:
        return (1 + self.learner.experience) / 2 if self._learning else 1.0

    @property
    def _guarding(self) -> bool:
        return self._settings.lpv.guard and isinstance(self.solver.method, Lpv)

    def configure(self, settings: MpccSettings) -> None:
        """Take up the live settings. The plan is kept."""
        self._settings = settings
        self._contouring.configure(settings)
        self.learner.configure(settings)
        if not self._guarding:
            self.solver.anchor_pull = 0.0

    def start(self, state: Array) -> None:
        """Make a first plan from `state`. It is the nominal SQP's, whatever the algorithm."""
        solver, chosen = self.solver, self.solver.method
        self._contouring.guess(state)
        self._contouring.hold_back(self._speed_share)
        self._contouring.admit(state[State.TORQUE], state[State.STEER])
        solver.method, solver.residual, solver.chance_constraints = Sqp(), None, None
        for _ in range(_FIRST_ITERATIONS):
            self._contouring.follow_plan()
            if solver.feedback(state) is Status.FAILED:
                self._contouring.guess(state)
                break
        solver.method, solver.anchor_pull, self.has_plan = chosen, 0.0, True

    def shift(self) -> None:
        """Move the plan on by one period."""
        self._contouring.shift()

    def forget_multipliers(self) -> None:
        """Keep the plan, but drop the warm start of the QP."""
        self.solver.reset(self.solver.states, self.solver.inputs)

    def prepare(self, torque: float, steer: float) -> None:
        """Build the next QP, which will start from this set-point."""
        solver, learning = self.solver, self._learning
        solver.residual = self.learner.residual if learning else None
        solver.chance_constraints = self.learner.chance_constraints if learning else None
        self._contouring.hold_back(self._speed_share)
        self._contouring.admit(torque, steer)
        self._contouring.follow_plan()
        try:
            solver.prepare()
            self._prepared, self.error = True, ""
        except Exception as error:
            self._prepared, self.error = False, f"{type(error).__name__}: {error}"

    def feedback(self, state: Array) -> Status:
        """Solve the prepared QP."""
        return self.solver.feedback(state) if self._prepared else Status.FAILED

    def judge(self) -> Result | None:
        """The new plan and its quality on the nonlinear model, unless it is not finite."""
        try:
            result = self.solver.result()
        except Exception as error:
            self.error = f"{type(error).__name__}: {error}"
            return None
        if not np.isfinite(result.cost + result.kkt.dynamics):
            return None
        if self._guarding:
            self.solver.anchor_pull = self._guard.next_pull(
                self.solver.anchor_pull, self.solver.defects
            )
        return result

    def learn(self, sample: Sample) -> Surprise | None:
        """Show the residual model a sample."""
        try:
            return self.learner.learn(sample)
        except Exception as error:
            self.error = f"{type(error).__name__}: {error}"
            return None

    def snapshot(self) -> dict[str, Any]:
        """All that the next QP depends on."""
        return {
            "has_plan": self.has_plan,
            "guard": self.solver.anchor_pull,
            "gp": self.learner.snapshot(),
            **{name: getattr(self.solver, name) for name in _ITERATE},
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to what `snapshot` gave. A plan with another horizon is dropped."""
        self.learner.restore(snapshot["gp"])
        self.solver.anchor_pull = float(snapshot["guard"]) if self._guarding else 0.0
        self.has_plan = (
            snapshot["has_plan"] and snapshot["points"].shape == self.solver.points.shape
        )
        for name in _ITERATE if self.has_plan else ():
            if not np.isfinite(snapshot[name]).all():
                raise ValueError("its plan is not finite")
            getattr(self.solver, name)[...] = snapshot[name]

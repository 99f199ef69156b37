"""The predictive safety filter: a controller that passes on a driver's commands while it can."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...mpc import Result, Status
from ..commands import Command, Setpoint
from ..controller import Controller
from ..controller.refusals import MAX_FAILURES, SOLVER_FAILED
from ..controller.settings import MpccSettings
from ..controller.terms.corridor import Corridor
from ..track import Track
from ..vehicle import State
from ..vehicle.car import Car
from .backup import SETPOINT, Backup, BackupPlanner, Note
from .least_change import LeastChange

# Why a proposal was changed. These names are in messages and traces.
TRACK, SPEED, MARGIN, SOLVER, NO_PROPOSAL = "track", "speed", "margin", "solver", "no_proposal"

_ITERATIONS = 3


class Intervention(NamedTuple):
    """What the filter made of one tick's proposal. Without a `reason` it passed."""

    proposal: Setpoint | None = None
    setpoint: Setpoint = (0.0, 0.0)  # at the end of the command's ramp
    reason: str = ""
    margin: float = math.nan  # m that the backup plan keeps beyond the required gap


class SafetyFilter(Controller):
    """A controller for a driver. Each tick, call `propose` before `command`.

    A proposal passes if a backup plan after it keeps the car on the track, on the nonlinear model.
    Otherwise the solver finds the nearest command that has such a plan, and that is checked in the
    same way. The checked plan is the next tick's first guess, and the gate's stop plan.
    """

    def __init__(
        self, settings: MpccSettings, track: Track, car: Car, load_files: bool = True
    ) -> None:
        self.intervention = Intervention()  # of the last tick
        self._backups = BackupPlanner(settings, track, car)
        self._proposal: Setpoint | None = None
        self._chosen: Backup | None = None
        self._configured: object = None
        super().__init__(settings, track, car, load_files, terms=(Corridor, LeastChange))
        self._cost = self.term(LeastChange)

    def propose(self, proposal: Setpoint | None) -> None:
        """The torque and steer that the driver wants next. Without finite ones the car brakes."""
        finite = proposal is not None and all(map(math.isfinite, proposal))
        self._proposal = proposal if finite else None

    def _solve(self) -> str:
        state = self._predictor.state
        lowest, highest = self._reachable()
        wanted = self._wanted(lowest, highest)
        self._limit_speed()
        fastest = self._backups.torque_towards(self._planner.top_speed, state[State.VX])
        # More torque than the driver's is never an answer.
        highest = max(min(wanted[0], fastest), lowest[0]), highest[1]
        self._read_residual_model()
        guide = self.solver.states.copy() if self._planner.has_plan else None
        plan, reason = self._search((highest[0], wanted[1]), lowest, highest, guide)
        if self._proposal is None:
            reason = NO_PROPOSAL
        elif plan.first == wanted:
            reason = ""
        self._adopt(plan)
        self._chosen = plan
        self.intervention = Intervention(self._proposal, plan.first, reason, plan.margin)
        if self._failures + (self._status is Status.FAILED) >= MAX_FAILURES:
            return f"{SOLVER_FAILED} {self._planner.error}".strip()
        return ""

    def _reachable(self) -> tuple[Setpoint, Setpoint]:
        if self._configured is not self.adapted:
            self._backups.configure(self.adapted.settings, self.car, self._actuators)
            self._configured = self.adapted
        return self._backups.reachable(self._predictor.state)

    def _wanted(self, lowest: Setpoint, highest: Setpoint) -> Setpoint:
        """The proposal, as far as the actuators can follow it in one period."""
        braking = lowest[0], self._predictor.state[State.STEER]
        return _clipped(self._proposal or braking, lowest, highest)

    def _search(
        self, wanted: Setpoint, lowest: Setpoint, highest: Setpoint, guide: Array | None
    ) -> tuple[Backup, str]:
        """The plan to drive, and the reason to give if it does not begin with the proposal."""
        backups, state = self._backups, self._predictor.state
        plan = unchanged = backups.after(state, wanted, guide)
        (torque, steer), tried = state[SETPOINT].tolist(), []
        for _ in range(_ITERATIONS):
            self._adopt(plan)
            self._cost.aim(wanted, lowest, highest, plan)
            self._planner.prepare(torque, steer, self._now + self._delay)
            self._status = self._planner.feedback(state)
            if self._status is Status.FAILED:
                return self._stop(lowest[0], guide), SOLVER
            solution = self.solver.states
            if (plan := backups.after(state, wanted, solution)).safe:
                return plan, SPEED
            if unchanged.safe:
                return unchanged, SPEED
            first = _clipped(solution[1, SETPOINT].tolist(), lowest, highest)
            if (plan := backups.after(state, first, solution)).safe:
                return plan, TRACK
            tried.append(plan)
        tried += [backups.at_once(state, highest[0], path) for path in (guide, None)]
        plan = min(tried, key=lambda each: each.shortfall)
        if plan.free_way < backups.stopping_distance(state[State.VX]):
            plan = backups.at_once(state, lowest[0], plan.states)
        return plan, TRACK if plan.safe else MARGIN

    def _stop(self, torque: float, guide: Array | None) -> Backup:
        """Brake along the last checked plan, or along the track's middle if that is better."""
        state = self._predictor.state
        plans = (self._backups.at_once(state, torque, path) for path in (guide, None))
        return min(plans, key=lambda each: each.shortfall)

    def _read_residual_model(self) -> None:
        """Take its mean and its back-off along the last plan, from the QP that `prepare` built."""
        planner, backups = self._planner, self._backups
        if self.settings.choices.gp and planner.drift is not None:
            backups.drift[:-1], backups.backoff[:] = planner.drifts, planner.backoff
        else:
            backups.drift[:] = backups.backoff[:] = 0.0

    def _adopt(self, plan: Backup) -> None:
        rates = np.diff(plan.states[:, State.TORQUE :], axis=0) * self.settings.rate
        self._planner.adopt(plan.states, rates)

    def _choose_command(self, may_drive: bool, refusal: str) -> Command:
        self._driving = may_drive and not refusal
        proposal, self._proposal = self._proposal, None
        if not self._driving:
            self.intervention = Intervention(proposal)
            self._sent.add(command := Command(self._now, refusal=refusal))
            return command
        torque, steer = self._predictor.state[SETPOINT].tolist()
        (last_torque, last_steer), period = self.intervention.setpoint, self.settings.period
        rates = (last_torque - torque) / period, (last_steer - steer) / period
        self._sent.add(ramp := Command(self._now, torque, steer, *rates, period))
        return ramp if self._actuators.ideal else self._actuators.command_for(ramp)

    def _rejoin(self) -> None:
        """Each tick's plan starts from the car's state, so an override needs no mending."""

    def _plan_stop(self, result: Result | None) -> None:
        plan, self._stop_plan = self._chosen, None
        if self._driving and plan is not None:
            way, brakes = plan.notes[:, Note.DISTANCE], plan.notes[:, Note.BRAKE]
            self._stop_plan = self._stop_planner.along(self._now, plan.states, way, brakes)

    def _advance_plan(self, *, solved: bool) -> None:
        if self._located and not solved:
            self._planner.forget_multipliers()
        if self._driving:
            self._planner.shift()

    def _prepare_qp(self, ticks_ahead: int = 1) -> None:
        """The QP waits for the proposal. Only a residual model needs one in advance."""
        if self.settings.choices.gp or self._planner.drift is not None:
            super()._prepare_qp(ticks_ahead)


def controller_for(
    settings: MpccSettings, track: Track, car: Car, load_files: bool = True
) -> Controller:
    """The safety filter if the settings name a driver, and otherwise the racing controller."""
    return (SafetyFilter if settings.driver else Controller)(settings, track, car, load_files)


def _clipped(setpoint: Setpoint | list[float], lowest: Setpoint, highest: Setpoint) -> Setpoint:
    torque, steer = setpoint
    return (
        float(min(max(torque, lowest[0]), highest[0])),
        float(min(max(steer, lowest[1]), highest[1])),
    )

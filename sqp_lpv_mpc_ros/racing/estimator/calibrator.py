"""Calibrates a car while it drives, and decides which motion may teach it."""

from __future__ import annotations

import math
import statistics
from collections import deque

import numpy as np

from ...arrays import Array
from ..calibration import DELAY, Calibration
from ..commands import Command
from ..vehicle import State
from ..vehicle.car import Car
from .disturbances import Disturbances
from .parameter_filter import DISTURBANCES, ParameterFilter
from .pose_noise import PoseNoise
from .settings import EstimatorSettings
from .unknowns import FACTORS, NAMES, unknowns_of

_SLOWEST = 1.2  # blend speeds, below which the model is not meant to be right
_LONGEST_GAP = 0.12  # s without a pose, after which the motion starts anew
_LONGEST_COAST = 0.3  # s
_COMMANDS_EXPIRE = 0.1  # s after the end of the last ramp
_PROBATION = 0.25  # s of calm motion after a start, before it teaches anything
_FIRST_VELOCITIES = 0.02  # s at full grip, by which the velocities of a start may be wrong
_CHECKPOINT = 0.1  # s between checkpoints
_POSE_GATE = 40.0  # chi-square with three degrees of freedom
_PERSISTENT = 1.5  # s of interference after which it is the car that has changed
_LEARNER_DISTURBANCE = 0.015  # of the grip, at most
_POSITION_BLUR, _YAW_BLUR = 0.002, 0.006  # s^2, from an acceleration to the error of a pose
# Factors on the usual drift. Tyres and batteries are changed while a car is parked.
_DRIFT_PER_SURPRISE, _LARGEST_DRIFT, _PARKED_DRIFT = 3e5, 100.0, 20.0
_WORKING_SLOPE = 0.4  # d log(force) / d log(B) of a tyre at about 85 % of its peak
_HANDOVERS, _LONGEST_HANDOVER = 31, 0.1  # how many are kept, and s
_REPORT_PERIOD = 0.1  # s

# Rows that take the unknowns to each axle's log side force, and to delay + steer_lag.
_ERRORS = np.array(
    [
        [weights.get(name, 0.0) for name in NAMES]
        for weights in (
            {"Df": 1.0, "Bf": _WORKING_SLOPE},
            {"Dr": 1.0, "Br": _WORKING_SLOPE},
            {DELAY: 1.0, "steer_lag": 1.0},
        )
    ]
)


class Calibrator:
    """Estimates a car's parameters, its delay and its lags from poses and applied commands.

    It learns only from a car that is driven forwards and seen. A sudden force, as from a wall or a
    hand, undoes the last 0.3 s and pauses it. Prediction errors that grow widen its uncertainty.

    It runs two filters. The tracker follows each pose, and gives the motion and the disturbances.
    That would fit a real car's parameters to its vibrations. So the learner, whose estimates are
    reported, takes those for noise of the poses, and fits what the car does over longer times.
    """

    def __init__(self, settings: EstimatorSettings, car: Car) -> None:
        self._car, self._disturbances = car, Disturbances(car)
        self._unknowns = unknowns_of(car, settings.command_delay)
        self._noise = PoseNoise(settings)
        noise = self._noise.deviations
        self._filters = [ParameterFilter(car, self._unknowns, noise) for _ in range(2)]
        self._tracker, self._learner = self._filters
        self._grip = np.array(car.grip)
        self._tracker.disturbance[:] = self._disturbances.deviations
        self._tune_learner()
        self._variances = self._tracker.covariance.diagonal()[DISTURBANCES]
        limits = [car.declarations().get(name) for name in NAMES]
        self._limits = np.array([(n.low, n.high) if n else (0, np.inf) for n in limits]).T
        self._handovers: deque[float] = deque(maxlen=_HANDOVERS)
        self._interference = 0.0  # s of driving for which it has gone on
        self.forget_time()

    def forget_time(self) -> None:
        """The clock has jumped, or the inputs have paused. What is known of the car is kept."""
        self._running = self._learning = False
        self._time = self._driven_until = self._checkpoint_time = self._report_time = -math.inf
        self._calm_from = math.inf
        self._requested = self._applied = Command(-math.inf)

    def add_request(self, command: Command) -> None:
        """Take a command as the controller stamped it, to time its way to the radio."""
        self._requested = command
        self._time_handover()

    def add_command(self, command: Command) -> None:
        """Take a command as it was applied."""
        for each in self._filters:
            each.add_command(command)
        if any(command[1:5]):  # a disarmed car is sent neutral, however it is moved
            self._driven_until = command.stamp + command.duration + _COMMANDS_EXPIRE
        if command[3:5] != self._applied[3:5]:
            self._applied = command
            self._time_handover()

    def add_pose(
        self, time: float, pose: tuple[float, ...], timing_noise: float, motion: Array
    ) -> None:
        """Take a pose that is believed. `motion` is a rough state at that time, to start from."""
        elapsed = time - self._time if self._time > -math.inf else 0.0
        if elapsed < 0.0:
            return
        self._time = time
        if self._noise.add(pose):
            self._tracker.pose_noise[:] = self._noise.deviations
            self._tune_learner()
        if elapsed > _LONGEST_GAP or not self._running:
            spread = np.append(2 * self._noise.deviations, _FIRST_VELOCITIES * self._grip)
            for each in self._filters:
                each.start(time, np.append(pose, motion[State.VX :]), spread)
            self._running, self._calm_from = True, time + _PROBATION
        driven = time < self._driven_until
        moving = driven and self._tracker.mean[State.VX] > _SLOWEST * self._car.blend_speed
        self._learning = bool(moving and time >= self._calm_from)
        if moving:
            drift = min(1.0 + _DRIFT_PER_SURPRISE * self._disturbances.surprise, _LARGEST_DRIFT)
        else:
            drift = 1.0 if driven else _PARKED_DRIFT
        if self._learning and time >= self._checkpoint_time + _CHECKPOINT:
            for each in self._filters:
                each.checkpoint()
            self._tune_learner()
            self._checkpoint_time = time
        step = time, pose, timing_noise, drift * elapsed, self._learning
        distance = self._tracker.add_pose(*step)
        if not math.isfinite(self._learner.add_pose(*step)):
            distance = math.inf
        if moving:
            self._watch(min(elapsed, _LONGEST_GAP), distance)
        else:
            self._running, self._checkpoint_time = distance < _POSE_GATE, -math.inf
            for each in self._filters:
                each.drop_checkpoints()

    def motion(self, now: float) -> list[float] | None:
        """The calibrated model's motion at `now`, unless it does not follow the car at present."""
        if self._running and self._learning and now - self._time <= _LONGEST_COAST:
            return self._tracker.motion(now)
        return None

    def report(self, now: float) -> Calibration | None:
        """The `calibration`, ten times a second, and otherwise None."""
        if now < self._report_time + 0.99 * _REPORT_PERIOD:
            return None
        self._report_time = now
        return self.calibration(now)

    def calibration(self, now: float) -> Calibration:
        """All that is known of the car."""
        covariance = self._learner.spread
        values = np.clip(self._unknowns.values(self._learner.estimates), *self._limits)
        deviations = np.sqrt(covariance.diagonal())
        deviations[: len(FACTORS)] *= values[: len(FACTORS)]
        return Calibration(
            now,
            dict(zip(NAMES, values.tolist(), strict=True)),
            dict(zip(NAMES, deviations.tolist(), strict=True)),
            statistics.median(self._handovers or (0.0,)),
            *self._errors(),
            self._disturbances.size,
            self._learning and now - self._time <= _LONGEST_GAP,
        )

    def _errors(self) -> tuple[float, float]:
        """The deviations of the less known axle's grip, and of delay + steer_lag."""
        front, rear, timing = (_ERRORS @ self._learner.spread * _ERRORS).sum(axis=1).tolist()
        return math.sqrt(max(front, rear)), math.sqrt(timing)

    def _tune_learner(self) -> None:
        """Take what the disturbances do to a pose in a moment as noise of the pose."""
        found, self._grip_error = self._tracker.disturbance, self._errors()[0]
        along, across, turning = found.tolist()
        blur = np.array((*[_POSITION_BLUR * max(along, across)] * 2, _YAW_BLUR * turning))
        np.maximum(self._noise.deviations, blur, out=self._learner.pose_noise)
        # The filter's linearisation errs by the square of its error. Without that term it would
        # be sure of a wrong grip before it has found a long lag.
        shares = np.minimum(found / self._grip, _LEARNER_DISTURBANCE)
        shares[1:] += self._grip_error**2
        self._learner.disturbance[:] = shares * self._grip

    def _time_handover(self) -> None:
        """The two topics arrive in either order, and a ramp is known again by its rates."""
        requested, applied = self._requested, self._applied
        handover = applied.stamp - requested.stamp
        if requested[3:5] == applied[3:5] != (0.0, 0.0) and 0.0 <= handover < _LONGEST_HANDOVER:
            self._handovers.append(handover)

    def _watch(self, elapsed: float, distance: float) -> None:
        """Judge the disturbances of a moving car: are they noise, a change, or interference?"""
        state, disturbances = self._tracker.mean.tolist(), self._disturbances
        found, patient = state[DISTURBANCES], self._interference < _PERSISTENT
        foreign = not distance < _POSE_GATE or disturbances.are_foreign(
            found, state, self._grip_error
        )
        if distance < _POSE_GATE:
            usual = not patient or (self._learning and not foreign)
            disturbances.observe(elapsed, found, self._variances.tolist(), usual=usual)
        else:
            disturbances.widen(elapsed)
        self._tracker.disturbance[:] = disturbances.deviations
        self._interference = max(self._interference + (-elapsed if self._learning else elapsed), 0)
        if self._interference >= _PERSISTENT and not self._learning:
            self._interference = 2 * _PERSISTENT  # time to learn the changed car
        if foreign and (patient or not distance < math.inf):
            for each in self._filters:
                each.roll_back()
            self._calm_from, self._learning = self._time + _PROBATION, False
            self._running = distance < _POSE_GATE

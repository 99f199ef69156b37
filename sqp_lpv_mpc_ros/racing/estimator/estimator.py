"""The extended Kalman filter, and what it does when its inputs misbehave."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..calibration import Calibration
from ..commands import Command
from ..estimate import Estimate, Quality
from ..vehicle import MOTION_SIZE, VELOCITIES, State, wrap_angle
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from .calibrator import Calibrator
from .frame_clock import FrameClock
from .measurements import GyroWatch, Pose, PoseMeasurement, SensorMeasurement, pose_difference
from .process import Belief, Process
from .settings import EstimatorSettings

_Measurement = PoseMeasurement | SensorMeasurement

_LARGEST_LEAD = 0.05  # s; a stamp further in the future comes from another clock
_CLOCK_JUMP = 0.1  # s back
_MOVE_TIME = 0.2  # s for which poses must agree on another place before it is believed
_SEED_TIME = 0.018  # s between the two poses that give the first velocity
_SETTLING_TIME = 0.1  # s
_TELLING_SPEED = 0.3  # m/s from which a position tells one frame from the next
_HISTORY = 64  # measurements that a late one can still be put before
_FASTEST = 100.0  # m/s and rad/s; beyond this a state is nonsense
_FARTHEST = 1e7  # m; leaves room for UTM coordinates
_LARGEST_SETPOINT = 10.0


@dataclass
class Counters:
    """What became of the inputs so far."""

    poses: int = 0  # used
    rejected_poses: int = 0  # too far from where the car must be
    mistimed_poses: int = 0  # repeated, out of order, too old, or stamped by another clock
    sensors: int = 0  # used
    rejected_sensors: int = 0  # mistimed, or at odds with the motion
    invalid_inputs: int = 0  # not finite, or absurd
    resets: int = 0  # fresh starts after the first: lost, moved, or the clock jumped back


class Estimator:
    """Fuses poses, applied commands, gyro and wheel speeds. No input makes it raise.

    A measurement that arrives late is put in its place, and the later ones are applied again.
    While `adapting`, a `Calibrator` runs too, and gives the motion whenever it follows the car.
    """

    def __init__(self, settings: EstimatorSettings, car: Car) -> None:
        self.settings = settings
        self.counters = Counters()
        self._process = Process(car, settings.model_noise)
        self._car, self._actuators = car, Actuators.of(car)
        self._calibrating: Calibrator | None = None
        self._wheel_radius = car.wheel_radius
        self._pose_std = np.array((*(settings.position_noise,) * 2, settings.yaw_noise))
        self._pose_noise = np.diag(self._pose_std**2)
        self._frame: tuple[float, ...]  # the last pose as it came
        self._frame_time: float
        self._pose_time: float
        self._forget()

    @functools.cached_property
    def calibrator(self) -> Calibrator:
        """It is made at first use, which may compile it. It keeps what it knows while unused."""
        return Calibrator(self.settings, self._car)

    @property
    def adapting(self) -> bool:
        """Whether the calibrator runs. Set it to what `mpcc.adapt` is."""
        return self._calibrating is not None

    @adapting.setter
    def adapting(self, adapting: bool) -> None:
        if adapting and not self._calibrating:
            self.calibrator.forget_time()
        self._calibrating = self.calibrator if adapting else None

    def calibration(self, now: float) -> Calibration | None:
        """A new calibration for the controller, ten times a second while `adapting`."""
        return self._calibrating.report(now) if self._calibrating else None

    def add_pose(self, stamp: float, x: float, y: float, yaw: float, now: float) -> None:
        """Take a pose captured at `stamp` that arrived at `now`."""
        if not (math.isfinite(stamp + yaw + now) and abs(x) + abs(y) < _FARTHEST):
            self.counters.invalid_inputs += 1
            return
        self._follow_clock(now)
        frame = (stamp, x, y, yaw)
        timely = -_LARGEST_LEAD <= now - stamp <= self.settings.lost_after
        if not timely or stamp < self._frame[0] or frame == self._frame:
            self.counters.mistimed_poses += 1
            return
        time, timing_noise = self._clock.capture_time(stamp, self._travel_time(x, y))
        gap, self._frame, self._frame_time = time - self._frame_time, frame, time
        pose = PoseMeasurement(time, (x, y, yaw), self._pose_noise, timing_noise, gap)
        if self._history and time - self._pose_time > self.settings.lost_after:
            self._restart()
        if self._history:
            self._track(pose)
        else:
            self._start(pose)

    def add_command(self, command: Command) -> None:
        """Take a command as it was applied. It acts `command_delay` after its stamp."""
        ends = (command.torque, command.steer, *command.setpoint(math.inf))
        timed = math.isfinite(command.stamp) and 0.0 <= command.duration < math.inf
        if not (timed and all(abs(value) < _LARGEST_SETPOINT for value in ends)):
            self.counters.invalid_inputs += 1
            return
        delayed = command._replace(stamp=command.stamp + self.settings.command_delay)
        commands = self._process.commands
        if self._actuators.ideal:
            commands.add(delayed)
        else:
            acting = commands.in_force(delayed.stamp).setpoint(delayed.stamp)
            for ramp in self._actuators.response(delayed, acting):
                commands.add(ramp)
        if self._calibrating:
            self._calibrating.add_command(command)

    def add_sensors(
        self, stamp: float, yaw_rate: float, wheel_speeds: Sequence[float] | None = None
    ) -> None:
        """Take the gyro, and wheel speeds as front left, front right, rear left, rear right."""
        speed = math.nan
        if wheel_speeds is not None:
            speed = self._wheel_radius * (float(wheel_speeds[2]) + float(wheel_speeds[3])) / 2
        if not (math.isfinite(stamp) and (math.isfinite(yaw_rate) or math.isfinite(speed))):
            self.counters.invalid_inputs += 1
            return
        if not self._history or self._is_lost(self._now):
            return
        if not self._gyro_watch.trusts(stamp):
            yaw_rate = math.nan
        stamp -= self.settings.sensor_delay
        speed_noise = self._wheel_radius * self.settings.wheel_noise / math.sqrt(2)
        reading = SensorMeasurement(stamp, yaw_rate, self.settings.gyro_noise, speed, speed_noise)
        timely = self._history[0][1].time <= stamp <= self._now + _LARGEST_LEAD
        if timely and self._insert(reading)[1]:
            self.counters.sensors += 1
        else:
            self.counters.rejected_sensors += 1

    def estimate(self, now: float) -> Estimate | None:
        """The motion at `now`, or None before the first pose. Once lost it stays where it was."""
        self._follow_clock(now)
        if self._history:
            until = min(now, self._pose_time + self.settings.lost_after)
            motion = self._calibrating.motion(until) if self._calibrating else None
            motion = motion or self._process.predict_motion(self._history[-1][1], until).tolist()
        elif self._seeds:
            motion = [*self._seeds[-1].pose, 0.0, 0.0, 0.0]
        else:
            return None
        x, y, yaw, vx, vy, yaw_rate = motion
        yaw, pose_stamp = wrap_angle(yaw), min(self._pose_time, now)
        return Estimate(now, x, y, yaw, vx, vy, yaw_rate, pose_stamp, self._quality(now))

    def _forget(self) -> None:
        self._history: deque[tuple[_Measurement, Belief]] = deque(maxlen=_HISTORY)
        self._seeds: deque[PoseMeasurement] = deque(maxlen=_HISTORY)
        self._learnt: Belief | None = None
        self._clock = FrameClock(self.settings.fixed_rate)
        self._gyro_watch = GyroWatch(self.settings.yaw_noise)
        self._frame = (-math.inf, 0.0, 0.0, 0.0)
        self._now = self._frame_time = self._pose_time = self._pose_arrival = -math.inf
        self._settled_at = math.inf
        self._displaced: tuple[float, Pose] | None = None  # since when, and by how much

    def _follow_clock(self, now: float) -> None:
        if now < self._now - _CLOCK_JUMP:
            self.counters.resets += 1
            self._process.commands.commands.clear()
            self._forget()
            if self._calibrating:
                self._calibrating.forget_time()
        self._now = max(self._now, now)

    def _restart(self) -> None:
        self.counters.resets += 1
        self._learnt = self._history[-1][1]
        self._history.clear()
        self._displaced, self._settled_at = None, math.inf

    def _travel_time(self, x: float, y: float) -> float:
        """The time that the car needs from the last pose to here. NaN if too slow to tell."""
        if not self._history:
            return math.nan
        _, last_x, last_y, _ = self._frame
        speed = math.hypot(*self._history[-1][1].mean[State.VX : State.YAW_RATE].tolist())
        return math.hypot(x - last_x, y - last_y) / speed if speed > _TELLING_SPEED else math.nan

    def _is_lost(self, now: float) -> bool:
        return now - self._pose_time > self.settings.lost_after

    def _quality(self, now: float) -> Quality:
        if self._is_lost(now):
            return Quality.LOST
        fresh = now - self._pose_arrival <= self._clock.patience
        settled = self._pose_time >= self._settled_at
        return Quality.TRACKING if fresh and settled else Quality.COASTING

    def _used(self, pose: PoseMeasurement) -> None:
        self.counters.poses += 1
        self._pose_time, self._pose_arrival, self._displaced = pose.time, self._now, None

    def _start(self, pose: PoseMeasurement) -> None:
        """Gather poses until two lie far enough apart in time to give a velocity."""
        if self._is_lost(pose.time):
            self._seeds.clear()
        self._seeds.append(pose)
        self._used(pose)
        span = pose.time - self._seeds[0].time
        if span < _SEED_TIME:
            return
        dx, dy, turn = pose_difference(pose.pose, self._seeds[0].pose)
        self._seeds.clear()
        if math.hypot(dx, dy) > _FASTEST / 2 * span or abs(turn) > math.pi / 2:
            self._seeds.append(pose)
            return
        cos, sin = math.cos(pose.pose[2] - turn / 2), math.sin(pose.pose[2] - turn / 2)
        velocities = np.array((cos * dx + sin * dy, cos * dy - sin * dx, turn)) / span
        pose_std = self._pose_std + np.abs(velocities[[0, 0, 2]]) * pose.timing_noise
        std = np.concatenate((pose_std, 2 * pose_std / span + (0.1, 0.1, 1.0)))
        motion = np.concatenate((pose.pose, velocities))
        self._history.append((pose, self._process.start(pose.time, motion, std, self._learnt)))
        self._settled_at = pose.time + _SETTLING_TIME

    def _track(self, pose: PoseMeasurement) -> None:
        if pose.time < self._history[0][1].time:
            self.counters.mistimed_poses += 1
            return
        expected, used = self._insert(pose)
        if used:
            self._used(pose)
            self._gyro_watch.observe(pose.time, pose.innovation(expected)[2])
            if not max(map(abs, self._history[-1][1].mean[VELOCITIES].tolist())) < _FASTEST:
                self._restart()
                self._start(pose)
            elif self._calibrating:
                rough = expected.mean[:MOTION_SIZE]
                self._calibrating.add_pose(pose.time, pose.pose, pose.timing_noise, rough)
            return
        since = self._displaced[0] if self._displaced else pose.time
        self._displaced = since, pose.innovation(expected)
        # A filter that has only just started is likelier to be wrong than the pose is.
        if pose.time - since >= (_MOVE_TIME if self._pose_time >= self._settled_at else _SEED_TIME):
            self._restart()
            self._start(pose)
        else:
            self.counters.rejected_poses += 1

    def _insert(self, measurement: _Measurement) -> tuple[Belief, bool]:
        """Apply a measurement at its own time. Returns the belief before, and if it was used."""
        later = []
        while self._history[-1][1].time > measurement.time:
            later.append(self._history.pop())
        expected = self._process.predict(self._history[-1][1], measurement.time)
        after = (
            None if self._still_displaced(measurement, expected) else measurement.correct(expected)
        )
        if after is None:
            self._history.extend(reversed(later))
            return expected, False
        self._history.append((measurement, after))
        for other, _ in reversed(later):
            before = self._process.predict(self._history[-1][1], other.time)
            self._history.append((other, other.correct(before) or before))
        return expected, True

    def _still_displaced(self, measurement: _Measurement, expected: Belief) -> bool:
        """Whether a pose sides with the rejected one before it.

        The gate widens while poses are rejected. Letting a moved car in through it would turn the
        move into speed.
        """
        if self._displaced is None or not isinstance(measurement, PoseMeasurement):
            return False
        innovation = measurement.innovation(expected)
        change = pose_difference(innovation, self._displaced[1])
        return math.hypot(*change / self._pose_std) < 0.3 * math.hypot(*innovation / self._pose_std)

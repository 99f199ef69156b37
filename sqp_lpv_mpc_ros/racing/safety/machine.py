"""Whether the car may drive, and why not.

Times are seconds on any steady clock. Silence is judged by when messages arrive, not by their
stamps, so it does not depend on the clocks of other computers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

from ...errors import RunError
from ...settings import setting
from ..commands import Command
from ..estimate import Estimate, Quality
from ..track import Track
from ..track_and_car import TrackAndCarSettings

_LIMIT_TOLERANCE = 0.01  # a QP meets its bounds only to a tolerance
_STAMP_SLACK = 0.12  # s that a message's stamp may be off, beyond the timeout
_LONGEST_RAMP = 1.0  # s
_SETTLING = 0.5  # s without a fault before the car arms itself
_LATE_UPDATE = 0.025  # s
_TIME_TO_READ = 0.005  # s to take in what arrived while an update was late


@dataclass(frozen=True)
class SafetySettings(TrackAndCarSettings):
    """The limits at which the car is stopped."""

    auto_arm: bool = setting(False, "Arm once when all is ready; only with a loopback address")
    timeout: float = setting(
        0.08,
        "Silence of the controller, estimator or mocap that stops the car",
        "s",
        within=(0.04, 5.0),
    )
    radio_timeout: float = setting(0.2, "Silence of the car that stops it", "s", within=(0.04, 5.0))
    off_track_margin: float = setting(
        0.0, "How far the car's centre may cross a border", "m", within=(-1.0, 100.0)
    )
    max_torque: float = setting(1.0, "A command beyond this torque stops the car", within=(0, 1))
    max_steer: float = setting(
        0.5, "A command beyond this steer stops the car", "rad", within=(0.0, 1.5)
    )


class Mode(IntEnum):
    """Only `arm` leads to DRIVING. Every fault leads from there to STOPPED."""

    DISARMED = 0
    DRIVING = 1
    STOPPED = 2


class Safety:
    """Tell it of every input, and call `update` before each set-point goes to the radio."""

    def __init__(self, settings: SafetySettings, track: Track) -> None:
        self.mode = Mode.DISARMED
        self.reason = "not armed yet"  # empty while driving
        self._settings = settings
        self._track = track
        self._car = self._estimator = self._mocap = self._controller = -math.inf  # last heard
        self._estimate: Estimate | None = None
        self._progress: float | None = None
        self._estimate_fault = self._pose_fault = self._command_fault = ""
        self._updated = self._healthy_since = math.inf
        self._was_late = False
        self._reading_until = -math.inf

    @property
    def driving(self) -> bool:
        """Whether commands may reach the car."""
        return self.mode is Mode.DRIVING

    @property
    def deadline(self) -> float:
        """When `update` will stop the car, unless more is heard."""
        heard = min(self._estimator, self._mocap, self._controller)
        return (
            max(heard + self._settings.timeout, self._reading_until) if self.driving else math.inf
        )

    def hear_car(self, arrival: float) -> None:
        """Telemetry has arrived."""
        self._car = max(self._car, arrival)

    def hear_occlusion(self, now: float) -> None:
        """The mocap works, but does not see the car. The estimator decides how long that may be."""
        self._mocap = now

    def hear_estimate(self, now: float, estimate: Estimate, pose_age: float) -> None:
        """An estimate has arrived, whose newest pose was captured `pose_age` ago."""
        new_pose = self._estimate is None or estimate.pose_stamp != self._estimate.pose_stamp
        self._estimator, self._estimate = now, estimate
        if new_pose:
            self._mocap, self._pose_fault = now, self._judge_age("poses", pose_age)
        self._estimate_fault = self._judge_estimate(estimate) or self._pose_fault
        self._stop_for_input(now, self._estimate_fault)

    def hear_command(self, now: float, command: Command, age: float) -> None:
        """A command has arrived, which was stamped `age` ago."""
        self._controller = now
        self._command_fault = self._judge_command(command) or self._judge_age("commands", age)
        self._stop_for_input(now, self._command_fault)

    def update(self, now: float) -> None:
        """Stop if an input has gone silent. In simulation, arm for the first time."""
        self._stop_for(self._own_pause(now))
        gap, self._updated = now - self._updated, now
        # After one late update, what seems silent may only be unread.
        if gap > _LATE_UPDATE and not self._was_late:
            self._reading_until = now + _TIME_TO_READ
        self._was_late = gap > _LATE_UPDATE
        if self.driving and now >= self._reading_until:
            self._stop_for(self._fault(now))
        elif self.mode is Mode.DISARMED and self._settings.auto_arm:
            self._healthy_since = math.inf if self._fault(now) else min(self._healthy_since, now)
            if now - self._healthy_since >= _SETTLING and not self.blocker(now):
                self.arm(now)

    def blocker(self, now: float) -> str:
        """What would make arming fail now. Empty if nothing would."""
        unsettled = self._estimate is None or self._estimate.quality is not Quality.TRACKING
        return self._fault(now) or ("the estimate has not settled" if unsettled else "")

    def arm(self, now: float) -> None:
        """Let the car drive, or raise `RunError` with what prevents it."""
        if self.driving:
            return
        if blocker := self.blocker(now):
            raise RunError(f"cannot arm: {blocker}")
        self.mode, self.reason = Mode.DRIVING, ""

    def stop(self, reason: str) -> None:
        """Stay neutral until the next `arm`. The first reason is kept."""
        if self.mode is not Mode.STOPPED:
            self.mode, self.reason = Mode.STOPPED, reason

    def _stop_for(self, fault: str) -> None:
        if fault and self.driving:
            self.stop(fault)

    def _stop_for_input(self, now: float, fault: str) -> None:
        """An input that waited out a pause of ours is old through no fault of its sender."""
        if fault:
            self._stop_for(self._own_pause(now) or fault)

    def _own_pause(self, now: float) -> str:
        gap = now - self._updated
        return f"car_interface did not run for {gap:.2f} s" if gap > self._settings.timeout else ""

    def _fault(self, now: float) -> str:
        """The fault that is furthest upstream, as it may be the cause of the others."""
        oldest = now - self._settings.timeout
        # We hear of poses through the estimator, so they end a moment before it does.
        estimator_due = now - self._settings.timeout / 2 if self._mocap < oldest else oldest
        checks = (
            (self._car < now - self._settings.radio_timeout, "the car's radio is silent"),
            (self._estimate is None, "the estimator has sent nothing; it may be waiting for poses"),
            (self._estimator < estimator_due, "the estimator is silent"),
            (self._mocap < oldest, "the mocap is silent, or the estimator rejects its poses"),
            (bool(self._estimate_fault), self._estimate_fault),
            (self._controller < oldest, "the controller is silent"),
        )
        return next((reason for failed, reason in checks if failed), self._command_fault)

    def _judge_estimate(self, estimate: Estimate) -> str:
        if not all(map(math.isfinite, estimate)):
            return "the estimate is not finite"
        if estimate.quality is Quality.LOST:
            return "the estimator has lost the car"
        # A driving car stays on its own leg of the track. A parked one may be carried anywhere.
        near = self._progress if self.driving else None
        place = self._track.project(estimate.x, estimate.y, near=near, yaw=estimate.yaw)
        self._progress = place.progress
        on_track = place.clearance >= -self._settings.off_track_margin
        return "" if on_track else "the car is off the track"

    def _judge_command(self, command: Command) -> str:
        if command.refusal:
            return f"the controller refuses: {command.refusal[:200]}"
        if not all(map(math.isfinite, command[:-1])):
            return "a command is not finite"
        if not 0.0 <= command.duration <= _LONGEST_RAMP:
            return f"a command's duration is {command.duration:g} s"
        limits = {"torque": self._settings.max_torque, "steer": self._settings.max_steer}
        for time in (command.stamp, math.inf):
            for (name, limit), value in zip(limits.items(), command.setpoint(time), strict=True):
                if abs(value) > limit + _LIMIT_TOLERANCE:
                    return f"a command's {name} is {value:.3g}, beyond max_{name} {limit:g}"
        return ""

    def _judge_age(self, what: str, age: float) -> str:
        if abs(age) <= self._settings.timeout + _STAMP_SLACK:
            return ""
        side = "ago" if age > 0 else "ahead"
        return f"{what} are stamped {abs(age):.1f} s {side}: they are late, or the clocks differ"

"""The gate between the controller and the car. The lab and lock step both drive through it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...errors import RunError
from ..commands import Command, Setpoint
from ..estimate import Estimate, Quality
from ..stop_plan import Entry, StopPlan
from ..track import Track
from ..vehicle.car import Car
from .braking import Braking
from .faults import STILL_BRAKING, STUCK, Fault
from .machine import Safety
from .settings import SafetySettings
from .traction import TractionWatch

_JITTER = 0.4  # periods by which a command may be late before the stop plan goes on for it
_OLDEST_PLAN = 0.25  # s by which a plan's braking may begin late
_FRESH = 0.5  # of a timeout
_SAME_COMMAND = (0.25, 0.1)  # torque and rad
_REVERSING, _REVERSE_TORQUE, _PAUSE = 0.5, -0.3, 0.5  # s, torque and s of a back-off


class Gate:
    """Decides what the car is sent: the controller's ramp, the stop plan, or neutral.

    It reads no clock. Tell it of every input, call `update` after each command and at the send
    rate, and send `setpoint`. Times are on any steady clock.
    """

    def __init__(
        self, settings: SafetySettings, track: Track, car: Car, *, holds_speed: bool = False
    ) -> None:
        self.safety = Safety(settings, track)
        self.ramp = Command(-math.inf)  # in force
        self._settings, self._car, self._holds_speed = settings, car, holds_speed
        self._traction = TractionWatch(car)
        self._command: Command | None = None  # heard, and not yet applied
        self._obeyed = (math.nan, -math.inf)  # the last command's own stamp, and its arrival
        self._early_plan: StopPlan | None = None  # that came before its command
        self._plan: tuple[StopPlan, float] | None = None  # with the time of its first entry
        self._braking: Braking | None = None
        self._neutral_only = self._overriding = self._controller_is_back = False
        self._back_offs, self._backing_since = 0, -math.inf

    @property
    def braking(self) -> bool:
        """Whether the car is stopped, and its stop plan is still being played."""
        return not self.safety.driving and self._stop_plan() is not None

    @property
    def overriding(self) -> bool:
        """Whether the car races on, but on the stop plan or backing off, and not on commands."""
        return self.safety.driving and self._overriding

    def hear_car(self, arrival: float, wheel_speeds: Sequence[float] | None = None) -> None:
        """Telemetry has arrived. Wheel speeds are in rad/s, and NaN for a wheel without one."""
        self.safety.hear_car(arrival)
        known = [abs(speed) for speed in wheel_speeds or () if math.isfinite(speed)]
        if known:
            speed = self._car.wheel_radius * sum(known) / len(known)
            self._traction.hear_wheels(arrival, speed)
            if self._braking:
                self._braking.hear_wheels(arrival, speed)

    def hear_estimate(self, now: float, estimate: Estimate, pose_age: float) -> None:
        """An estimate has arrived, whose newest pose was captured `pose_age` ago."""
        safety = self.safety
        safety.hear_estimate(now, estimate, pose_age)
        if safety.driving and now > self._backing_since + _REVERSING + _PAUSE:
            self._react_to(now, self._traction.check(now, estimate, self.setpoint(now)[0]))
        fresh = estimate.quality is Quality.TRACKING and pose_age < self._settings.timeout
        if self._braking and fresh and all(map(math.isfinite, estimate)):
            self._braking.hear_estimate(now, estimate)
            self._neutral_only |= safety.off_track

    def hear_command(self, now: float, command: Command, age: float) -> None:
        """A command has arrived, which was stamped `age` ago."""
        safety = self.safety
        safety.hear_command(now, command, age)
        # A command made without fresh poses is no better than the stop plan made with them.
        if not safety.driving or (self._plan and not safety.sees_the_car(now)):
            return
        # A controller that has just woken does not know yet that the car has been braked.
        if self._overriding and self.ramp.torque <= 0 and not self._controller_is_back:
            self._controller_is_back = True
            return
        self._controller_is_back = False
        self._command, self._obeyed = command._replace(stamp=now), (command.stamp, now)
        self._braking = None
        self._drop_an_old_plan(now)
        if self._early_plan:
            self.hear_stop_plan(self._early_plan)

    def hear_stop_plan(self, plan: StopPlan) -> None:
        """A stop plan has arrived. It counts only with the command that has the same stamp."""
        stamp, arrival = self._obeyed
        self._early_plan = None if plan.stamp == stamp else plan
        if plan.stamp != stamp or not self.safety.driving or self._braking:
            return
        fresh = self.safety.sees_the_car(arrival, _FRESH)
        if plan.is_valid() and (fresh or not self._on_the_kept_plan(plan, arrival)):
            self._keep_plan((plan, arrival))

    def update(self, now: float) -> bool:
        """Check the time limits, and choose the ramp. True if that is a new one."""
        self.safety.update(now)
        self._drop_an_old_plan(now)
        ramp = self._choose_ramp(now)
        if ramp is not self.ramp or not self.safety.driving:
            self._overriding = self.safety.driving and ramp is not self._command
        changed, self.ramp, self._command = ramp is not self.ramp, ramp, None
        return changed

    def setpoint(self, time: float) -> Setpoint:
        """Torque and steer at `time`, within their limits."""
        return self._clamped(*self.ramp.setpoint(time))

    def blocker(self, now: float) -> str:
        """What would make arming fail now. Empty if nothing would."""
        return STILL_BRAKING.text if self.braking else self.safety.blocker(now)

    def arm(self, now: float) -> None:
        """Let the car drive, or raise `RunError` with what prevents it."""
        if self.braking:
            raise RunError(f"cannot arm: {STILL_BRAKING.text}")
        if not self.safety.driving:
            self.safety.arm(now)
            self._keep_plan(None)
            self._traction.reset()
            self._braking, self._neutral_only, self._back_offs = None, False, 0

    def stop(self, fault: Fault) -> None:
        """Stop the car until it is armed again. A fault that acts at once also ends a braking."""
        self.safety.stop(fault)
        self._neutral_only |= fault.at_once

    def _on_the_kept_plan(self, new: StopPlan, arrival: float) -> bool:
        """Whether the command of `new` does what the kept plan would. A driver's may not."""
        if not self._plan or arrival >= self._plan[1] + self._plan[0].lead_time:
            return False
        kept, start = self._plan
        stage = min(max(round((arrival - start) / kept.period), 0), kept.lead) + 1
        change = new.entries[1, : Entry.DISTANCE] - kept.entries[stage, : Entry.DISTANCE]
        return bool((abs(change) < _SAME_COMMAND).all())

    def _keep_plan(self, plan: tuple[StopPlan, float] | None) -> None:
        self._plan = plan
        self.safety.grace = self._settings.ride_through if plan else 0.0

    def _drop_an_old_plan(self, now: float) -> None:
        """A car that should have braked long ago is somewhere else, at an unknown speed."""
        if self._plan and not self._braking:
            plan, start = self._plan
            if now > start + plan.lead_time + _OLDEST_PLAN:
                self._keep_plan(None)

    def _react_to(self, now: float, fault: Fault | None) -> None:
        if fault is STUCK and self._back_offs < self._settings.back_off:
            self._back_offs, self._backing_since = self._back_offs + 1, now
            self._traction.reset()
        elif fault:
            self.stop(fault)

    def _choose_ramp(self, now: float) -> Command:
        safety, backing = self.safety, now - self._backing_since
        if safety.driving and backing < _REVERSING + _PAUSE:
            self._keep_plan(None)
            return self._held(now, (_REVERSE_TORQUE if backing < _REVERSING else 0.0, 0.0))
        if safety.driving and self._command:
            return self._command
        late = self._plan and now > self._obeyed[1] + (1 + _JITTER) * self._plan[0].period
        if safety.driving and not late:
            return self.ramp
        braking = self._braking = self._stop_plan()
        if braking is None:
            self._keep_plan(None)
        return self._held(now, braking.setpoint(now) if braking else (0.0, 0.0))

    def _stop_plan(self) -> Braking | None:
        """The stop that is being played, or that would begin now."""
        fault = self.safety.fault
        if self._neutral_only or (fault and fault.at_once) or not self._plan:
            return None
        braking = self._braking or Braking(*self._plan, self._car, self._holds_speed)
        return None if braking.finished and fault else braking

    def _held(self, now: float, setpoint: Setpoint) -> Command:
        held = Command(now, *self._clamped(*setpoint))
        return self.ramp if held[1:] == self.ramp[1:] else held

    def _clamped(self, torque: float, steer: float) -> Setpoint:
        most_torque, most_steer = self._settings.max_torque, self._settings.max_steer
        torque = min(max(torque, -most_torque), most_torque)
        return torque, min(max(steer, -most_steer), most_steer)

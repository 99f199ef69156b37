"""A joystick: its dead-man and stop buttons, and driving by hand."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..racing.commands import Command
from ..racing.estimate import Estimate
from ..racing.safety import Fault, FaultKind, faults
from ..racing.vehicle.car import Car
from .settings import CarInterfaceSettings, JoystickSettings

_RESPONSE = 0.3  # s in which the speed follows the stick
_AT_REST = 0.04  # of the car's blend speed


class Joystick:
    """A joystick's state, from the axes and buttons of `sensor_msgs/Joy`. It reads no clock."""

    def __init__(self, settings: JoystickSettings) -> None:
        self.manual = False  # whether the sticks drive the car
        self.throttle = self.steering = 0.0  # from -1 to 1; positive is forwards, and left
        self._settings = settings
        self._heard = -math.inf
        self._fault: Fault | None = None
        self._arm_held = True  # so that a button that is held from the start arms nothing
        self._silent = _fault(f"the joystick is silent on {settings.topic}")
        self._released = _fault(
            f"the joystick's dead-man button {settings.dead_man_button} is not held"
        )

    def hear(self, now: float, axes: Sequence[float], buttons: Sequence[int]) -> bool:
        """Take one message. True if it asks to arm the car."""
        settings, self._heard = self._settings, now
        self._fault = self._misfit("button", len(buttons)) or self._misfit("axis", len(axes))
        if self._fault:
            self.manual = False
            return False

        def held(button: int) -> bool:
            return button >= 0 and bool(buttons[button])

        self.manual = held(settings.manual_button)
        self.throttle = self.steering = 0.0
        if max(settings.speed_axis, settings.steer_axis) < len(axes):
            self.throttle, self.steering = axes[settings.speed_axis], axes[settings.steer_axis]
        if held(settings.stop_button):
            self._fault = faults.STOP_REQUEST
        elif not (self.manual or held(settings.dead_man_button)):
            self._fault = self._released
        was_held, self._arm_held = self._arm_held, held(settings.arm_button)
        return self._arm_held and not was_held

    def fault(self, now: float) -> Fault | None:
        """Why the joystick does not let the car drive."""
        return self._silent if now - self._heard > self._settings.timeout else self._fault

    def _misfit(self, kind: str, count: int) -> Fault | None:
        if kind == "axis" and self._settings.manual_button < 0:
            return None
        for name, index in vars(self._settings).items():
            if name.endswith(kind) and index >= count:
                return _fault(f"joystick.{name} is {index}, but the joystick has only {count}")
        return None


class ManualDriver:
    """Turns the sticks into commands. One stick sets a speed, so that full throttle is gentle."""

    def __init__(self, joystick: Joystick, settings: CarInterfaceSettings, car: Car) -> None:
        self._joystick, self._settings, self._car = joystick, settings, car

    def command(self, now: float, estimate: Estimate | None) -> Command:
        """The command that the sticks ask for. Without an estimate it only steers."""
        car, joystick, settings = self._car, self._joystick, self._settings
        steer = min(settings.joystick.steer, settings.max_steer) * _clip(joystick.steering, 1.0)
        wanted = settings.joystick.speed * _clip(joystick.throttle, 1.0)
        if estimate is None or (not wanted and abs(estimate.vx) < _AT_REST * car.blend_speed):
            return Command(now, 0.0, steer)
        resistance = car.Cd0 + car.Cd1 * abs(wanted) + car.Cd2 * wanted**2 if wanted else 0.0
        force = car.m * (wanted - estimate.vx) / _RESPONSE + math.copysign(resistance, wanted)
        motor = max(car.Cm1 - car.Cm2 * abs(estimate.vx), 0.1 * car.Cm1)
        return Command(now, _clip(force / motor, settings.max_torque), steer)


def _clip(value: float, limit: float) -> float:
    """A NaN stays, for the gate to refuse."""
    return math.copysign(limit, value) if abs(value) > limit else value


def _fault(text: str) -> Fault:
    return Fault(FaultKind.JOYSTICK, text)

"""The seam between the gate and a car."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import Any, ClassVar, NamedTuple

from .. import user_code
from ..racing.estimate import Estimate
from ..racing.safety import Gate
from ..racing.vehicle.car import Car
from .chronos.packets import Telemetry as Telemetry
from .chronos.radio import Reading as Reading
from .settings import LINKS, CarInterfaceSettings


class Phase(Enum):
    """What the gate lets the car do."""

    STOPPED = "stopped"  # torque and steer are 0
    DRIVING = "driving"
    BRAKING = "braking"  # on the stop plan


class Demand(NamedTuple):
    """What the car is to do from `time` on, in the model's units. It has passed the gate."""

    time: float
    torque: float = 0.0
    steer: float = 0.0
    phase: Phase = Phase.STOPPED
    estimate: Estimate | None = None  # the newest, if it follows fresh poses

    @classmethod
    def of(cls, gate: Gate, now: float, hold: float) -> Demand:
        """What the gate allows now, for a car that holds each set-point for `hold` seconds."""
        safety = gate.safety
        phase = (
            Phase.DRIVING if safety.driving else Phase.BRAKING if gate.braking else Phase.STOPPED
        )
        return cls(now, *gate.setpoint(now + hold / 2), phase, safety.fresh_estimate(now))


class CarLink:
    """The base of every car link. A subclass implements `send`, and the rest as it needs.

    No method may block. Times are on the clock of `time.monotonic`. `node` is the rclpy node, for
    a link that needs publishers or subscriptions.
    """

    has_telemetry: ClassVar[bool] = False  # if so, its silence stops the car
    holds_speed: ClassVar[bool] = False  # if so, the car cannot brake on into reverse

    def __init__(self, settings: CarInterfaceSettings, car: Car, node: Any = None) -> None:
        self.settings, self.car, self.node = settings, car, node

    def send(self, demand: Demand) -> None:
        """Send one set-point. This is called after each command, and at `send_rate`."""
        raise NotImplementedError

    def receive(self) -> Sequence[Reading]:
        """The telemetry since the last call, oldest first."""
        return ()

    def problem(self) -> str:
        """Why set-points do not reach the car, or empty. Without telemetry, this stops the car."""
        return ""

    def arming_hint(self, now: float) -> str:
        """What to tell the user in place of the gate's reason, while the car is not driving."""
        return ""

    def reconnect(self, now: float) -> float | None:
        """The user is arming. Take up a car that has restarted, and say when that was heard."""
        return None

    def details(self) -> dict[str, object]:
        """Further values for /diagnostics."""
        return {}

    def close(self) -> None:
        """Release what the link holds. The car has been sent its last set-points."""


def open_link(settings: CarInterfaceSettings, car: Car, node: Any) -> CarLink:
    """The link that the settings name, or raise `InputError`."""
    member = user_code.load_class(LINKS.get(settings.link, settings.link), CarLink)
    if settings.link in LINKS:
        return member(settings, car, node)
    with user_code.blamed_on(f"link {settings.link}"):
        return member(settings, car, node)

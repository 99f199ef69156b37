"""The car link of the Chronos."""

from __future__ import annotations

import dataclasses
from typing import Any

from ...racing.vehicle.car import Car
from ..car_link import CarLink, Demand
from ..settings import CarInterfaceSettings
from .radio import Radio, Reading

_RESTARTED = "the car has restarted on another port; arm connects to it"


class ChronosLink(CarLink):
    """Throttle and steering by UDP, and gyro, wheel speeds and battery in return."""

    has_telemetry = True

    def __init__(self, settings: CarInterfaceSettings, car: Car, node: Any = None) -> None:
        super().__init__(settings, car, node)
        self._radio = Radio((settings.address, settings.port), settings.car_address)

    def send(self, demand: Demand) -> None:
        self._radio.send(*self.car.to_radio(demand.torque, demand.steer))

    def receive(self) -> list[Reading]:
        return self._radio.receive()

    def problem(self) -> str:
        radio = self._radio
        return (
            "" if radio.car else "waiting for the car to send to UDP {}:{}".format(*radio.address)
        )

    def arming_hint(self, now: float) -> str:
        return _RESTARTED if self._radio.has_restarted(now) else ""

    def reconnect(self, now: float) -> float | None:
        return self._radio.follow_restart(now)

    def details(self) -> dict[str, object]:
        car = "{}:{}".format(*self._radio.car) if self._radio.car else ""
        return {"car": car, **dataclasses.asdict(self._radio.counts)}

    def close(self) -> None:
        self._radio.close()

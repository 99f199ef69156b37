"""The car's battery, averaged so that the dip of one burst of throttle is no warning."""

from __future__ import annotations

import math
from typing import NamedTuple

from .packets import Telemetry


class BatteryReading(NamedTuple):
    """Means since the last reading. The current is NaN if the car does not measure it."""

    voltage: float
    current: float


class Battery:
    """Collects telemetry between two readings."""

    def __init__(self, low_voltage: float) -> None:
        self.warning = ""  # as of the last reading
        self._low_voltage = low_voltage
        self._count = 0
        self._voltage = self._current = 0.0

    def add(self, telemetry: Telemetry) -> None:
        """Take in one packet."""
        if telemetry.voltage is not None:
            self._count += 1
            self._voltage += telemetry.voltage
            self._current += math.nan if telemetry.current is None else telemetry.current

    def read(self) -> BatteryReading | None:
        """The means since the last call, or None if the car has reported nothing."""
        if not self._count:
            return None
        reading = BatteryReading(self._voltage / self._count, self._current / self._count)
        self._count, self._voltage, self._current = 0, 0.0, 0.0
        low = reading.voltage < self._low_voltage
        self.warning = f"the battery is low: {reading.voltage:.2f} V" if low else ""
        return reading

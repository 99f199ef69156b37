"""The settings of the gate."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ...settings import setting
from ..track_and_car import TrackAndCarSettings


@dataclass(frozen=True)
class SafetySettings(TrackAndCarSettings):
    """The limits at which the car is stopped."""

    auto_arm: bool = setting(False, "Arm once when all is ready; only with a loopback address")
    timeout: float = setting(
        0.08,
        "Silence of the controller, estimator or mocap that starts the stop plan, or without one "
        "stops the car; it grows for an input that is too slow for it",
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
    _: KW_ONLY  # subclasses keep the released order of their arguments
    ride_through: float = setting(
        0.17,
        "Further silence, on the stop plan, from which the car still races on",
        "s",
        within=(0.0, 1.0),
    )
    back_off: int = setting(
        0, "Times that a stuck car reverses and tries again before it is stopped", within=(0, 10)
    )

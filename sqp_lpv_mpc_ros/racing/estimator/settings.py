"""The estimator's settings."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import InputError
from ...settings import Settings, setting


@dataclass(frozen=True)
class EstimatorSettings(Settings):
    """How far the filter trusts each input, and how long it waits. Noise is one sigma."""

    car: str = setting("chronos", "A shipped car's name, or a car file")
    command_delay: float = setting(
        0.02, "From an applied command's stamp until it acts on the car", "s", within=(0.0, 0.5)
    )
    sensor_delay: float = setting(
        0.01, "Age of gyro and wheel speeds at their stamp", "s", within=(0.0, 0.1)
    )
    fixed_rate: bool = setting(
        True, "Poses are captured at a fixed rate, so that uneven stamps can be repaired"
    )
    position_noise: float = setting(0.0005, "Noise of a pose's x and y", "m", within=(1e-6, 0.1))
    yaw_noise: float = setting(0.005, "Noise of a pose's yaw", "rad", within=(1e-6, 0.5))
    gyro_noise: float = setting(0.02, "Noise of the gyro", "rad/s", within=(1e-4, 1e3))
    wheel_noise: float = setting(1.0, "Noise of one wheel's speed", "rad/s", within=(1e-3, 1e6))
    model_noise: float = setting(
        1.0,
        "Scales the model's noise: higher follows the poses more closely, lower is smoother",
        within=(0.01, 100.0),
    )
    lost_after: float = setting(
        0.3, "Time without a usable pose until the estimate is lost", "s", within=(0.02, 2.0)
    )
    map_frame: str = setting("map", "Name of the track's frame, in every header and in TF")
    body_frame: str = setting(
        "", "Name of the car's frame; if empty, base_link, with any namespace but /car as a prefix"
    )

    def check(self) -> None:
        if not self.map_frame:
            raise InputError("map_frame must not be empty")
        if self.map_frame == self.body_frame:
            raise InputError(f"map_frame and body_frame are both {self.map_frame!r}")
        for name in ("map_frame", "body_frame"):
            if (frame := getattr(self, name)).startswith("/"):
                raise InputError(f"{name} is {frame!r}, but TF refuses a leading slash")

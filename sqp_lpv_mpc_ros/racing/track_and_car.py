"""The settings that say which car drives on which track."""

from __future__ import annotations

from dataclasses import dataclass

from ..settings import Settings, setting
from .track import Track, load_track
from .vehicle.car import Car
from .vehicle.car_files import load_car


@dataclass(frozen=True)
class TrackAndCarSettings(Settings):
    """Base of the settings of every node that needs the track and the car."""

    track: str = setting("demo", "A shipped track's name, or a track file")
    track_width: float = setting(
        0.0, "Width of the track; 0 takes it from the file", "m", within=(0.0, 100.0)
    )
    track_scale: float = setting(1.0, "Factor on the track file's lengths", within=(1e-4, 1e4))
    car: str = setting("chronos", "A shipped car's name, or a car file")

    def load_track(self) -> Track:
        """Read the track."""
        return load_track(self.track, width=self.track_width or None, scale=self.track_scale)

    def load_car(self) -> Car:
        """Read the car."""
        return load_car(self.car)

"""How a calibration and its uncertainty set the car, the delay, the speed and the margins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..calibration import DELAY, Calibration
from ..track import Track
from ..vehicle.car import Car
from .settings import MpccSettings

_UNKNOWN_GRIP = 0.27  # the grip's error before anything is known
_KNOWN_GRIP = 0.025  # and the error from which it no longer limits the speed
_FIRST_SPEED = 0.7  # of the speed at which the car would slide in the tightest bend
_SLOWEST = 2.0  # blend speeds; calibration needs the car to move
_TIGHT_BENDS = 0.98  # the quantile of the curvature that counts as the tightest
_TIMING_DEVIATIONS, _LEAST_DELAY_ERROR = 2.0, 0.002  # and s
_GRIP_MARGIN = 0.3  # of the free half width, for each unit of the grip's error
_MODEL_MARGIN = 1.0  # the same for the model's error
_LARGEST_MARGIN = 0.5
_BOLDNESS = 0.4  # the share by which a known car's reward for progress grows
_TIMID = 0.08  # the sum of both errors at which it does not grow at all
_NORMAL = NormalDist()


class Adapted(NamedTuple):
    """What the controller drives with."""

    settings: MpccSettings
    car: Car
    speed_limit: float = math.inf  # m/s
    margin: float = 0.0  # m that `settings` have added to the track margin


class Adaptation:
    """Makes the caution follow the calibration's errors: e of the grip, and m of the model.

        speed limit = 0.7 sqrt(grip / curvature) sqrt((0.27 - 0.025) / (e - 0.025))
        margin = (0.3 e + m) * the free half width
        delay_error = 2 ms + 2 * the deviation of delay + lag

    An error of the grip costs e * speed^2 * curvature of side acceleration in the tightest bend.
    The speed limit holds that constant, at what an unknown car can afford.
    """

    def __init__(self, track: Track, car: Car) -> None:
        self.calibration: Calibration | None = None
        self._car = self._calibrated = car
        self._news: tuple[Calibration, Car] | None = None
        curvature = track.sample(np.linspace(0.0, track.length, 1000)).curvature
        self._curvature = float(np.quantile(np.abs(curvature), _TIGHT_BENDS))
        self._room = (track.min_width - car.width) / 2

    def hear(self, calibration: Calibration) -> None:
        """Keep a calibration for `take_news`, or raise `InputError` if it fits no car."""
        self._news = calibration, calibration.applied_to(self._car)

    def take_news(self) -> bool:
        """Put the calibration that was heard last into use. False if there is none."""
        if self._news is None:
            return False
        (self.calibration, self._calibrated), self._news = self._news, None
        return True

    def forget(self) -> None:
        """Go back to the car file."""
        self.calibration, self._calibrated, self._news = None, self._car, None

    def restore(self, stored: Sequence[Any] | None) -> None:
        """Go back to a `calibration` that has been through JSON."""
        self.forget()
        if stored:
            self.hear(Calibration(*stored))
            self.take_news()

    def applied_to(self, settings: MpccSettings) -> Adapted:
        """What a controller with these settings drives with."""
        if not settings.adapt:
            return Adapted(settings, self._car)
        car, delay, delay_error = self._calibrated, settings.delay, settings.delay_error
        grip_error, model_error = _UNKNOWN_GRIP, 0.0
        if calibration := self.calibration:
            delay = calibration.values[DELAY] + calibration.handover
            delay_error = _LEAST_DELAY_ERROR + _TIMING_DEVIATIONS * calibration.timing_error
            grip_error, model_error = calibration.grip_error, calibration.model_error
        share = min(_GRIP_MARGIN * grip_error + _MODEL_MARGIN * model_error, _LARGEST_MARGIN)
        confidence = max(1 - (grip_error + model_error) / _TIMID, 0.0)
        # The GP's prior and noise are those of a car that nobody has calibrated.
        doubt = min((grip_error + model_error) / _UNKNOWN_GRIP, 1.0)
        changes = {
            "delay": delay,
            "delay_error": delay_error,
            "limits.track_margin": settings.limits.track_margin + share * self._room,
            "weights.progress": settings.weights.progress * (1 + _BOLDNESS * confidence),
            "gp.probability": _NORMAL.cdf(_NORMAL.inv_cdf(settings.gp.probability) * doubt),
        }
        declared = MpccSettings.declarations()
        tuned = settings.updated({n: min(v, declared[n].high or v) for n, v in changes.items()})
        return Adapted(tuned, car, self._speed_limit(car, grip_error), share * self._room)

    def _speed_limit(self, car: Car, grip_error: float) -> float:
        if grip_error <= _KNOWN_GRIP:
            return math.inf
        sliding = math.sqrt(min(car.grip[1], self._car.grip[1]) / self._curvature)
        known = math.sqrt((_UNKNOWN_GRIP - _KNOWN_GRIP) / (grip_error - _KNOWN_GRIP))
        return max(_FIRST_SPEED * sliding * known, _SLOWEST * car.blend_speed)

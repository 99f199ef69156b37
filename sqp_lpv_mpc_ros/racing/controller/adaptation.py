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
_SETTLED_GRIP = 0.05  # the error from which what remains is left to the GP
_KNOWN_GRIP = 0.025  # and that from which it no longer limits the speed
_FIRST_SPEED = 0.7  # of the speed at which the car would slide in the tightest bend
_SLOWEST = 2.0  # blend speeds; calibration needs the car to move
_TIGHT_BENDS = 0.98  # the quantile of the curvature that counts as the tightest
_TIMING_DEVIATIONS, _LEAST_DELAY_ERROR = 2.0, 0.002  # and s
_GRIP_MARGIN, _LARGEST_MARGIN = 0.3, 0.5  # of the free half width; the first for each unit of error
_TIMID = 0.08  # the sum of both errors from which the weights stay as they are set
# Factors on the weights for a car that is known exactly. The larger reward would otherwise pay for
# cutting into the margin, and for progress that runs ahead of the car.
_BOLD = {"progress": 2.2, "torque_rate": 0.5, "steer_rate": 0.5, "lag": 3.0, "slack_linear": 5.0}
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
    The speed limit holds that constant, at what an unknown car can afford. As e + m falls below
    0.08, the weights move from their settings towards a bolder tuning.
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
        grip_error, model_error, learning = _UNKNOWN_GRIP, 0.0, False
        if calibration := self.calibration:
            delay = calibration.values[DELAY] + calibration.handover
            delay_error = _LEAST_DELAY_ERROR + _TIMING_DEVIATIONS * calibration.timing_error
            grip_error, model_error = calibration.grip_error, calibration.model_error
            learning = calibration.learning
        margin = self._room * min(_GRIP_MARGIN * grip_error + model_error, _LARGEST_MARGIN)
        confidence = max(1 - (grip_error + model_error) / _TIMID, 0.0)
        # The GP's prior and noise are those of a car that nobody has calibrated.
        gp_share = min((grip_error + model_error) / _UNKNOWN_GRIP, 1.0)
        numbers = {
            "delay": delay,
            "delay_error": delay_error,
            "limits.track_margin": settings.limits.track_margin + margin,
            "gp.probability": _NORMAL.cdf(gp_share * _NORMAL.inv_cdf(settings.gp.probability)),
        }
        for name, factor in _BOLD.items():
            weight = getattr(settings.weights, name)
            numbers[f"weights.{name}"] = weight * (1 + (factor - 1) * confidence)
        changes = {name: _in_range(name, value) for name, value in numbers.items()}
        changes["gp.learn"] = settings.gp.learn and learning and grip_error < _SETTLED_GRIP
        return Adapted(settings.updated(changes), car, self._speed_limit(car, grip_error), margin)

    def _speed_limit(self, car: Car, grip_error: float) -> float:
        if grip_error <= _KNOWN_GRIP:
            return math.inf
        sliding = math.sqrt(min(car.grip[1], self._car.grip[1]) / self._curvature)
        known = math.sqrt((_UNKNOWN_GRIP - _KNOWN_GRIP) / (grip_error - _KNOWN_GRIP))
        return max(_FIRST_SPEED * sliding * known, _SLOWEST * car.blend_speed)


def _in_range(name: str, value: float) -> float:
    declared = MpccSettings.declarations()[name]
    assert declared.low is not None and declared.high is not None
    return min(max(value, declared.low), declared.high)

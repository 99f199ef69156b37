"""The bounds that keep the car clear of obstacles and opponents."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from ....errors import InputError
from ...traffic import Forecast, Scene
from ...traffic.avoidance import Avoidance, load_compiled
from ...vehicle.performance import cornering_grip, turning_circle
from ..horizon import CORRIDOR, Horizon
from ..settings import MpccSettings
from .corridor import CORNER_CUT
from .limits import leave_room_to_lead
from .term import Term

_TORQUE_RATE = 10.0  # 1/s that the plan may use near traffic, at least
_EAGERNESS = 0.15  # share of the weight on the torque rate that is left near traffic
_BRAKES_KEPT = 0.3  # s beyond the horizon for which the brakes stay allowed
_SIDE_ERROR = 0.25  # share of the distance driven in a delay's error that widens the margin
_STANDING = 0.15  # of the car's blend speed
_STANDING_TIME = 0.3  # s of the plan


class Traffic(Term):
    """Narrows the corridor beside each obstacle or opponent, and limits the speed behind it.

    It adds no row to the QP, and writes nothing while the track is empty. Near traffic the plan may
    brake as hard as the stop plan does. `waiting` says that the car stands before a blocked track.
    """

    def __init__(self) -> None:
        load_compiled()
        self.waiting = False
        self._avoidance: Avoidance | None = None
        self._brakes_until = -math.inf
        self._braking = self._eager = self._configured = False

    def see(self, now: float, scene: Scene) -> None:
        """Take this tick's scene. Call it once a tick, before the QP is built."""
        if self._avoidance or scene.obstacles or scene.sightings:
            self._started().see(now, scene, self._horizon.settings.traffic.forget_after)

    def forecasts(self) -> list[Forecast]:
        """What is expected of each obstacle and opponent, and the decision about it."""
        return self._started().forecasts() if self._avoidance else []

    def in_force(self, settings: MpccSettings) -> MpccSettings:
        """`settings`, with the limits that hold for the first stage of the prepared QP."""
        return self._with_brakes(settings) if self._braking else settings

    def configure(self, horizon: Horizon) -> None:
        self._horizon, self._eager, self._configured = horizon, False, False
        self._brakes: tuple[MpccSettings, MpccSettings] | None = None

    def update(self, horizon: Horizon) -> None:
        if self._avoidance is None:
            return
        avoidance = self._started()
        start, (lower, upper) = horizon.start_time, horizon.bounds(CORRIDOR)
        avoidance.lower[:], avoidance.upper[:] = lower, upper
        self.waiting = False
        if avoidance.avoid(start):
            lower[:], upper[:] = avoidance.lower, avoidance.upper
            horizon.limit_speed(avoidance.speed)
            self._brakes_until = start + horizon.settings.period * len(lower) + _BRAKES_KEPT
            standing = _STANDING * horizon.car.blend_speed
            # Before a gap that is barely too tight, every plan puts its start off until later.
            soon = horizon.planned("vx")[: 1 + round(_STANDING_TIME * horizon.settings.rate)]
            self.waiting = max(soon.tolist()) < standing
        # The brakes are taken away from the end of the plan, so no plan loses what it relies on.
        stages = min((self._brakes_until - start) * horizon.settings.rate, len(lower))
        self._braking = stages >= 1
        if self._braking != self._eager:
            self._set_eagerness(horizon)
        if self._braking:
            self._allow_braking(horizon, int(stages))

    def snapshot(self) -> Any:
        if self._avoidance is None:
            return None
        return {"brakes_until": self._brakes_until, **self._avoidance.snapshot()}

    def restore(self, snapshot: Any) -> None:
        self._brakes_until = float(snapshot["brakes_until"])
        self._started().restore(snapshot)

    def _started(self) -> Avoidance:
        if self._avoidance is None:
            horizon, car = self._horizon, self._horizon.car
            self._avoidance = Avoidance(horizon.track, horizon.points, car.body_length, car.width)
        if not self._configured:
            self._describe_car(self._avoidance, self._horizon)
        return self._avoidance

    def _describe_car(self, avoidance: Avoidance, horizon: Horizon) -> None:
        settings, car, limits = horizon.settings, horizon.car, horizon.settings.limits
        torque, grip = max(settings.stop_torque, -limits.torque_min), cornering_grip(car)
        avoidance.call.set(
            overtake=settings.traffic.overtake,
            give_way=settings.traffic.give_way,
            period=settings.period,
            top_speed=limits.vx_max,
            crawl=car.blend_speed,
            drive=max(car.Cm1 * limits.torque_max - car.Cd0, 0.0) / car.m,
            drag=max(car.Cd2, 0.0) / car.m,
            brake=min(max((car.Cm1 * torque + car.Cd0) / car.m, 0.01 * grip), grip),
            grip=grip,
            tightest=turning_circle(car, limits.steer) / 2,
            wall_margin=limits.track_margin,
            wall_time=CORNER_CUT * settings.delay_error,
            margin=settings.traffic.margin * car.width,
            margin_time=_SIDE_ERROR * settings.delay_error,
            headway=settings.traffic.headway,
        )
        self._configured = True

    def _with_brakes(self, settings: MpccSettings) -> MpccSettings:
        if self._brakes is None or self._brakes[0].limits is not settings.limits:
            limits = dataclasses.replace(
                settings.limits,
                torque_min=min(settings.limits.torque_min, -settings.stop_torque),
                torque_rate=max(settings.limits.torque_rate, _TORQUE_RATE),
            )
            self._brakes = settings, dataclasses.replace(settings, limits=limits)
        return self._brakes[1]

    def _set_eagerness(self, horizon: Horizon) -> None:
        """A pass needs bursts of throttle and brake, which the usual weight smooths away."""
        self._eager, weight = self._braking, horizon.settings.weights.torque_rate
        with contextlib.suppress(InputError):  # a problem of other terms may lack this output
            horizon.set_weight("torque_rate", _EAGERNESS * weight if self._eager else weight)

    def _allow_braking(self, horizon: Horizon, stages: int) -> None:
        limits = self._with_brakes(horizon.settings).limits
        lowest, (falling, rising) = horizon.bounds("torque")[0], horizon.bounds("torque_rate")
        np.minimum(lowest[:stages], limits.torque_min, out=lowest[:stages])
        falling[:stages], rising[:stages] = -limits.torque_rate, limits.torque_rate
        if lag := horizon.actuators.torque_lag:
            leave_room_to_lead(horizon, "torque", limits.torque_min, limits.torque_max, lag)

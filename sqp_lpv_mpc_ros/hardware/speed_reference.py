"""Drives a car that takes a speed, and not a torque."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..racing.vehicle import VELOCITIES, MotionModel, State
from ..racing.vehicle.car import Car
from .car_link import Demand, Phase

_STEP = 0.01  # s over which the model's acceleration is taken
_LONGEST_HOLD = 0.2  # s; after this a car's watchdog may have stopped it
_LEAD, _LEAD_SHARE = 0.5, 0.15  # of the blend speed, and of the speed
_AT_REST = 0.05  # of the blend speed


class SpeedReference:
    """Makes a car with a speed loop, dv/dt = k (v_set - v), move as its vehicle model would.

    The model runs beside the car under the same torque and steer. With its speed u in m/s,

        v_set = u + (du/dt) / k,    k = `gains` in 1/s, for speeding up and for slowing down

    Because u is integrated and not measured, a wrong k only shifts the response in time, a wrong
    wheel size only scales it, and a stop ends at rest even without poses. The estimate keeps u
    near the car's speed, so that a car that is held up does not leap forward when it comes free.
    """

    def __init__(self, car: Car, gains: Sequence[float]) -> None:
        self._car, self._gains, self._model = car, gains, MotionModel(car)
        self._motion = np.zeros(State.TORQUE)
        self._slope = np.zeros(3)  # of the velocities
        self._time = -math.inf

    def setpoint(self, demand: Demand) -> tuple[float, float]:
        """The speed in m/s and the steering angle to send. Unless it may drive, the speed is 0."""
        motion, car = self._motion, self._car
        steering = car.to_radio(0.0, demand.steer)[1]
        self._advance(demand)
        if demand.phase is Phase.STOPPED:
            return 0.0, steering
        setpoint = demand.torque, demand.steer
        after = self._model.advance(motion, _STEP, setpoint, setpoint)
        self._slope = (after[VELOCITIES] - motion[VELOCITIES]) / _STEP
        speed, acceleration = float(motion[State.VX]), float(self._slope[0])
        wanted = speed + acceleration / self._gains[acceleration < 0]
        parked = demand.torque == 0.0 and abs(speed) < _AT_REST * car.blend_speed
        if parked or not math.isfinite(wanted):
            motion[:] = self._slope[:] = wanted = 0.0
        return max(wanted, 0.0) if demand.phase is Phase.BRAKING else wanted, steering

    def _advance(self, demand: Demand) -> None:
        motion, estimate = self._motion, demand.estimate
        elapsed, self._time = demand.time - self._time, demand.time
        if demand.phase is Phase.STOPPED or not 0 <= elapsed < _LONGEST_HOLD:
            motion[:] = self._slope[:] = 0.0
            motion[State.VX] = estimate.vx if estimate else 0.0
        else:
            # The tyres' modes die out within a step, so only the speed is carried further.
            motion[VELOCITIES] += self._slope * (elapsed, *(min(elapsed, _STEP),) * 2)
        if estimate:
            lead = _LEAD * self._car.blend_speed + _LEAD_SHARE * abs(estimate.vx)
            speed = min(max(motion[State.VX], estimate.vx - lead), estimate.vx + lead)
            motion[VELOCITIES] = speed, estimate.vy, estimate.yaw_rate

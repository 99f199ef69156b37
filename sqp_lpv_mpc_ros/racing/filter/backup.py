"""Backup plans: after one command, brake to a crawl and follow the track."""

from __future__ import annotations

import math
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...mpc.binding import Struct
from ...mpc.compiler import load_library
from ..commands import Setpoint
from ..controller.settings import MpccSettings
from ..controller.stop_planner import step_header
from ..controller.terms.corridor import CORNER_CUT
from ..stop_plan import fade_time, look_ahead
from ..track import Track
from ..vehicle import State, parameter_vector
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from ..vehicle.performance import turning_circle

RESERVE = 0.9  # share of the brake and the steering that a backup plan may use
SETPOINT = slice(State.TORQUE, State.PROGRESS)

_SOURCE = Path(__file__).with_name("c") / "backup.c"
_WIDENING = 0.03  # m of gap for each m driven, so that the next tick finds some slack
_WIDEST = 0.1  # of the free half width
_AT_REST = 0.05  # of the blend speed


class Note(IntEnum):
    """The columns of `Backup.notes`."""

    GAP = 0  # m that the stage must keep to a border, without the GP's back-off
    BRAKE = 1  # the hardest torque that the turning allows
    SPEED_GAIN = 2  # by which its torque falls with the speed, in s/m
    DISTANCE = 3  # m driven


class Backup(NamedTuple):
    """One roll-out of the nonlinear model."""

    states: Array  # (N + 1, 9), indexed by `State`
    notes: Array  # (N + 1, 4), indexed by `Note`
    margin: float  # m, the least clearance beyond the required gap
    shortfall: float  # m, the sum of the stages' negative margins
    free_way: float  # m until the car would touch a border

    @property
    def safe(self) -> bool:
        """Whether it keeps every gap, and ends slowly and in no dead end."""
        return self.margin >= 0.0

    @property
    def first(self) -> Setpoint:
        """The torque and steer at the end of its first ramp."""
        torque, steer = self.states[1, SETPOINT].tolist()
        return torque, steer


class BackupPlanner:
    """Rolls out backup plans in `c/backup.c`, and knows which first ramps the car can follow.

    A plan brakes to the `crawl`, from which the car stops at once on the same path. It crawls on,
    because a car that rests with its nose at a wall is safe but cannot drive on. `backoff` in m and
    `drift` in the velocities' rates of change are the residual model's, for each stage.
    """

    def __init__(self, settings: MpccSettings, track: Track, car: Car) -> None:
        stages, self._track = settings.horizon + 1, track
        self.backoff, self.drift = np.zeros(stages), np.zeros((stages, 3))
        self._states, self._guide = np.zeros((2, stages, len(State)))
        self._notes = np.zeros((stages, len(Note)))
        self._library = load_library(_SOURCE, {"step.h": step_header(type(car))})
        self._call = Struct(
            _SOURCE,
            "backup",
            rows=len(track.table),
            track=track.table,
            length=track.length,
            turning=track.turning,
            stages=stages,
            backoff=self.backoff,
            drift=self.drift,
            guide=self._guide,
            states=self._states,
            notes=self._notes,
        )
        self.configure(settings, car, Actuators.of(car))

    def configure(self, settings: MpccSettings, car: Car, actuators: Actuators) -> None:
        """Take up the live settings and the car's parameters."""
        limits, period, wheelbase = settings.limits, settings.period, car.lf + car.lr
        self._car, self.crawl = car, min(car.blend_speed, limits.vx_max)
        self._fade = fade_time(settings.delay + actuators.torque_lag)
        self._torques = min(limits.torque_min, -settings.stop_torque), limits.torque_max
        self._steers = actuators.steer_range(limits.steer)
        # A lagging actuator's command leads it, and must stay within the limits too.
        self._shares = [period / (period + lag) for lag in actuators[:2]]
        self._steer_step = limits.steer_rate * period
        front, rear = car.Bf * car.Cf * car.Df, car.Br * car.Cr * car.Dr
        reach, reach_time = look_ahead(wheelbase)
        self._call.set(
            parameters=parameter_vector(car),
            period=period,
            stiffness=car.fastest_mode,
            blend_speed=car.blend_speed,
            wheelbase=wheelbase,
            half_width=car.width / 2,
            half_length=car.length / 2,
            understeer=car.m / wheelbase * (car.lr / front - car.lf / rear),
            grip=car.grip[1],
            brake_gain=car.Cm1 / car.m,
            fade=self._fade,
            crawl=self.crawl,
            rolling=self.torque_towards(self.crawl, self.crawl),
            brake=settings.stop_torque,
            lowest_torque=self._torques[0],
            most_torque=self._torques[1],
            torque_share=self._shares[0],
            right_steer=self._steers[0],
            left_steer=self._steers[1],
            steer_share=self._shares[1],
            steer_step=self._steer_step,
            reserve=RESERVE,
            reach=reach,
            reach_time=reach_time,
            tail=turning_circle(car, limits.steer) / 2,
            gap=limits.track_margin,
            gap_time=CORNER_CUT * settings.delay_error,
            widening=_WIDENING,
            widest=_WIDEST * (self._track.min_width - car.width) / 2,
        )

    def torque_towards(self, speed: float, vx: float) -> float:
        """The torque under which the forward speed `vx` settles at `speed` with no overshoot."""
        car = self._car
        resistance = car.Cd0 + (car.Cd1 + car.Cd2 * speed) * speed if speed else 0.0
        force = resistance + car.m * (speed - vx) / self._fade
        return force / max(car.Cm1 - car.Cm2 * speed, 0.1 * car.Cm1)

    def stopping_distance(self, vx: float) -> float:
        """A generous estimate of the way to rest, in m."""
        car = self._car
        deceleration = min((car.Cd0 - self._torques[0] * car.Cm1) / car.m, car.grip[0])
        speed = max(vx, self.crawl)
        return speed * self._fade + speed**2 / max(deceleration, 1e-3)

    def reachable(self, state: Array) -> tuple[Setpoint, Setpoint]:
        """The lowest and the highest torque and steer at the end of a ramp from `state`.

        The brake fades as the car comes to rest, so that it never reverses.
        """
        vx, _, _, torque, steer = state[State.VX : State.PROGRESS].tolist()
        fading = min(self.torque_towards(0.0, vx - _AT_REST * self._car.blend_speed), 0.0)
        low, high = (_towards(torque, limit, self._shares[0], math.inf) for limit in self._torques)
        right, left = (_towards(steer, s, self._shares[1], self._steer_step) for s in self._steers)
        return (min(max(low, fading), high), right), (high, left)

    def after(self, state: Array, first: Setpoint, guide: Array | None) -> Backup:
        """The plan after a ramp to `first`. It follows `guide`, or else the track's middle."""
        return self._roll_out(state, first, guide, given=True)

    def at_once(self, state: Array, most_torque: float, guide: Array | None) -> Backup:
        """The plan that chooses its own first ramp, with no more than this torque."""
        return self._roll_out(state, (most_torque, 0.0), guide, given=False)

    def _roll_out(
        self, state: Array, first: Setpoint, guide: Array | None, *, given: bool
    ) -> Backup:
        self._states[0], self._states[1, SETPOINT] = state, first
        if guide is not None:
            self._guide[:] = guide
        self._library.roll_out(self._call.pointer, given, guide is not None)
        found = self._call.members
        copies = self._states.copy(), self._notes.copy()
        return Backup(*copies, found.margin, found.shortfall, found.free_way)


def _towards(value: float, limit: float, share: float, step: float) -> float:
    reached = limit if share == 1.0 else value + share * (limit - value)
    return min(max(reached, value - step), value + step)

"""Makes the stop plan that goes with each command."""

from __future__ import annotations

import functools
import math
from pathlib import Path

import casadi as ca
import numpy as np

from ...arrays import Array
from ...mpc.binding import Struct
from ...mpc.compiler import load_library
from ..stop_plan import MAX_ENTRIES, Entry, StopPlan, fade_time, look_ahead
from ..track import Track
from ..track.geometry import table_progress
from ..vehicle import State, parameter_vector, ramp_step
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from .settings import MpccSettings

_SOURCE = Path(__file__).with_name("c") / "stop_plan.c"
_COLUMNS = (State.TORQUE, State.STEER, 0, State.X, State.Y, State.YAW)  # of a state, by `Entry`
_LEAD_TIME = 0.08  # s of the racing plan before the braking, which bridge one lost command
_LONGEST_LEAD = 0.8  # s, where braking sooner would throw the car off the track


@functools.cache
def step_header(model: type[Car]) -> str:
    """The C code of `ramp_step`, with the sizes of its work arrays."""
    step = ramp_step(model)
    generator = ca.CodeGenerator("step")
    generator.add(step)
    sizes = zip(
        ("ARGUMENTS", "RESULTS", "INDICES", "WORK"),
        (step.sz_arg(), step.sz_res(), step.sz_iw(), step.sz_w()),
        strict=True,
    )
    return generator.dump() + "".join(f"\n#define STEP_{name} {n + 1}\n" for name, n in sizes)


class StopPlanner:
    """Follows the racing plan for a moment, and then brakes to rest, away from the borders.

    The steering is pure pursuit with a little feedback of the yaw rate, rolled out on the vehicle
    model in `c/stop_plan.c`. The braking stays within the grip that the turning leaves. Where
    that stop would leave the track, one that brakes harder or later is taken.
    """

    def __init__(self, settings: MpccSettings, track: Track, car: Car) -> None:
        self._track = track
        self._library = load_library(_SOURCE, {"step.h": step_header(type(car))})
        line = track.sample(np.append(table_progress(track.length, track.min_width), track.length))
        centre = np.column_stack(
            (line.x, line.y, np.cos(line.heading), np.sin(line.heading), line.left, line.right)
        )
        self._middle = np.zeros(settings.horizon + 1)
        self._plan = np.zeros((settings.horizon + 1, len(State)))
        self._entries = np.zeros((MAX_ENTRIES, len(Entry)))
        self._call = Struct(
            _SOURCE,
            "stop_plan",
            rows=len(centre),
            centre=centre,
            length=track.length,
            stages=len(self._plan),
            plan=self._plan,
            middle=self._middle,
            capacity=MAX_ENTRIES,
            entries=self._entries,
        )
        self.configure(settings, car, Actuators.of(car))

    def configure(self, settings: MpccSettings, car: Car, actuators: Actuators) -> None:
        """Take up the live settings and the car's parameters."""
        self._settings, wheelbase = settings, car.lf + car.lr
        self._actuators = actuators
        self._leads = [
            min(math.ceil(time * settings.rate), settings.horizon - 1)
            for time in (_LEAD_TIME, _LONGEST_LEAD)
        ]
        front, rear = car.Bf * car.Cf * car.Df, car.Br * car.Cr * car.Dr
        reach, reach_time = look_ahead(wheelbase)
        self._call.set(
            parameters=parameter_vector(car),
            period=settings.period,
            stiffness=car.fastest_mode,
            blend_speed=car.blend_speed,
            wheelbase=wheelbase,
            width=car.width,
            understeer=car.m / wheelbase * (car.lr / front - car.lf / rear),
            grip=car.grip[1],
            brake_gain=car.Cm1 / car.m,
            brake=settings.stop_torque,
            fade=fade_time(settings.delay + actuators.torque_lag),
            most_steer=settings.limits.steer,
            most_steer_rate=settings.limits.steer_rate,
            reach=reach,
            reach_time=reach_time,
        )

    def after(self, stamp: float, states: Array, corridor: tuple[Array, Array] | None) -> StopPlan:
        """The stop that leaves the racing plan `states`, whose corridor has these two bounds."""
        self._plan[:] = states
        if corridor:
            np.add(*corridor, out=self._middle)
            self._middle *= 0.5
        return self._roll_out(stamp, *self._leads)

    def at_once(self, stamp: float, state: Array) -> StopPlan:
        """The stop from `state` along the centre line, for a tick without a new racing plan."""
        centre = self._track.sample(state[State.PROGRESS : State.PROGRESS + 1])
        self._plan[:], self._middle[:] = state, 0.0
        self._plan[1:, State.X], self._plan[1:, State.Y] = centre.x, centre.y
        return self._roll_out(stamp, 0, 0)

    def along(self, stamp: float, states: Array, distances: Array, brakes: Array) -> StopPlan:
        """The stop on the path of a plan that slows down, with each stage's hardest torque."""
        settings, lead = self._settings, self._leads[0]
        entries = states[:MAX_ENTRIES].take(_COLUMNS, axis=1)
        entries[:, Entry.DISTANCE] = np.maximum(distances[:MAX_ENTRIES] - distances[lead], 0.0)
        entries[2:, Entry.TORQUE] = np.minimum(entries[2:, Entry.TORQUE], 0.0)
        entries[lead + 1 :, Entry.TORQUE] = brakes[lead + 1 : MAX_ENTRIES]
        if not self._actuators.ideal:
            self._lead_the_servo(entries[:, Entry.STEER])
        speed = float(states[1 : lead + 1, State.VX].min())  # the plan of a slow car speeds up
        return StopPlan(stamp, settings.period, settings.delay, lead, speed, entries)

    def _roll_out(self, stamp: float, least_lead: int, most_lead: int) -> StopPlan:
        call = self._call.members
        call.least_lead, call.most_lead = least_lead, most_lead
        count = self._library.plan_stop(self._call.pointer)
        settings, lead = self._settings, call.lead
        speed = float(self._plan[lead, State.VX])
        entries = self._entries[:count].copy()
        if not self._actuators.ideal:
            self._lead_the_servo(entries[:, Entry.STEER])
        return StopPlan(stamp, settings.period, settings.delay, lead, speed, entries)

    def _lead_the_servo(self, steer: Array) -> None:
        """Turn the wheels' angles, which are about a period apart, into what must be sent."""
        _, lag, gain, offset = self._actuators
        limit = self._settings.limits.steer
        steer[:-1] += lag / self._settings.period * (steer[1:] - steer[:-1])
        np.minimum(np.maximum((steer - offset) / gain, -limit), limit, out=steer)

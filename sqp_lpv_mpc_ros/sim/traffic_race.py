"""Lock step with obstacles and opponents."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..racing.safety.faults import BLOCKED
from ..racing.traffic import Scene, SharedPlan, Sighting
from ..racing.traffic.files import Layout, load_layout
from ..racing.traffic.referee import OUR_CAR, Rectangle, TrafficReferee
from ..racing.vehicle import State
from .lockstep import RunSettings, Simulation, Tick
from .opponents import TrafficRecord, check_grid, line_keepers, rival_configs

_LONGEST_WAIT = 5.0  # s before a blocked track, after which the run ends
_LOOKS = 4  # of the referee in each tick
_Pose = tuple[float, float, float]


class TrafficSimulation(Simulation):
    """Our car in the traffic of a `Layout`. Opponents that race are simulated as ours is.

    Each car sees the others with the mocap's noise and delay, and gets the plans of those that race
    one tick late. `obstacles` may be changed between ticks, and so may `hidden`, the names of the
    cars that the cameras miss. `opponent_poses` has a row for each tick. A collision stops no car.
    """

    def __init__(
        self, config: RunSettings, layout: Layout, *, share_plans: bool = True, **options: Any
    ) -> None:
        super().__init__(config, **options)
        check_grid(layout, self.track, config.simulator, self.plant.car)
        ideal, seed = options.get("ideal", False), options.get("seed")
        self.obstacles, self.hidden = layout.obstacles, set[str]()
        self.scene = Scene()  # as our controller saw it last
        self.rivals = {
            name: Simulation(own, ideal=ideal, seed=None if seed is None else (seed + n) % 2**31)
            for n, (name, own) in enumerate(rival_configs(layout, config).items(), start=1)
        }
        self.opponent_poses: dict[str, list[_Pose]] = {name: [] for name in layout.named()}
        self._racers = {OUR_CAR: self, **self.rivals}
        self.traffic_referee = TrafficReferee(self.track, self._racers)
        self.traffic = TrafficRecord(self.traffic_referee, self.opponent_poses)
        self._waiting_since = 0.0
        self._keepers, self._share_plans = line_keepers(layout, self.track), share_plans
        self._period, lab = self.controller.settings.period, self._lab
        self._latency = (
            0.0 if ideal else min(lab.mocap_latency + 0.5 / lab.mocap_rate, self._period)
        )
        self._noise = np.array((lab.position_noise, lab.position_noise, lab.yaw_noise)) * (
            not ideal
        )
        self._generator = np.random.default_rng([lab.seed, len(layout.opponents)])
        self._before = {name: racer.plant.motion for name, racer in self._racers.items()}

    def step(self) -> Tick:
        """Show each controller the others, drive all cars until the next tick, and judge them."""
        now = self._time
        sightings = self._sightings(now)
        for name, racer in self._racers.items():
            others = tuple(sighting for sighting in sightings if sighting.name != name)
            racer.controller.see(scene := Scene(self.obstacles, others))
            if racer is self:
                self.scene = scene
        for name, body in self._bodies(now, now).items():
            if name != OUR_CAR:
                self.opponent_poses[name].append(body[:3])
        self._before = {name: racer.plant.motion for name, racer in self._racers.items()}
        tick = super().step()
        for rival in self.rivals.values():
            rival.step()
        self._judge(now, self._time)
        return tick

    def _watch_progress(self) -> None:
        if not self.controller.waiting:
            self._waiting_since = self._time
            super()._watch_progress()
        elif self._time > self._waiting_since + _LONGEST_WAIT:
            self.gate.stop(BLOCKED)

    def _sightings(self, now: float) -> list[Sighting]:
        stamp, found = now - self._latency, []
        for name, body in self._bodies(stamp, now).items():
            x, y, yaw = (body[:3] + self._noise * self._generator.standard_normal(3)).tolist()
            if name not in self.hidden:
                found.append(Sighting(name, stamp, x, y, yaw, *body[3:], self._plan_of(name)))
        return found

    def _plan_of(self, name: str) -> SharedPlan | None:
        racer = self._racers.get(name)
        if not (self._share_plans and racer and racer.gate.safety.driving):
            return None
        plan = racer.controller.plan()
        return plan and SharedPlan(plan.stamp, plan.period, plan.states[:, : State.VX])

    def _bodies(self, time: float, now: float) -> dict[str, Rectangle]:
        """Every car at `time`, which lies within the tick that ends `now`."""
        share, bodies = 1 - (now - time) / self._period, {}
        for name, racer in self._racers.items():
            pose = _between(self._before[name], racer.plant.motion, share, self._period)
            bodies[name] = Rectangle(*pose, racer.plant.car.body_length, racer.plant.car.width)
        for name, keeper in self._keepers.items():
            bodies[name] = Rectangle(*keeper.pose(time), *bodies[OUR_CAR][3:])
        return bodies

    def _judge(self, start: float, end: float) -> None:
        for look in range(1, _LOOKS + 1):
            time = start + (end - start) * look / _LOOKS
            bodies = self._bodies(time, end)
            self.traffic_referee.check_contacts(time, bodies, self.obstacles)
        self.traffic_referee.check_order(end, bodies)


def simulation_for(config: RunSettings, **options: Any) -> Simulation:
    """A simulation with the traffic of `mpcc.traffic.file`, if there is one."""
    if not (path := config.mpcc.traffic.file):
        return Simulation(config, **options)
    return TrafficSimulation(config, load_layout(path), **options)


def _between(before: Array, after: Array, share: float, period: float) -> _Pose:
    """The pose between two motions, on the cubic that has their velocities."""
    ends = []
    for x, y, yaw, vx, vy, yaw_rate in (before.tolist(), after.tolist()):
        cos, sin = math.cos(yaw), math.sin(yaw)
        ends += [(x, y, yaw), (vx * cos - vy * sin, vx * sin + vy * cos, yaw_rate)]
    blend, swell = share**2 * (3 - 2 * share), period * share * (1 - share)
    x, y, yaw = (
        first + blend * (last - first) + swell * ((1 - share) * leaving - share * arriving)
        for first, leaving, last, arriving in zip(*ends, strict=True)
    )
    return x, y, yaw

"""How traffic reaches the controller, and what the controller says about it."""

from __future__ import annotations

import array
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sqp_lpv_mpc_ros import msg

from ...errors import InputError
from ...racing.estimate import Estimate, Quality
from ...racing.mocap_frames import floor_poses
from ...racing.traffic import Obstacle, Scene, SharedPlan, Sighting
from ...racing.traffic.files import load_layout
from ...racing.traffic.live_referee import LiveReferee
from ...racing.traffic.scene import MAX_OPPONENTS, check_obstacles
from ..links.names import resolve_topic
from . import topics, wire
from .convert import header, to_seconds

if TYPE_CHECKING:
    from ...racing.controller import Controller
    from ..base import BaseNode

_SILENCE = 1.0  # s
_WRONG_CLOCK = 1.0  # s between a stamp and its arrival, beyond which the arrival is taken


def obstacle_messages(obstacles: Iterable[Obstacle]) -> list[msg.Obstacle]:
    """The messages for obstacles."""
    return [msg.Obstacle(x=x, y=y, radius=radius) for x, y, radius in obstacles]


def sighting_message(sighting: Sighting) -> msg.Sighting:
    """The message for a sighting."""
    name, stamp, x, y, yaw, length, width, plan = sighting
    message = msg.Sighting(name=name, stamp=stamp, x=x, y=y, yaw=yaw, length=length, width=width)
    if plan:
        message.plan_stamp, message.plan_period = plan.stamp, plan.period
        message.plan = array.array("d", plan.poses.tobytes())
    return message


class TrafficLink:
    """The controller's side. It gathers a scene for each tick, and publishes it for a replay.

    Until the first obstacle or opponent it publishes nothing.
    """

    def __init__(self, node: BaseNode, controller: Controller, run: str) -> None:
        self._node, self._controller, self._run = node, controller, run
        settings, car = controller.settings.traffic, controller.car
        self._obstacles = load_layout(settings.file).obstacles
        self._sightings: dict[str, Sighting] = {}
        self._plans: dict[str, SharedPlan] = {}
        self._scene: Scene | None = None
        self._referee = LiveReferee(controller.track, car.body_length, car.width)
        self._output = node.publisher(topics.TRAFFIC)
        # These wake the node, so that an empty track costs a tick nothing.
        node.subscribe(topics.OBSTACLES, self._on_obstacles)
        node.subscribe(topics.OPPONENTS, self._on_opponents)
        for name in settings.poses:
            on_pose = functools.partial(self._on_pose, name)
            self._follow(topics.POSE, name, on_pose, read=wire.read_pose, needed_within=_SILENCE)
        for space in settings.cars:
            name = space.strip("/").rpartition("/")[2]
            if resolve_topic(node, f"{space}/status") == resolve_topic(node, "status"):
                raise InputError(f"traffic.cars has {space}, which is this car's own namespace")
            on_status = functools.partial(self._on_status, name)
            self._follow(topics.STATUS, f"{space}/status", on_status, needed_within=_SILENCE)
            on_plan = functools.partial(self._on_plan, name)
            self._follow(topics.PREDICTION, f"{space}/prediction", on_plan)

    def hand_on(self) -> None:
        """Call this between the controller's `command` and `prepare`."""
        if self._scene is not None or self._obstacles or self._sightings:
            self._scene = Scene(self._obstacles, tuple(self._sightings.values()))
            self._controller.see(self._scene)
            if self._controller.settings.driver:
                self._node.warn(
                    "traffic", "there is traffic, but the safety filter sees only walls"
                )

    def announce(self, now: float, tick: int, driving: Estimate | None) -> None:
        """Call this after each tick, with its estimate if the car may drive."""
        if (scene := self._scene) is None:
            return
        if driving and driving.quality is not Quality.LOST:
            self._referee.update(driving.stamp, (driving.x, driving.y, driving.yaw), scene)
        if not self._output.get_subscription_count():
            return
        collisions, overtakes, standings = self._referee.score
        forecasts = [
            msg.Forecast(
                name=name,
                decision=decision,
                lost=lost,
                x=x.tolist(),
                y=y.tolist(),
                deviation=deviation.tolist(),
            )
            for name, decision, lost, x, y, deviation in self._controller.forecasts()
        ]
        message = msg.Traffic(
            header=header(now),
            run=self._run,
            tick=tick,
            obstacles=obstacle_messages(scene.obstacles),
            sightings=list(map(sighting_message, scene.sightings)),
            forecasts=forecasts,
            waiting=self._controller.waiting,
            collisions=collisions,
            overtakes=overtakes,
            standings=[name for name, _ in standings],
            laps=[laps for _, laps in standings],
        )
        self._output.publish(message)

    def _follow(
        self, like: topics.Topic, name: str, callback: Callable[..., None], **options: Any
    ) -> None:
        resolve_topic(self._node, name)
        topic = dataclasses.replace(like, name=name, reader_qos=topics.NEWEST)
        self._node.subscribe(topic, callback, wakes=False, **options)

    def _on_obstacles(self, message: msg.Obstacles) -> None:
        obstacles = tuple(Obstacle(item.x, item.y, item.radius) for item in message.obstacles)
        try:
            check_obstacles(obstacles)
            self._obstacles = obstacles
        except InputError as error:
            self._node.warn("obstacles", f"the obstacles stay as they were: {error}")

    def _on_opponents(self, message: msg.Sightings) -> None:
        for item in message.sightings:
            self._keep(Sighting.from_message(item))

    def _on_pose(self, name: str, pose: tuple[float, Sequence[float]]) -> None:
        stamp, numbers = pose
        x, y, yaw = floor_poses(np.array(numbers[:3]), np.array(numbers[3:]), "z")
        self._keep(Sighting(name, stamp, float(x), float(y), float(yaw)))

    def _on_status(self, name: str, status: msg.ControllerStatus) -> None:
        state = status.state
        if status.has_state and state.quality < Quality.LOST:
            # A car that has been stopped goes on planning, but does not follow its plans.
            plan = self._plans.get(name) if status.may_drive else None
            stamp = to_seconds(state.header.stamp)
            self._keep(Sighting(name, stamp, state.x, state.y, state.yaw, plan=plan))

    def _on_plan(self, name: str, plan: msg.Prediction) -> None:
        if len(plan.x) == len(plan.y) == len(plan.yaw):
            poses = np.column_stack((plan.x, plan.y, plan.yaw))
            self._plans[name] = shared = SharedPlan(
                to_seconds(plan.header.stamp), plan.period, poses
            )
            if (seen := self._sightings.get(name)) and seen.plan:
                self._sightings[name] = seen._replace(plan=shared)

    def _keep(self, sighting: Sighting) -> None:
        name, now = sighting.name or "opponent", self._node.now()
        if not math.isclose(sighting.stamp, now, rel_tol=0.0, abs_tol=_WRONG_CLOCK):
            self._node.warn(
                "stamps", f"the stamps of {name} are not on our clock; using its arrivals"
            )
            sighting = sighting._replace(stamp=now, plan=None)
        if not sighting.is_valid:
            self._node.warn("sighting", f"a pose of {name} is not finite")
        elif name in self._sightings or len(self._sightings) < MAX_OPPONENTS:
            self._sightings[name] = sighting._replace(name=name)
        else:
            self._node.warn(
                "crowd", f"{name} is not avoided: the limit is {MAX_OPPONENTS} opponents"
            )

"""The page's buttons, as calls of the services and parameters that the command line uses."""

from __future__ import annotations

import asyncio
import math
import time
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.client import Client
from rclpy.node import Node
from std_srvs.srv import Trigger

from sqp_lpv_mpc_ros.msg import Obstacles

from ...errors import InputError, RunError
from ...racing.traffic.scene import Obstacle, check_obstacles
from ..messages import topics
from ..messages.parameters import to_parameter
from ..messages.traffic import obstacle_messages
from .settings import TUNABLE

_POLL = 0.005  # s
_PATIENCE = 3.0  # s
_RESEND = 0.25  # s; DDS drops a reply that is ready before discovery has finished


class Controls:
    """Each call returns the node's answer, or raises `Error` with its reason.

    They run in the web server's thread, while the node's own thread collects the replies.
    """

    def __init__(self, node: Node) -> None:
        self._arm: Client = node.create_client(Trigger, topics.ARM.name)
        self._stop: Client = node.create_client(Trigger, topics.STOP.name)
        self._set: Client = node.create_client(SetParameters, "mpcc/set_parameters")
        topic = topics.OBSTACLES
        self._obstacles = node.create_publisher(topic.type, topic.name, topic.qos)
        self._stops = 0

    async def arm(self) -> str:
        """Let the car drive. Sent once only, since a repeat could undo somebody's stop."""
        stops = self._stops
        try:
            return _outcome(await _call(topics.ARM.source, self._arm, Trigger.Request(), _PATIENCE))
        finally:
            # Two services keep no order between them, so a later stop may have been served first.
            if self._stops != stops:
                await self.stop()

    async def stop(self) -> str:
        """Stop the car."""
        self._stops += 1
        return _outcome(await _call(topics.STOP.source, self._stop, Trigger.Request(), _RESEND))

    def toggle_obstacle(self, known: tuple[Obstacle, ...], clicked: Obstacle) -> str:
        """Take away the obstacles that the click is on, or else add one there."""
        check_obstacles((clicked,))
        kept = tuple(it for it in known if math.dist(it[:2], clicked[:2]) > it.radius)
        obstacles = kept if kept != known else (*known, clicked)
        check_obstacles(obstacles)
        self._obstacles.publish(Obstacles(obstacles=obstacle_messages(obstacles)))
        return f"obstacles: {len(obstacles)}"

    async def set(self, name: str, value: str) -> str:
        """Change the algorithm, or one of the settings that the page shows."""
        if name not in ("algorithm", "adapt", *TUNABLE):
            raise InputError(f"{name!r} cannot be set from this page")
        if not value.isprintable():
            raise InputError(f"{name} cannot be {value!r}")
        request = SetParameters.Request(parameters=[to_parameter(name, value).to_parameter_msg()])
        result = (await _call("mpcc", self._set, request, _PATIENCE)).results[0]
        if not result.successful:
            raise InputError(result.reason)
        return f"{name} = {value}"


def _outcome(reply: Trigger.Response) -> str:
    if not reply.success:
        raise RunError(reply.message)
    return str(reply.message)


async def _call(node: str, client: Client, request: Any, resend: float) -> Any:
    if not client.service_is_ready():
        raise RunError(f"{node} is not running")
    deadline = time.monotonic() + _PATIENCE
    while (sent := time.monotonic()) < deadline:
        reply = client.call_async(request)
        while not reply.done() and time.monotonic() < sent + resend:
            await asyncio.sleep(_POLL)
        if reply.done():
            return reply.result()
        client.remove_pending_request(reply)
    raise RunError(f"{node} did not answer in {_PATIENCE:g} s")

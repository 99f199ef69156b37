"""The `viewer` node. It listens to a stream only while a page or a subscriber has use for it."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable
from typing import Any

from rclpy.subscription import Subscription

from sqp_lpv_mpc_ros.msg import ControllerSetup, NodeSettings, Prediction

from ...racing.track import Track
from ..base import BaseNode
from ..messages import topics
from ..messages.convert import to_map_frame
from . import standard
from .controls import Controls
from .scene import Scene
from .server import WebServer
from .settings import ViewerSettings

_DEMAND_PERIOD = 0.2  # s between two looks at who is watching


class ViewerNode(BaseNode[ViewerSettings]):
    """Feeds the page and the standard topics. It reads no files: the controller sends the track."""

    def __init__(self, **options: Any) -> None:
        super().__init__("viewer", ViewerSettings(), **options)
        self._scene = scene = Scene(self.get_namespace())
        self._frame = topics.MAP_FRAME
        self._streams: dict[topics.Topic, Subscription] = {}
        self._track: Track | None = None
        self._track_sent = False
        outputs = (standard.PATH, standard.UNCERTAINTY_MARKERS, standard.TRACK_MARKERS)
        self._outputs = {topic: self.publisher(topic) for topic in outputs}
        self._wanted: set[topics.Topic] = set()
        self._server = WebServer(self.settings, scene, Controls(self))
        self.subscribe(topics.SETUP, self._on_setup)
        self.subscribe(topics.NODE_SETTINGS, self._on_settings)
        self.subscribe(topics.LAPS, functools.partial(scene.keep, "laps"))
        self.every(_DEMAND_PERIOD, self._follow_demand)
        self.get_logger().info(f"live view: {self._server.address}")

    def close(self) -> None:
        self._server.close()

    def _follow_demand(self) -> None:
        scene, watched = self._scene, self._scene.is_watched
        self._wanted = wanted = {
            topic for topic, output in self._outputs.items() if output.get_subscription_count()
        }
        if not watched and topics.STATUS in self._streams:
            scene.forget_streams()
        self._listen(topics.STATUS, functools.partial(scene.keep, "status"), watched)
        self._listen(topics.SAFETY, functools.partial(scene.keep, "safety"), watched)
        self._listen(topics.BATTERY, functools.partial(scene.keep, "battery"), watched)
        self._listen(topics.ADAPTATION, functools.partial(scene.keep, "adaptation"), watched)
        self._listen(topics.INTERVENTION, scene.keep_intervention, watched)
        self._listen(topics.TRAFFIC, functools.partial(scene.keep, "traffic"), watched)
        self._listen(topics.DIAGNOSTICS, scene.keep_diagnostics, watched)
        plans = bool(wanted & {standard.PATH, standard.UNCERTAINTY_MARKERS})
        self._listen(topics.PREDICTION, self._on_prediction, watched or plans)
        if self._track and not self._track_sent and standard.TRACK_MARKERS in wanted:
            markers = standard.track_markers(self._track, self._frame)
            self._outputs[standard.TRACK_MARKERS].publish(markers)
            self._track_sent = True

    def _listen(self, topic: topics.Topic, callback: Callable[[Any], None], needed: bool) -> None:
        if needed and topic not in self._streams:
            # Best effort, so that no publisher ever waits for this node or sends it anything twice.
            qos = topic.reader_qos or topics.STREAM
            self._streams[topic] = self.create_subscription(topic.type, topic.name, callback, qos)
        elif not needed and topic in self._streams:
            self.destroy_subscription(self._streams.pop(topic))

    def _on_setup(self, setup: ControllerSetup) -> None:
        try:
            track = Track.from_dict(json.loads(setup.track))
            car_width = float(json.loads(setup.car)["width"])
        except (ValueError, LookupError, TypeError) as error:
            self.warn("setup", f"cannot show this controller's track: {error}")
            return
        self._track, self._track_sent = track, False
        self._scene.set_up(track, car_width)

    def _on_settings(self, settings: NodeSettings) -> None:
        self._scene.keep_settings(settings)
        if (frame := to_map_frame(settings)) and frame != self._frame:
            self._frame, self._track_sent = frame, False

    def _on_prediction(self, plan: Prediction) -> None:
        self._scene.keep("prediction", plan)
        if standard.PATH in self._wanted:
            self._outputs[standard.PATH].publish(standard.path(plan))
        if standard.UNCERTAINTY_MARKERS in self._wanted and any(plan.backoff):
            self._outputs[standard.UNCERTAINTY_MARKERS].publish(standard.uncertainty_markers(plan))

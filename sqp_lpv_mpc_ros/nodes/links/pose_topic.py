"""The pose source for a mocap that is behind a ROS driver."""

from __future__ import annotations

import contextlib
import functools
import importlib
import json
import math
import time
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from ...errors import InputError
from ...hardware.bodies import RigidBody
from ...hardware.driver_stream import RepeatFilter, StampReader
from ...hardware.pose_messages import MANY_BODIES, ONE_BODY, POSE_TYPES, TF, TransformTree
from ...hardware.pose_source import PoseSource
from ..messages import odometry, topics
from ..messages.convert import to_seconds
from .names import resolve_topic

_LOOK = 0.25  # s between two looks at the graph, while a topic is silent
_SILENCE = 0.5  # s
_MOST_NAMES = 20
_STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class PoseTopic(PoseSource):
    """Subscribes to `topic` with whichever type its publisher has.

    It asks for best effort, which suits a publisher of either quality of service.
    """

    def start(self) -> None:
        settings, node = self.settings, self.node
        if not settings.topic:
            raise InputError("mocap_bridge.topic is not set: name your mocap driver's topic")
        self._topic = resolve_topic(node, settings.topic)
        if self._topic in map(node.resolve_topic_name, (topics.POSE.name, odometry.ODOMETRY.name)):
            raise InputError(f"{self._topic} is our own output; choose another --namespace")
        self.problem = f"waiting for a publisher of {self._topic}"
        self._subscriptions: dict[str, tuple[str, Any]] = {}  # with their types, by topic
        self._stamps, self._repeats = StampReader(settings.latency), RepeatFilter()
        self._tree: TransformTree | None = None
        self._names: set[str] = set()
        self._track_body: RigidBody | None = None
        self._own_frame = odometry.body_frame(node.get_namespace())
        self._heard = self._captured = -math.inf
        self._timer = node.create_timer(_LOOK, self._look)

    def details(self) -> dict[str, object]:
        kind = self._subscriptions.get(self._topic, ("",))[0]
        return {"topic": self._topic, "type": kind, "bodies": ", ".join(self._bodies())}

    def close(self) -> None:
        self._timer.cancel()

    def _bodies(self) -> list[str]:
        return (self._tree.frames if self._tree else sorted(self._names - {""}))[:_MOST_NAMES]

    def _look(self) -> None:
        """Find the publishers, as they may start after us or come back with another type."""
        settings, kind = self.settings, self._subscriptions.get(self._topic, ("",))[0]
        try:
            if time.monotonic() - self._heard > _SILENCE:
                kind = self._follow(self._topic, self._on_message)
                self.problem = self._why_silent()
            if settings.track_body and _short(kind) in ONE_BODY and self._track_body is None:
                self._follow(resolve_topic(self.node, settings.track_body), self._on_track)
        except InputError as error:
            self.problem = str(error)

    def _follow(self, topic: str, callback: Any) -> str:
        """Subscribe with the type that is published, and return that."""
        kinds = sorted({item.topic_type for item in self.node.get_publishers_info_by_topic(topic)})
        known, subscription = self._subscriptions.get(topic, ("", None))
        if known in kinds:
            return known
        if not kinds:
            raise InputError(f"nothing publishes {topic}{self._candidates()}")
        kind = next((kind for kind in kinds if _short(kind) in POSE_TYPES), None)
        if kind is None:
            raise InputError(f"{topic} has the type {kinds[0]}, not {', '.join(POSE_TYPES)}")
        message_type = _import(kind)
        if subscription:
            self.node.destroy_subscription(subscription)
        subscription = self.node.create_subscription(
            message_type, topic, functools.partial(callback, _short(kind)), topics.STREAM
        )
        self._subscriptions[topic] = kind, subscription
        self.counts.connections += 1
        if _short(kind) == TF and self._tree is None:
            self._begin_tree(message_type, f"{topic}_static")
        return kind

    def _begin_tree(self, message_type: type, static_topic: str) -> None:
        tree = self._tree = TransformTree()

        def on_static(message: Any) -> None:
            tree.add(message.transforms, static=True)

        self.node.create_subscription(message_type, static_topic, on_static, _STATIC)
        ours = topics.NODE_SETTINGS
        self.node.create_subscription(ours.type, ours.name, self._on_settings, ours.reader_qos)

    def _candidates(self) -> str:
        node = self.node
        ours = node.get_namespace().rstrip("/") + "/", "/tf"
        names = [
            name
            for name, kinds in node.get_topic_names_and_types()
            if any(_short(kind) in POSE_TYPES for kind in kinds)
            and not name.startswith(ours)
            and node.count_publishers(name)
        ]
        return f"; poses are on {', '.join(names[:_MOST_NAMES])}" if names else ""

    def _why_silent(self) -> str:
        body, bodies = self.settings.body.lstrip("/"), self._bodies()
        if self._is_own_estimate():
            return (
                f"the estimator itself sends the frame {self._own_frame!r}; give it another with "
                "estimator.body_frame"
            )
        if (self._tree or len(bodies) > 1) and body not in bodies:
            return self._unknown_body()
        return f"{self._topic} is silent"

    def _unknown_body(self) -> str:
        known = ", ".join(map(repr, self._bodies())) or "none"
        return f"{self._topic} has no body {self.settings.body!r}; it has {known}"

    def _is_own_estimate(self) -> bool:
        """Taking the estimate for a measurement would hide the loss of the mocap."""
        tree = self._tree
        return tree is not None and self._own_frame in tree.chain(self.settings.body.lstrip("/"))

    def _on_settings(self, message: Any) -> None:
        if message.node == "estimator":
            with contextlib.suppress(ValueError, LookupError, TypeError):
                default = odometry.body_frame(self.node.get_namespace())
                self._own_frame = json.loads(message.settings)["body_frame"] or default

    def _on_track(self, kind: str, message: Any) -> None:
        if kind in ONE_BODY:
            (self._track_body,) = ONE_BODY[kind](message).values()

    def _on_message(self, kind: str, message: Any) -> None:
        settings = self.settings
        if self._tree and kind == TF:
            self._on_transforms(self._tree, message)
            return
        bodies = (ONE_BODY.get(kind) or MANY_BODIES[kind])(message)
        if len(self._names) < _MOST_NAMES or settings.body in bodies:
            self._names.update(bodies)
        if kind in MANY_BODIES:
            car, track = bodies.get(settings.body), bodies.get(settings.track_body)
            self._on_frame_of(message.header.stamp, car, track)
            self.report_opponents(self._captured, bodies.get)
            if settings.body not in self._names:
                self.problem = self._unknown_body()
        elif len(self._names) == 1 or settings.body in bodies:  # several may share the topic
            (car,) = bodies.values()
            self._on_frame_of(message.header.stamp, car, self._track_body)

    def _on_transforms(self, tree: TransformTree, message: Any) -> None:
        body, track_body = self.settings.body.lstrip("/"), self.settings.track_body.lstrip("/")
        stamps = tree.add(message.transforms, static=False)
        if (carrier := tree.carrier(body)) in stamps and not self._is_own_estimate():
            track = tree.place(track_body) if track_body else None
            self._on_frame_of(stamps[str(carrier)], tree.place(body), track)
        frames = {name: name.lstrip("/") for name in self.settings.opponents}
        if new := {name: frame for name, frame in frames.items() if tree.carrier(frame) in stamps}:
            self.report_opponents(
                self._captured, lambda it: tree.place(new[it]) if it in new else None
            )

    def _on_frame_of(self, stamp: Any, car: RigidBody | None, track: RigidBody | None) -> None:
        self._heard, seconds = time.monotonic(), to_seconds(stamp)
        captured = self._stamps.capture_time(seconds, time.time() - seconds, self._heard)
        self._captured = captured
        if car is None or self._repeats.is_new(captured, car):
            self.report(captured, car, track)
        else:
            self.counts.dropped += 1


def _short(kind: str) -> str:
    return kind.rpartition("/")[2]


def _import(kind: str) -> type:
    package = kind.partition("/")[0]
    try:
        return getattr(importlib.import_module(f"{package}.msg"), _short(kind))
    except (ImportError, AttributeError):
        raise InputError(
            f"the type {kind} is not installed here; source the workspace that has {package}"
        ) from None

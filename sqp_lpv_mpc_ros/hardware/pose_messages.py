"""The rigid bodies in the messages of mocap drivers. Reading them needs no ROS."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .bodies import RigidBody

Bodies = dict[str, RigidBody | None]  # by name; None for one that the cameras have lost

TF = "TFMessage"
_DEEPEST_TREE = 50
_MOST_FRAMES = 1000


def _of_pose(pose: Any) -> RigidBody | None:
    return _body(pose.position, pose.orientation)


def _of_transform(transform: Any) -> RigidBody | None:
    return _body(transform.translation, transform.rotation)


def _body(point: Any, turn: Any) -> RigidBody | None:
    return RigidBody.from_quaternion((point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w))


def _named_poses(message: Any) -> Bodies:
    return {item.name: _of_pose(item.pose) for item in message.poses}


# By the name of the type without its package, as some drivers have renamed theirs.
ONE_BODY: dict[str, Callable[[Any], Bodies]] = {
    "PoseStamped": lambda message: {"": _of_pose(message.pose)},
    "PoseWithCovarianceStamped": lambda message: {"": _of_pose(message.pose.pose)},
    "Odometry": lambda message: {message.child_frame_id: _of_pose(message.pose.pose)},
    "TransformStamped": lambda message: {message.child_frame_id: _of_transform(message.transform)},
}
MANY_BODIES: dict[str, Callable[[Any], Bodies]] = {
    "NamedPoseArray": _named_poses,
    "NamedPoseArrayV2": _named_poses,
    "RigidBodies": lambda message: {
        item.rigid_body_name: _of_pose(item.pose) for item in message.rigidbodies
    },
}
POSE_TYPES = (*ONE_BODY, TF, *MANY_BODIES)


class TransformTree:
    """The newest transform of each frame in TF, and the frames' places in the tree's root."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, RigidBody | None, bool]] = {}  # parent, body, static

    @property
    def frames(self) -> list[str]:
        """Every frame that has a parent."""
        return sorted(self._links)

    def add(self, transforms: Iterable[Any], *, static: bool) -> dict[str, Any]:
        """Take in `TransformStamped` messages. Returns their stamps by frame."""
        stamps = {}
        for item in transforms:
            child, parent = item.child_frame_id.lstrip("/"), item.header.frame_id.lstrip("/")
            if child in self._links or len(self._links) < _MOST_FRAMES:
                self._links[child] = parent, _of_transform(item.transform), static
                stamps[child] = item.header.stamp
        return stamps

    def chain(self, frame: str) -> list[str]:
        """The frame and its ancestors, without the root."""
        frames: list[str] = []
        while frame in self._links and len(frames) < _DEEPEST_TREE:
            frames.append(frame)
            frame = self._links[frame][0]
        return frames

    def carrier(self, frame: str) -> str | None:
        """The nearest frame of the chain that moves. Each of its transforms is a new pose."""
        return next((name for name in self.chain(frame) if not self._links[name][2]), None)

    def place(self, frame: str) -> RigidBody | None:
        """The frame in the root's, or None if that is not known."""
        bodies = [self._links[name][1] for name in self.chain(frame)]
        if len(bodies) == 1:
            return bodies[0]
        if not bodies and all(parent != frame for parent, _, _ in self._links.values()):
            return None
        matrix = np.eye(4)
        for body in bodies:
            if body is None:
                return None
            matrix[:3] = body.matrix @ matrix
        return RigidBody.from_matrix(matrix)

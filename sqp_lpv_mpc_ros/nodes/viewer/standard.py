"""Our messages as ROS's standard ones, for RViz and other tools. Frames follow REP 103 and 105."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sqp_lpv_mpc_ros.msg import CarState, Prediction

from ...namespaces import DEFAULT_NAMESPACE
from ...racing.track import Track
from ..messages.convert import header, to_seconds
from ..messages.topics import BODY_FRAME, LATCHED, MAP_FRAME, Topic

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # ROS's wheels lack it
    TFMessage = None

ODOMETRY = Topic("odom", Odometry, "viewer", "The estimate, only while subscribed")
PATH = Topic("path", Path, "viewer", "The plan, only while subscribed")
UNCERTAINTY_MARKERS = Topic(
    "markers/uncertainty", MarkerArray, "viewer", "The plan's back-off, only while subscribed"
)
TRACK_MARKERS = Topic(
    "markers/track", MarkerArray, "viewer", "Borders and finish line, once subscribed", LATCHED
)
TRANSFORMS = Topic(
    "/tf", TFMessage, "viewer", "`map` to the car, only while subscribed; needs `tf2_msgs`"
)

_BORDER_POINTS = 1000
_LINE_IN_WIDTHS = 0.025
_BAND_LIFETIME = Duration(nanosec=500_000_000)
_WHITE = ColorRGBA(r=0.9, g=0.92, b=0.95, a=1.0)
_AMBER = ColorRGBA(r=1.0, g=0.7, b=0.25, a=0.4)


def body_frame(namespace: str) -> str:
    """The car's frame. All cars share one tree, so any but the default has a prefix."""
    return BODY_FRAME if namespace == DEFAULT_NAMESPACE else f"{namespace}/{BODY_FRAME}".lstrip("/")


def _pose(x: float, y: float, yaw: float) -> Pose:
    turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y), orientation=turn)


def odometry(state: CarState, frame: str) -> Odometry:
    """The pose in `map` and the velocities in the body `frame`."""
    message = Odometry(header=state.header, child_frame_id=frame)
    message.pose.pose = _pose(state.x, state.y, state.yaw)
    message.twist.twist.linear = Vector3(x=state.vx, y=state.vy)
    message.twist.twist.angular.z = state.yaw_rate
    return message


def transform(state: CarState, frame: str) -> TransformStamped:
    """From `map` straight to the body `frame`: motion capture does not drift, so has no `odom`."""
    message = TransformStamped(header=state.header, child_frame_id=frame)
    message.transform.translation = Vector3(x=state.x, y=state.y)
    message.transform.rotation = _pose(state.x, state.y, state.yaw).orientation
    return message


def path(plan: Prediction) -> Path:
    """Each stage's pose, stamped with the time that it is planned for."""
    start = to_seconds(plan.header.stamp)
    poses = [
        PoseStamped(header=header(start + stage * plan.period), pose=_pose(*pose))
        for stage, pose in enumerate(zip(plan.x, plan.y, plan.yaw, strict=True))
    ]
    return Path(header=plan.header, poses=poses)


def _marker(name: str, kind: int, points: Iterable[Sequence[float]], **look: object) -> Marker:
    # With no stamp, RViz draws it without waiting for a transform of that time.
    corners = [Point(x=float(x), y=float(y)) for x, y in points]
    return Marker(header=Header(frame_id=MAP_FRAME), ns=name, type=kind, points=corners, **look)


def track_markers(track: Track) -> MarkerArray:
    """Both borders, and the finish line between them."""
    left, right = (border.tolist() for border in track.borders(_BORDER_POINTS))
    lines = {"left": left, "right": right, "finish": [left[0], right[0]]}
    scale = Vector3(x=_LINE_IN_WIDTHS * track.min_width)
    return MarkerArray(
        markers=[
            _marker(name, Marker.LINE_STRIP, points, scale=scale, color=_WHITE)
            for name, points in lines.items()
        ]
    )


def uncertainty_markers(plan: Prediction) -> MarkerArray:
    """A band that reaches the back-off to each side of the plan."""
    centre = np.column_stack([plan.x, plan.y])
    offset = np.column_stack([-np.sin(plan.yaw), np.cos(plan.yaw)]) * np.c_[plan.backoff]
    left, right = centre + offset, centre - offset
    corners = np.stack([left[:-1], right[:-1], right[1:], left[:-1], right[1:], left[1:]], axis=1)
    look = {"scale": Vector3(x=1.0, y=1.0, z=1.0), "color": _AMBER, "lifetime": _BAND_LIFETIME}
    band = _marker("uncertainty", Marker.TRIANGLE_LIST, corners.reshape(-1, 2).tolist(), **look)
    return MarkerArray(markers=[band])

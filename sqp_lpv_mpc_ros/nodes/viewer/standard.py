"""The plan and the track as ROS's standard messages, for RViz and other tools."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from sqp_lpv_mpc_ros.msg import Prediction

from ...moved import moved_names
from ...racing.track import Track
from ..messages.convert import header, to_seconds
from ..messages.odometry import planar_pose
from ..messages.topics import LATCHED, MAP_FRAME, Topic

__getattr__ = moved_names(__name__)

PATH = Topic("path", Path, "viewer", "The plan, only while subscribed")
UNCERTAINTY_MARKERS = Topic(
    "markers/uncertainty", MarkerArray, "viewer", "The plan's back-off, only while subscribed"
)
TRACK_MARKERS = Topic(
    "markers/track", MarkerArray, "viewer", "Borders and finish line, once subscribed", LATCHED
)

_BORDER_POINTS = 1000
_LINE_IN_WIDTHS = 0.025
_BAND_LIFETIME = Duration(nanosec=500_000_000)
_WHITE = ColorRGBA(r=0.9, g=0.92, b=0.95, a=1.0)
_AMBER = ColorRGBA(r=1.0, g=0.7, b=0.25, a=0.4)


def path(plan: Prediction) -> Path:
    """Each stage's pose, stamped with the time that it is planned for."""
    start, frame = to_seconds(plan.header.stamp), plan.header.frame_id
    poses = [
        PoseStamped(header=header(start + stage * plan.period, frame), pose=planar_pose(*pose))
        for stage, pose in enumerate(zip(plan.x, plan.y, plan.yaw, strict=True))
    ]
    return Path(header=plan.header, poses=poses)


def _marker(
    frame: str, name: str, kind: int, points: Iterable[Sequence[float]], **look: object
) -> Marker:
    # With no stamp, RViz draws it without waiting for a transform of that time.
    corners = [Point(x=float(x), y=float(y)) for x, y in points]
    return Marker(header=Header(frame_id=frame), ns=name, type=kind, points=corners, **look)


def track_markers(track: Track, frame: str = MAP_FRAME) -> MarkerArray:
    """Both borders, and the finish line between them."""
    left, right = (border.tolist() for border in track.borders(_BORDER_POINTS))
    lines = {"left": left, "right": right, "finish": [left[0], right[0]]}
    scale = Vector3(x=_LINE_IN_WIDTHS * track.min_width)
    return MarkerArray(
        markers=[
            _marker(frame, name, Marker.LINE_STRIP, points, scale=scale, color=_WHITE)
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
    points = corners.reshape(-1, 2).tolist()
    band = _marker(plan.header.frame_id, "uncertainty", Marker.TRIANGLE_LIST, points, **look)
    return MarkerArray(markers=[band])

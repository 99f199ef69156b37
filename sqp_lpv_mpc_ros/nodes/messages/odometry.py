"""The estimate as ROS's standard messages. Frames follow REP 103 and 105."""

from __future__ import annotations

import math

from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry

from sqp_lpv_mpc_ros.msg import CarState

from ...namespaces import DEFAULT_NAMESPACE
from .topics import BODY_FRAME, Topic

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # a colcon build on ROS's wheels lacks it
    TFMessage = None

ODOMETRY = Topic("odom", Odometry, "estimator", "The estimate, only while subscribed")
TRANSFORMS = Topic(
    "/tf", TFMessage, "estimator", "From the map to the car's frame, only while subscribed"
)


def body_frame(namespace: str) -> str:
    """The car's frame. All cars share one tree, so any but the default has a prefix."""
    return BODY_FRAME if namespace == DEFAULT_NAMESPACE else f"{namespace}/{BODY_FRAME}".lstrip("/")


def planar_pose(x: float, y: float, yaw: float) -> Pose:
    """A pose on the ground."""
    turn = Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    return Pose(position=Point(x=x, y=y), orientation=turn)


def odometry(state: CarState, frame: str) -> Odometry:
    """The pose in the state's frame and the velocities in the body `frame`."""
    message = Odometry(header=state.header, child_frame_id=frame)
    message.pose.pose = planar_pose(state.x, state.y, state.yaw)
    message.twist.twist.linear = Vector3(x=state.vx, y=state.vy)
    message.twist.twist.angular.z = state.yaw_rate
    return message


def transform(state: CarState, frame: str) -> TransformStamped:
    """From the map straight to the body `frame`: motion capture does not drift, so has no odom."""
    message = TransformStamped(header=state.header, child_frame_id=frame)
    message.transform.translation = Vector3(x=state.x, y=state.y)
    message.transform.rotation = planar_pose(state.x, state.y, state.yaw).orientation
    return message

"""From the bodies that a source reports to the car's pose, against SciPy's rotations."""

import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.hardware.bodies import RigidBody
from sqp_lpv_mpc_ros.hardware.pose_messages import MANY_BODIES
from sqp_lpv_mpc_ros.hardware.pose_source import PoseSource, open_source
from sqp_lpv_mpc_ros.hardware.settings import MocapSettings

# Each turns a vector in our axes into one in the mocap's.
AXES = {
    "z": Rotation.identity(),
    "y": Rotation.from_euler("x", -90, degrees=True),
    "x": Rotation.from_matrix([[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
}
poses = st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(-3, 3))


def seen(x, y, yaw, up_axis="z", unit=1.0, height=0.05):
    axes = AXES[up_axis]
    turn = axes * Rotation.from_euler("z", yaw) * axes.inv()
    return RigidBody.from_quaternion(axes.apply((x, y, height)) / unit, -2 * turn.as_quat())


def planar(x, y, yaw):
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, x], [sin, cos, y], [0, 0, 1]])


def from_planar(matrix):
    return matrix[0, 2], matrix[1, 2], math.atan2(matrix[1, 0], matrix[0, 0])


class Bench(PoseSource):
    def __init__(self, **settings):
        self.poses, self.time = [], 0.0
        super().__init__(MocapSettings(**settings), lambda _, pose: self.poses.append(pose))

    def show(self, bodies):
        self.poses.clear()
        for body in bodies:
            self.time += 0.01
            self.report(self.time, body)


def circle(twist=0.0, up_axis="z", metres=2.0):
    """A car at 1 m/s on a circle of 2 m, whose body is turned by `twist`."""
    angles = np.arange(0, metres / 2, 0.005)
    return [seen(2 * math.sin(a), -2 * math.cos(a), a + twist, up_axis) for a in angles]


@given(poses, poses, poses, st.sampled_from("xyz"), st.sampled_from((1.0, 0.001)), st.booleans())
def test_axes_scale_offset_and_track_frame_apply_together(car, track, offset, up, unit, has_track):
    track_body = "track" if has_track else ""
    source = Bench(up_axis=up, scale=unit, marker_offset=offset, track_body=track_body)
    frame = planar(*track) if has_track else np.eye(3)
    markers = from_planar(frame @ planar(*car) @ np.linalg.inv(planar(*offset)))
    source.report(0.0, seen(*markers, up, unit), seen(*track, up, unit))
    assert source.poses == [pytest.approx(car, abs=1e-9)]


@pytest.mark.parametrize("twist", [math.pi / 2, -math.pi / 2, math.pi, 0.6])
def test_a_car_that_drives_sideways_is_refused_with_the_offset_that_mends_it(twist):
    source = Bench(marker_offset=(0.02, 0.0, 0.1))
    source.show(circle(twist - 0.1))
    assert set(source.poses[80:]) == {None}
    offset = re.search(r"marker_offset to (\[.*\])", source.problem)[1]
    mended = Bench(marker_offset=offset)
    mended.show(circle(twist - 0.1))
    assert None not in mended.poses
    assert mended.poses[0][2] == pytest.approx(0.0, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("true", "assumed"), [("y", "z"), ("z", "y"), ("x", "z")])
def test_a_car_that_drives_on_a_wall_is_refused_with_its_up_axis(true, assumed):
    source = Bench(up_axis=assumed)
    source.show(circle(up_axis=true, metres=14.0))
    assert set(source.poses[150:]) == {None}
    assert f"mocap_bridge.up_axis to {true}" in source.problem


def test_a_car_that_was_carried_sideways_and_set_down_is_not_refused():
    source = Bench()
    source.show(seen(0.0, y, 0.0, height=0.8) for y in np.arange(0, 2, 0.01))
    assert "sideways" in source.problem
    source.show(seen(0.0, 2.0, 0.0, height=z) for z in np.arange(0.8, 0, -0.01))
    assert source.poses[-1] == pytest.approx((0.0, 2.0, 0.0))


@pytest.mark.parametrize("yaw", [0.0, 1.5, 3.0])
def test_a_pose_that_jitters_along_a_line_is_not_refused(yaw):
    source = Bench()
    source.show(seen(x, 0.0, yaw) for x in np.random.default_rng(0).normal(0, 0.05, 500))
    assert None not in source.poses


def test_a_car_that_has_driven_straight_may_then_drift_and_reverse():
    source = Bench()
    source.show(circle(metres=4.0) + circle(1.0, metres=6.0) + circle(math.pi, metres=6.0))
    assert None not in source.poses


@pytest.mark.parametrize(
    ("kind", "item", "definitions"),
    [
        ("NamedPoseArray", "NamedPose", ("NamedPose[] poses", "string name")),
        ("RigidBodies", "RigidBody", ("RigidBody[] rigidbodies", "string rigid_body_name")),
    ],
)
def test_the_array_types_give_their_bodies_by_name(kind, item, definitions):
    store = get_typestore(Stores.LATEST)
    array_text = f"std_msgs/Header header\n{definitions[0]}"
    store.register(
        get_types_from_msg(f"{definitions[1]}\ngeometry_msgs/Pose pose", f"d/msg/{item}")
    )
    store.register(get_types_from_msg(array_text, f"d/msg/{kind}"))
    make = SimpleNamespace(**{name.split("/")[-1]: cls for name, cls in store.types.items()})
    items = [
        getattr(make, item)(name, make.Pose(make.Point(1, 2, 0), make.Quaternion(0, 0, z, w)))
        for name, z, w in (("lost", math.nan, math.nan), ("car", 1.0, 1.0), ("zero", 0.0, 0.0))
    ]
    bodies = MANY_BODIES[kind](getattr(make, kind)(None, items))
    assert bodies.pop("car").floor_pose() == pytest.approx((1, 2, math.pi / 2))
    assert bodies == {"lost": None, "zero": None}


def test_a_users_source_loads_from_beside_the_parameter_file(tmp_path):
    (tmp_path / "beacon.py").write_text(
        "from sqp_lpv_mpc_ros.hardware.pose_source import PoseSource, RigidBody\n"
        "class Beacon(PoseSource):\n"
        "    def start(self):\n"
        "        self.report(7.0, RigidBody.from_quaternion((100, 5, 200), (0, 0, 0, 1)))\n"
    )
    (tmp_path / "lab.yaml").write_text(
        "mocap_bridge:\n  ros__parameters: {source: 'beacon.py:Beacon', up_axis: y, scale: 0.01}\n"
    )
    frames, settings = [], load_config(file=tmp_path / "lab.yaml").mocap_bridge
    open_source(settings, lambda *frame: frames.append(frame), None)
    assert frames == [(7.0, (1.0, -2.0, 0.0))]
    with pytest.raises(InputError, match="must be a subclass of PoseSource"):
        open_source(MocapSettings(source="pathlib:Path"), print, None)
    with pytest.raises(InputError, match="known: qualisys, topic"):
        MocapSettings(source="vicon")

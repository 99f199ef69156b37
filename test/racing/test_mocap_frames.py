import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sqp_lpv_mpc_ros.racing.mocap_frames import (
    floor_poses,
    mean_slip,
    up_axis_from_attitude,
    up_axis_from_path,
)

YAW = np.linspace(-3.0, 3.0, 50)
POINTS = np.column_stack((np.sin(YAW), -np.cos(YAW), np.full(50, 0.03)))
TO_THEIRS = {
    "z": Rotation.identity(),
    "y": Rotation.from_euler("x", -90, degrees=True),
    "x": Rotation.from_rotvec(np.full(3, -2 * np.pi / 3 / np.sqrt(3))).inv(),
}


@pytest.mark.parametrize("axis", TO_THEIRS)
def test_a_circle_is_the_same_whichever_axis_is_up(axis):
    turn = TO_THEIRS[axis]
    attitude = Rotation.from_euler("ZYX", np.column_stack((YAW, 0.1 + 0 * YAW, 0.05 + 0 * YAW)))
    positions, quaternions = turn.apply(POINTS), (turn * attitude * turn.inv()).as_quat()
    expected = np.column_stack((POINTS[:, :2], YAW))
    np.testing.assert_allclose(floor_poses(positions, -3 * quaternions, axis), expected, atol=1e-12)
    np.testing.assert_allclose(floor_poses(positions[0], quaternions[0], axis), expected[0])
    for assumed in TO_THEIRS:
        assert up_axis_from_path(positions, assumed) == axis
        assert up_axis_from_attitude(quaternions[10], assumed) == axis


def test_a_ramp_a_glitch_and_a_parked_car_are_no_wall():
    ramp = np.outer(np.linspace(0, 10, 200), (1.0, 0.0, 0.04))
    parked = np.zeros((200, 3))
    parked[7, 2] = 5.0
    assert up_axis_from_path(ramp) == up_axis_from_path(parked) == "z"


def test_an_orientation_that_says_nothing():
    assert np.isnan(floor_poses(np.zeros(3), np.zeros(4))[2])
    assert up_axis_from_attitude((0.5, 0.5, 0.5, 0.5)) is None


@pytest.mark.parametrize(("turned", "sideways"), [(0.1, False), (1.57, True), (-3.0, True)])
def test_a_turned_body_seems_to_drive_sideways(turned, sideways):
    slip = mean_slip(np.column_stack((np.cos(YAW), np.sin(YAW))), YAW - turned)
    assert (slip.angle, slip.sideways) == (pytest.approx(turned), sideways)

"""Lists of bodies and their poses, against Qualisys' own sample and SciPy's rotations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scripted_lab import parameters

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.hardware.qualisys.rigid_bodies import (
    TrackFrame,
    parse_bodies,
    placement,
    rigid_body,
)

IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
angles, lengths = st.floats(-3.1, 3.1), st.floats(-10, 10)


def on_the_wire(position, rotation):
    return placement(1000 * np.asarray(position), rotation.as_matrix().ravel(order="F"))


def test_qualisys_sample_lists_bodies_and_not_meshes(shared_data):
    bodies = parse_bodies((shared_data / "qualisys/parameters_6d.xml").read_bytes())
    assert bodies.names == ("refined", "Table", "Screen2", "Cup", "Phone", "Screen1")
    assert bodies.protocol == (1, 25)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
def test_names_survive_their_encoding(encoding):
    assert parse_bodies(parameters(["Wägeli", "a&amp;b"]).encode(encoding)).names == (
        "Wägeli",
        "a&b",
    )


def test_an_old_list_has_a_count_and_no_enabled_tags():
    group = b"<The_6D><Bodies>1</Bodies><Body><Name>car</Name></Body></The_6D>"
    reply = b"<QTM_Parameters_Ver_1.20>%s</QTM_Parameters_Ver_1.20>" % group
    assert parse_bodies(reply) == (("car",), ("car",), (1, 20))


def test_each_reason_for_a_missing_body_is_named():
    bodies = parse_bodies(parameters(["twin", "car", "twin", "off"], disabled=["off"]).encode())
    assert bodies.missing("car") == ""
    assert "2 rigid bodies called 'twin'" in bodies.missing("twin")
    assert "disabled" in bodies.missing("off")
    assert "it has 'twin', 'car', 'twin', 'off'" in bodies.missing("Car")


@given(st.binary(max_size=50))
def test_what_is_not_xml_is_a_clear_error(junk):
    with pytest.raises(RunError, match="not XML"):
        parse_bodies(b"<a><b>" + junk)


def test_a_body_is_lost_if_any_of_its_twelve_numbers_is_nan_or_all_are_zero():
    assert placement((0.0,) * 3, IDENTITY) is not None
    assert placement((0.0,) * 3, (0.0,) * 9) is None
    for index in range(12):
        numbers = [0.0, 0.0, 0.0, *IDENTITY]
        numbers[index] = math.nan
        assert placement(numbers[:3], numbers[3:]) is None


@given(st.tuples(lengths, lengths, lengths), st.tuples(angles, angles, angles), lengths, angles)
def test_a_pose_is_found_again_in_a_track_that_lies_anyhow(origin, turn, x, yaw):
    track, frame = Rotation.from_euler("zyx", turn), TrackFrame()
    frame.see(on_the_wire(origin, track))
    rolling = Rotation.from_euler("ZX", (yaw, 0.1))
    car = on_the_wire(origin + track.apply((x, 0.7, 0.03)), track * rolling)
    assert frame.pose_of(car) == pytest.approx((x, 0.7, yaw), abs=1e-9)


def test_a_car_on_its_roof_has_no_pose():
    assert TrackFrame().pose_of(on_the_wire((0, 0, 0), Rotation.from_euler("x", 3.0))) is None


def test_the_tracks_noise_is_averaged_but_a_move_is_followed_at_once():
    frame, car = TrackFrame(), on_the_wire((3, 0, 0), Rotation.identity())
    sideways = []
    for noise in np.random.default_rng(0).normal(0.0, 0.002, 600):
        frame.see(on_the_wire((0, 0, 0), Rotation.from_euler("z", noise)))
        sideways.append(frame.pose_of(car)[1])
    assert np.std(sideways[300:]) < 3 * 0.002 / 5
    frame.see(on_the_wire((0, 0.1, 0), Rotation.identity()))
    assert frame.pose_of(car) == pytest.approx((3.0, -0.1, 0.0))


def test_the_cheap_way_gives_the_same_pose_in_qtms_own_frame():
    for turn in Rotation.from_rotvec(np.random.default_rng(0).normal(size=(50, 3))):
        body = (100.0, -2000.0, 30.0), tuple(turn.as_matrix().ravel(order="F"))
        expected = TrackFrame().pose_of(placement(*body))
        assert rigid_body(*body).floor_pose() == (expected and pytest.approx(expected, abs=1e-12))

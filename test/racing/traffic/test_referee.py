"""The referee's geometry against sampled points, and its counting."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.traffic.referee import Rectangle, TrafficReferee, gap_between

TRACK = load_track("demo")
PLACE, SIZE = st.floats(-0.2, 0.2), st.floats(0.05, 0.3)
RECTANGLES = st.builds(Rectangle, PLACE, PLACE, st.floats(-7, 7), SIZE, SIZE)


def filled(body, count=25):
    along, across = np.meshgrid(*[np.linspace(-0.5, 0.5, count)] * 2)
    points = (body.length * along + 1j * body.width * across) * np.exp(1j * body.yaw)
    return points.ravel() + complex(body.x, body.y)


def at(progress, lateral=0.0):
    centre = TRACK.sample(np.array([progress]))
    x, y, yaw = (float(column[0]) for column in centre[:3])
    return Rectangle(x - lateral * math.sin(yaw), y + lateral * math.cos(yaw), yaw, 0.17, 0.12)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(RECTANGLES, RECTANGLES)
def test_the_gap_is_that_between_the_nearest_points(first, second):
    nearest = np.abs(filled(first)[:, None] - filled(second)).min()
    assert nearest - 0.3 / 24 * math.sqrt(2) <= gap_between(first, second) <= nearest + 1e-12


def test_crossed_rectangles_overlap_though_no_corner_is_inside():
    assert gap_between(Rectangle(0, 0, 0, 1, 0.1), Rectangle(0, 0, math.pi / 2, 1, 0.1)) == 0


def test_a_contact_counts_once_until_the_cars_have_come_apart():
    referee = TrafficReferee(TRACK, ["car"])
    for time, lateral in enumerate((0.2, 0.119, 0.121, 0.11, 0.2, 0.1)):
        referee.check_contacts(time, {"car": at(0.5, lateral), "other": at(0.5)}, ())
    assert [event.time for event in referee.collisions] == [1, 5]


@pytest.mark.parametrize(("radius", "collisions"), [(0.049, 0), (0.051, 1)])
def test_a_corner_touches_a_disc(radius, collisions):
    referee, car = TrafficReferee(TRACK, ["car"]), Rectangle(0, 0, 0, 0.17, 0.12)
    referee.check_contacts(0.0, {"car": car}, [(0.085 + 0.03, 0.06 + 0.04, radius)])
    assert referee.score("car").collisions == collisions


def test_lapping_is_overtaking_and_running_side_by_side_is_not():
    referee = TrafficReferee(TRACK, ["car"])
    for step in range(400):
        ours = 0.1 * step
        beside = ours + 0.1 * math.cos(step)
        cars = {"car": at(ours), "slow": at(1 + ours / 2, 0.15), "beside": at(beside, -0.15)}
        referee.check_order(step, cars)
    assert [event.other for event in referee.overtakes] == ["slow", "slow"]
    assert referee.standings()[-1] == ("slow", pytest.approx(20.95 / TRACK.length))

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from track_files import beside, demo_points, write

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.track import Track, load_track

DEMO, EIGHT = load_track("demo"), load_track("figure_eight")
TRACKS = st.sampled_from([DEMO, EIGHT])


@given(TRACKS, st.floats(-100, 1e4), st.floats(-0.25, 0.25), st.floats(-0.3, 0.3))
def test_projection_undoes_sampling_on_any_lap(track, progress, lateral, hint_error):
    x, y, heading = beside(track, progress, lateral)
    place = track.project(x, y, near=progress + hint_error)
    assert place[:3] == pytest.approx((progress, lateral, heading), abs=1e-4)
    assert place.clearance == pytest.approx(0.23 - abs(lateral), abs=1e-4)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_a_search_of_the_whole_lap_finds_the_nearest_point(x, y):
    place = DEMO.project(x, y)
    nearest = np.hypot(*(demo_points(5000) - (x, y)).T).min()
    assert abs(place.lateral) == pytest.approx(nearest, abs=2e-3)
    assert 0 <= place.progress < DEMO.length


@pytest.mark.parametrize("track", [DEMO, EIGHT], ids=lambda track: track.name)
def test_nothing_jolts_at_the_line(track):
    centre = track.sample(np.arange(-1.2 * track.length, 2.2 * track.length, 0.005))
    assert np.hypot(np.diff(centre.x), np.diff(centre.y)) == pytest.approx(0.005, rel=1e-3)
    assert abs(np.diff(centre.heading)).max() < 1.001 * 0.005 / 0.3


def assert_followed(track):
    """Weave from border to border for a lap and a bit. Progress must stay with the car."""
    progress = np.arange(0.0, 1.1 * track.length, track.min_width / 5)
    centre = track.sample(progress)
    weave = np.sin(2.3 * progress / track.min_width)
    lateral = weave * np.where(weave > 0, centre.left, centre.right)
    near = 0.0
    for truth, x, y, _ in zip(progress, *beside(track, progress, lateral), strict=True):
        near = track.project(x, y, near=near).progress
        assert abs(near - truth) < track.max_width


def test_progress_keeps_its_leg_at_a_crossing():
    assert_followed(EIGHT)


@pytest.mark.parametrize(
    "name",
    [
        "orca/track.json",
        "f1tenth/Montreal_centerline.csv",
        "tum/Suzuka.csv",
        "forzaeth/hangar_global_waypoints.json",
    ],
)
def test_progress_keeps_its_leg_where_legs_touch_or_overlap(shared_data, name):
    assert_followed(load_track(shared_data / "tracks" / name))


def test_progress_keeps_its_leg_though_another_is_nearer():
    x, y, _ = beside(DEMO, 0.0, 0.7)
    assert DEMO.project(x, y).progress > 5.0
    assert DEMO.project(x, y, near=0.1)[:2] == pytest.approx((0.0, 0.7), abs=1e-6)


def test_at_a_crossing_the_yaw_picks_the_leg():
    x, y = 0.05, 0.02
    assert EIGHT.project(x, y, yaw=0.2).progress == pytest.approx(0.75)
    assert EIGHT.project(x, y, yaw=-1.4).progress == pytest.approx(2.08 + 1.05 * math.pi)


def test_a_far_point_moves_progress_no_further_than_the_reach():
    place = DEMO.project(100.0, -1.05, near=0.0, reach=0.5)
    assert place.progress == pytest.approx(0.5, abs=1e-3)
    assert place.clearance < -90


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_point_that_is_not_finite_is_off_the_track(bad):
    assert DEMO.project(bad, 0.0, near=1.0).clearance == -math.inf
    assert DEMO.project(0.5, -1.05, near=bad, yaw=bad).progress == pytest.approx(0.35)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_progress_that_is_not_a_number_samples_as_such():
    assert np.isnan(DEMO.sample(np.array([math.nan])).x).all()


def test_a_border_makes_no_loop_in_a_tight_corner():
    track = load_track("demo", width=0.7)
    distances = [abs(track.project(*point).lateral) for point in track.borders()[0][:200]]
    assert distances == pytest.approx([0.35] * 200, abs=1e-3)


def test_a_stored_track_is_restored_exactly(tmp_path):
    restored = load_track(write(tmp_path, json.dumps(EIGHT.to_dict())))
    progress = np.linspace(-3, 30, 500)
    np.testing.assert_array_equal(restored.sample(progress), EIGHT.sample(progress))


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"x": [1.0]}, {"length": -1}, {"left": None}, {"length": "long"}]
)
def test_a_faulty_stored_track_is_refused(change):
    with pytest.raises(InputError, match="the stored track cannot be read"):
        Track.from_dict({**DEMO.to_dict(), **change})

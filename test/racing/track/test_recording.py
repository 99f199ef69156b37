"""A track recorded from pushed laps lies inside the real one, and fills most of it."""

import numpy as np
import pytest
from track_files import pushed_lap

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.track.loading import track_from_survey
from sqp_lpv_mpc_ros.racing.track.recording import record_track

DEMO, CAR = load_track("demo"), 0.12
AT_WALL = (0.46 - CAR) / 2


def recorded(*runs, **options):
    return track_from_survey("recorded", record_track(runs, CAR, **options).survey)


def overreach(track, real):
    """How far the recorded borders lie outside the real ones, at most."""
    return -min(real.project(*point).clearance for point in np.vstack(track.borders(300)))


@pytest.mark.parametrize("name", ["demo", "figure_eight"])
@pytest.mark.parametrize(("seed", "laps"), [(0, 1.05), (1, 0.985), (2, 3.0)])
def test_one_lap_along_the_middle(name, seed, laps):
    real = load_track(name)
    track = recorded(pushed_lap(real, 0.0, seed, 1.0, laps), width=0.46, margin=0.046)
    assert (track.length, track.turning) == (pytest.approx(real.length, rel=0.02), real.turning)
    assert real.project(*track.start_pose[:2], near=1.0).progress == pytest.approx(1.0, abs=0.08)
    assert overreach(track, real) < 0.005


@pytest.mark.parametrize("name", ["demo", "figure_eight"])
@pytest.mark.parametrize("second", ["same way", "other way", "same log"])
def test_a_lap_along_each_border(name, second):
    real = load_track(name)
    runs = [pushed_lap(real, side * AT_WALL, 3 + side, wobble=0.005) for side in (1, -1)]
    if second == "other way":
        runs[1] = runs[1][::-1] + np.array([0.0, 0.0, np.pi])
    track = recorded(*([np.vstack(runs)] if second == "same log" else runs))
    assert (track.length, track.turning) == (pytest.approx(real.length, rel=0.02), real.turning)
    assert overreach(track, real) < 0.01
    assert track.min_width > 0.42


def test_a_turned_body_that_is_carried_to_the_track_and_away():
    lap = pushed_lap(DEMO, 0.0, 5)
    to, away = (np.linspace(end, end + np.array([0.5, -2.0, 1.0]), 100) for end in lap[[0, -1]])
    poses = np.vstack((to[::-1], lap, away)) + np.array([0.0, 0.0, 1.6])
    assert overreach(recorded(poses, width=0.46, margin=0.046), DEMO) < 0.005


LAP = pushed_lap(DEMO, 0.0, 0)


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        ([LAP[:900]], {"width": 0.46}, "never came round"),
        ([LAP[:30]], {"width": 0.46}, "never came round"),
        ([np.delete(LAP, np.s_[100:230], axis=0)], {"width": 0.46}, "was not seen for"),
        ([LAP, pushed_lap(DEMO, 0.0, 1)], {}, "one line only.*--width"),
        ([LAP], {"width": 0.46, "margin": 0.2}, "leaves no room"),
    ],
)
def test_laps_that_make_no_track_are_refused(runs, options, message):
    with pytest.raises(InputError, match=message):
        recorded(*runs, **options)

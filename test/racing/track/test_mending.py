"""Surveyed points are mended where the track is clear, and refused where it is not."""

import math
import time

import numpy as np
import pytest
from track_files import (
    DEMO_LENGTH,
    circle_points,
    csv_text,
    demo_points,
    farthest_from_demo,
    write,
)

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.track import load_track

CLEAN = demo_points(400)
RANDOM = np.random.default_rng(1)


def arcs_only():
    """As a drawing program exports it: a straight is just its two ends."""
    progress = np.linspace(0.0, DEMO_LENGTH, 600, endpoint=False)
    turning = load_track("demo").sample(progress).curvature != 0
    ends = np.roll(turning, 1) | np.roll(turning, -1) | (progress == 0)
    return demo_points(progress[turning | ends])


# Points, the largest error of the centre line in metres, and what the user is told.
MENDED = {
    "clean": (CLEAN, 0.001, ""),
    "first point again": (np.vstack([CLEAN, CLEAN[:1]]), 0.001, ""),
    "repeated points": (np.repeat(CLEAN, 2, axis=0), 0.001, "dropped 400 repeated points"),
    "two laps": (np.vstack([CLEAN, CLEAN]), 0.001, "took the first of 2 laps"),
    "a lap and a bit": (np.vstack([CLEAN, CLEAN[:100]]), 0.001, "took the first of 1.25 laps"),
    "overshoot between laps": (np.vstack([CLEAN, CLEAN[:12], CLEAN]), 0.001, "took the first"),
    "closing gap": (CLEAN[:-10], 0.001, "closed a gap of 0.318 m"),
    "uneven spacing": (demo_points(np.sort(RANDOM.uniform(0, DEMO_LENGTH, 500))), 0.003, ""),
    "few points": (demo_points(60), 0.01, ""),
    "straights by their ends": (arcs_only(), 0.003, ""),
    "survey noise": (CLEAN + RANDOM.normal(0, 0.005, CLEAN.shape), 0.01, "smoothed"),
    "noise above the spacing": (
        demo_points(4000) + RANDOM.normal(0, 0.01, (4000, 2)),
        0.01,
        "smoothed",
    ),
    "standing at the start": (
        np.vstack([CLEAN[0] + RANDOM.normal(0, 0.001, (300, 2)), CLEAN]),
        0.005,
        "",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", MENDED)
def test_a_messy_survey_gives_the_true_track(tmp_path, fault):
    points, error, note = MENDED[fault]
    track = load_track(write(tmp_path, csv_text(points)))
    curvature = track.sample(np.linspace(0.0, track.length, 2000)).curvature
    assert track.length == pytest.approx(DEMO_LENGTH, rel=0.005)
    assert farthest_from_demo(track) < error
    assert abs(curvature).max() < 1.4 / 0.3
    assert note in " ".join(track.notes)


def test_map_coordinates_lose_no_digits(tmp_path):
    shift = (465_000.0, 5_247_000.0)
    track = load_track(write(tmp_path, csv_text(CLEAN + shift)))
    assert farthest_from_demo(track, shift) < 0.001


def with_point(index, point):
    points = CLEAN.copy()
    points[index] = point
    return points


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (CLEAN[:300], "the track is open: it ends at line 301, 2.16 m from its start"),
        (np.column_stack([np.linspace(0, 5, 50), np.zeros(50)]), "the track is open"),
        (with_point(100, (4.0, 4.0)), "line 102: the centre line doubles back"),
        (np.delete(CLEAN, slice(60, 250), axis=0), "line 62: the centre line jumps by"),
        (RANDOM.permutation(CLEAN), "out of order"),
        (CLEAN[np.argsort(CLEAN[:, 0])], "out of order"),
        (np.zeros((50, 2)), "its points span 0 m"),
    ],
)
def test_an_open_or_broken_track_is_refused_with_the_place(tmp_path, points, message):
    with pytest.raises(InputError, match=message):
        load_track(write(tmp_path, csv_text(points)))


def test_a_corner_tighter_than_the_half_width_narrows_only_its_inside(tmp_path):
    track = load_track(write(tmp_path, csv_text(CLEAN, right=0.35, left=0.35)))
    progress = np.linspace(0.0, track.length, 3000)
    centre = track.sample(progress)
    inside = np.where(centre.curvature > 0, centre.left, centre.right)
    assert (inside * abs(centre.curvature)).max() < 0.95
    assert abs(np.diff(centre.left)).max() < 0.25 * progress[1]
    first_corner = track.sample(np.array(1.05 + 0.3 * math.pi / 4))
    assert (first_corner.right, centre.left[0], track.min_width) == pytest.approx((0.35, 0.35, 0.7))


def test_square_corners_are_rounded_and_stay_open(tmp_path):
    side = np.linspace(0.0, 3.0, 30, endpoint=False)
    points = np.concatenate([(side - 1.5 - 1.5j) * 1j**turn for turn in range(4)])
    track = load_track(write(tmp_path, csv_text(np.column_stack([points.real, points.imag]))))
    centre = track.sample(np.linspace(0.0, track.length, 1000))
    assert track.length == pytest.approx(12.0, rel=0.02)
    assert (centre.left + centre.right).min() > 0.36


@pytest.mark.slow
def test_the_work_grows_linearly_with_the_points(tmp_path):
    """Ten times the points on ten times the length: a quadratic step would cost a hundredfold."""

    def processor_time(count):
        path = write(tmp_path, csv_text(circle_points(count / 1000, count)))
        start = time.process_time()
        assert load_track(path).length == pytest.approx(math.tau * count / 1000, rel=1e-4)
        return time.process_time() - start

    small = min(processor_time(3000) for _ in range(2))
    assert processor_time(30_000) < 30 * small


@pytest.mark.slow
def test_too_many_points_are_refused_before_they_are_all_read(tmp_path):
    path = write(tmp_path, "x,y\n" + "1,2\n" * 200_001 + "never,read\n")
    with pytest.raises(InputError, match="more than 200000 rows"):
        load_track(path, width=1.0)

"""Whole laps in lock step: lap times, other tracks and other cars."""

import numpy as np
import pytest
from closed_loop import assert_clean, race, rates
from track_files import circle_points, csv_text, demo_points, write

from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS

OPTIMUM = 4.12  # s, by IPOPT


@pytest.mark.parametrize(
    ("algorithm", "ideal", "slowest"),
    [("sqp", True, 4.25), ("lpv", True, 4.35), ("sqp", False, 4.6), ("lpv", False, 4.6)],
)
def test_laps_are_fast_and_clean(algorithm, ideal, slowest):
    run = race(algorithm, laps=10, ideal=ideal)
    assert_clean(run)
    assert run.solver_failures == 0
    assert 0.99 * OPTIMUM < min(run.lap_times) <= max(run.lap_times[1:]) <= slowest


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_figure_of_eight_is_lapped_without_changing_legs(algorithm):
    run = race(algorithm, track="figure_eight", laps=3)
    assert_clean(run)
    steps = np.diff([tick.report.progress for tick in run.ticks])
    assert np.sum(np.abs(steps) > 0.15) <= 3  # at the line alone


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sqp", "gp_lpv"])
def test_the_freiburg_track_is_lapped(shared_data, algorithm):
    assert_clean(race(algorithm, track=shared_data / "tracks/crs/FREIBURG_FULL_TRACK.yaml", laps=3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("car", "track", "algorithm"),
    [
        ("orca", "orca/track.json", "sqp"),
        ("orca", "orca/track.json", "lpv"),
        ("dart", "f1tenth/Oschersleben_centerline.csv", "lpv"),
        ("dart", "f1tenth/Montreal_centerline.csv", "sqp"),
    ],
)
def test_other_cars_lap_tracks_of_their_scale(shared_data, car, track, algorithm):
    laps = 1 if car == "dart" else 3
    assert_clean(race(algorithm, car=car, track=shared_data / "tracks" / track, laps=laps))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sqp", "lpv"])
def test_a_mirrored_turned_and_distant_track_gives_the_mirrored_commands(tmp_path, algorithm):
    points = demo_points(400)
    elsewhere = points * (1, -1) @ np.array([[-0.6, 0.8], [-0.8, -0.6]]) + (5000.0, -3000.0)
    here, there = (
        race(algorithm, "mpcc.qp_tolerance=1e-7", track=write(tmp_path, text, name), ideal=True)
        for name, text in (("here.csv", csv_text(points)), ("there.csv", csv_text(elsewhere)))
    )
    assert_clean(there)
    assert there.lap_times == pytest.approx(here.lap_times, abs=1e-3)
    np.testing.assert_allclose(rates(there.ticks) * (1, -1), rates(here.ticks), atol=0.02)


@pytest.mark.slow
def test_crossing_the_line_gives_no_jolt(tmp_path):
    """A circle looks the same from everywhere, so the commands settle and stay settled."""
    run = race(track=write(tmp_path, csv_text(circle_points(1.0))), ideal=True, laps=6)
    assert np.abs(rates([tick for tick in run.ticks if tick.lap > 3])).max() < 0.01


@pytest.mark.slow
def test_the_corridor_follows_a_narrowing(tmp_path):
    half_width = np.where(abs(np.arange(400) - 200) < 40, 0.1, 0.23)
    assert_clean(race(track=write(tmp_path, csv_text(demo_points(400), half_width, half_width))))


@pytest.mark.slow
def test_lpv_anchored_at_the_previous_iterate_drives_exactly_as_sqp():
    for prefix in ("", "gp_"):
        sqp = race(f"{prefix}sqp", laps=1)
        lpv = race(f"{prefix}lpv", "mpcc.lpv.anchor=previous", laps=1)
        np.testing.assert_allclose(rates(lpv.ticks), rates(sqp.ticks), rtol=0, atol=1e-9)

"""Laps along the centre line at known speeds, so that the time lost is known."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.analysis.report.comparison import along_the_lap, time_lost
from sqp_lpv_mpc_ros.analysis.report.drive import Drive, Lap
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.vehicle.car import Car


def drive(name, track="demo", slow=(0.0, 0.0)):
    """At 2 m/s, but at 1 m/s between the shares of the lap in `slow`."""
    track = load_track(track)
    share = np.linspace(-0.1, 1.1, 1201)
    speed = np.where((share > slow[0] + 1e-9) & (share <= slow[1] + 1e-9), 1.0, 2.0)
    time = np.cumsum(1e-3 * track.length / speed)
    centre = track.sample(share % 1 * track.length)
    series = {"t": time, "x": centre.x, "y": centre.y, "yaw": centre.heading}
    laps = [Lap(2, time[1100], time[1100] - time[100], "sqp")]
    return Drive(name, series | {"vx": speed, "vy": 0 * speed}, Car(), track, laps=laps)


@pytest.mark.parametrize("track", ["demo", "figure_eight"])
def test_time_is_lost_in_the_sector_where_the_car_is_slow(track):
    table = time_lost([drive("slow", track, (0.3, 0.4)), drive("fast", track)])
    assert table.header[3:] == ("fast, lap 2 (s)", "Lost by slow, lap 2 (s)")
    lost = load_track(track).length / 20
    assert [row[4] for row in table.rows] == pytest.approx(
        [0, 0, 0, lost, *[0] * 6, lost], abs=2e-3
    )


def test_one_lap_or_laps_on_different_tracks_give_no_comparison():
    assert along_the_lap([drive("alone")]) is None
    assert not time_lost([drive("here"), drive("there", "figure_eight")]).rows

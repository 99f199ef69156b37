import numpy as np
import pytest
from track_files import beside

from sqp_lpv_mpc_ros.racing.track import TrackFollower, load_track


def test_a_car_keeps_its_leg_through_a_crossing_and_counts_its_laps():
    track = load_track("figure_eight")
    follower = TrackFollower(track)
    for progress in np.arange(0.5, 2.5 * track.length, 0.1):
        x, y, _ = beside(track, progress, 0.15)
        assert follower.follow(x, y, 0.0).progress == pytest.approx(progress, abs=1e-3)
        assert follower.jumped == (progress == 0.5)


@pytest.mark.parametrize("may_jump", [True, False])
def test_a_car_put_down_on_another_leg(may_jump):
    track = load_track("demo")
    follower = TrackFollower(track, may_jump=may_jump)
    follower.follow(*beside(track, 1.0, 0.0))
    place = follower.follow(*beside(track, 7.0, 0.0))
    assert follower.jumped == (place.clearance > 0) == may_jump

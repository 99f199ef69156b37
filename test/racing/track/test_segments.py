import math

import numpy as np
import pytest
from track_files import write

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.track import load_track

OVAL = """version: 1
width: 0.4
segments:
  - {straight: 2}
  - {right: 180, radius: 0.5}
  - {straight: 2.0}
  - {right: 180, radius: 5e-1}
"""


def test_an_oval_lies_where_its_pieces_put_it(tmp_path):
    track = load_track(write(tmp_path, OVAL))
    apex = track.sample(np.array(2 + math.pi / 4))
    assert track.length == pytest.approx(4 + math.pi)
    assert apex == pytest.approx((2.5, -0.5, -math.pi / 2, -2.0, 0.2, 0.2), abs=1e-4)


def test_a_small_closing_error_is_spread_over_the_lap(tmp_path):
    track = load_track(write(tmp_path, OVAL.replace("2.0", "2.02")))
    centre = track.sample(np.arange(-1.0, track.length, 0.001))
    assert np.hypot(np.diff(centre.x), np.diff(centre.y)) == pytest.approx(0.001, rel=0.01)
    assert track.notes == ("closed a gap of 0.02 m",)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("2.0", "1.5", r"the track is open: it ends \+0.500 m in x"),
        ("180, radius: 5e-1", "170, radius: 0.5", r"\+10.0 degrees from its start"),
        ("version: 1", "version: 2", "has version 2; only version 1"),
        ("width", "widht", "the nearest is 'width'"),
        ("width: 0.4\n", "", "gives no width"),
        ("segments", "segmnets", "the nearest is 'segments'"),
        ("straight: 2}", "strait: 2}", "segment 1: .*the nearest is 'straight'"),
        ("radius: 0.5", "radius: -0.5", "segment 2: radius must be at least"),
        (", radius: 0.5", "", "segment 2: write"),
    ],
)
def test_a_mistake_is_named(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        load_track(write(tmp_path, OVAL.replace(right, wrong)))

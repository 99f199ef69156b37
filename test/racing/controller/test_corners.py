"""A car that states its length keeps its corners on the track."""

import numpy as np
import pytest
from closed_loop import race

OVAL = "width: 0.7\nsegments:\n" + "  - {straight: 4}\n  - {left: 180, radius: 1.0}\n" * 2
LENGTH, WIDTH = 0.58, 0.31
CAR = """
tuning: dart
model_params: {m: 3.74, I: 0.047, lf: 0.16, lr: 0.17, Bf: 3.1, Cf: 1.5, Df: 20, Br: 3.6, Cr: 1.5,
  Dr: 18.5, Cm1: 35.6, Cm2: 1.8, width: 0.31, blend_speed: 1, length: %s}
settings:
  mpcc: {limits: {track_margin: 0.02, torque_min: -0.8}, weights: {slide: 0.1}, delay_error: 0}
"""


def drive(folder, length, algorithm):
    """The run, and the corners' least clearance by the oval's own geometry."""
    (track := folder / "oval.yaml").write_text(OVAL)
    (car := folder / "car.yaml").write_text(CAR % length)
    ticks = []
    run = race(algorithm, track=track, car=car, on_tick=lambda _, tick: ticks.append(tick))
    x, y, yaw = np.array([tick.motion[:3] for tick in ticks]).T
    body = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) @ np.array([LENGTH, 1j * WIDTH]) / 2
    corners = x + 1j * y + body[:, None] * np.exp(1j * yaw)
    from_spine = abs(corners - (corners.real.clip(0.0, 4.0) + 1j))
    return run, 0.35 - abs(from_spine - 1.0).max()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sqp", "lpv"])
def test_corners_that_would_cross_a_border_are_kept_inside(tmp_path, algorithm):
    unaware, crossing = drive(tmp_path, 0, algorithm)
    aware, clearance = drive(tmp_path, LENGTH, algorithm)
    assert (unaware.failure, unaware.wall_contacts, aware.failure) == ("", 0, "")
    assert crossing < 0 < 0.01 < clearance
    assert aware.wall_contacts == 0
    for run, true in ((unaware, crossing), (aware, clearance)):
        assert run.referee.least_corner_clearance == pytest.approx(true, abs=0.01)
    assert aware.lap_times[-1] < 1.1 * unaware.lap_times[-1]

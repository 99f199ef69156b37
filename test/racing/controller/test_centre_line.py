"""The compiled look-up of the centre line gives what the track itself gives."""

import numpy as np

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller.centre_line import CentreLine
from sqp_lpv_mpc_ros.racing.vehicle import State


def test_it_agrees_with_the_track_in_any_lap():
    track = load_config().mpcc.load_track()
    points, parameters = np.zeros((200, 12)), np.zeros((200, 8))
    centre_line = CentreLine(track, points, parameters, [7, 6, 5, 4, 3, 2])
    laps = np.r_[-1.0, 0.0, 1.0, np.random.default_rng(0).uniform(-3, 3, 197)]
    points[:, State.PROGRESS] = progress = laps * track.length
    centre_line.follow()
    truth = track.sample(progress)
    np.testing.assert_allclose(centre_line.samples, truth, rtol=0, atol=1e-12)
    tangent = np.cos(truth.heading), np.sin(truth.heading)
    expected = [truth.x, truth.y, *tangent, progress, truth.heading, 0 * laps, 0 * laps]
    np.testing.assert_allclose(parameters.T[::-1], expected, rtol=0, atol=1e-12)

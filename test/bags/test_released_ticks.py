"""The controller still computes what 0.1.0 did, given that release's settings and snapshot.

The file has two laps of each algorithm, driven by 0.1.0 in lock step. Its QP tolerance is 1e-9,
because HPIPM amplifies a change in the last bit to about its tolerance.
"""

from pathlib import Path

import numpy as np
import pytest
from recorded_run import FORMAT_1

from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.recording import CarRecording
from sqp_lpv_mpc_ros.racing.controller import Controller
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.racing.estimate import Estimate, Quality

TICKS = Path(__file__).parents[1] / "data" / "ticks_0_1_0.npz"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_two_laps_give_the_same_commands(algorithm):
    with np.load(TICKS) as stored, open_bag(FORMAT_1) as bag:
        recording = CarRecording(bag)  # it has the same track and car
        (run,) = recording.runs.values()
        settings = recording.settings(stored[f"{algorithm}_settings"].item().decode())
        controller = Controller(settings, run.track, run.car)
        controller.restore(stored[f"{algorithm}_snapshot"].item())
        ticks = stored[algorithm]
    assert (settings.backend, settings.lpv.nodes, settings.lpv.tolerance) == ("hpipm", 40, 0.0)
    commands = []
    for now, may_drive, *estimate, quality in ticks[:, :-4].tolist():
        estimate = Estimate(*estimate, Quality(int(quality)))
        commands.append(controller.command(now, estimate, bool(may_drive))[1:5])
        controller.prepare()
    np.testing.assert_allclose(commands, ticks[:, -4:], rtol=0, atol=1e-5)

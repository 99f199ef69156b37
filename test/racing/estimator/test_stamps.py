"""What networks and clocks really do to the stamps of poses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_loop import (
    ARRIVAL,
    CHRONOS,
    STAMP,
    WORN,
    measure,
    run_filter,
    speed_error,
    weave,
)

from sqp_lpv_mpc_ros.racing.estimate import Quality
from sqp_lpv_mpc_ros.racing.estimator import Estimator, EstimatorSettings


def in_bursts(times, size):
    return times[np.minimum(np.arange(len(times)) // size * size + size - 1, len(times) - 1)]


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3, 5, 8])
@pytest.mark.parametrize("stamped", ["at capture", "on arrival", "equally"])
def test_bursts_keep_the_speed(drive, poses, size, stamped):
    poses[:, ARRIVAL] = in_bursts(poses[:, ARRIVAL], size)
    if stamped != "at capture":
        spacing = 5e-5 if stamped == "on arrival" else 0.0
        poses[:, STAMP] = poses[:, ARRIVAL] - 0.005 + np.arange(len(poses)) % size * spacing
    run = run_filter(drive, poses)
    assert speed_error(run, 1.0) < 0.05
    assert np.all(run.quality != Quality.LOST)


@pytest.mark.parametrize("frames", [2, 3, 6, 15])
def test_one_stall_and_its_burst_of_equal_stamps_keep_the_speed(drive, poses, frames):
    poses[200 : 200 + frames, :2] = poses[199 + frames, :2]
    run = run_filter(drive, poses)
    assert speed_error(run) < 0.05
    assert run.counters.resets == 0


def test_a_stamp_repeated_now_and_then_keeps_the_speed(drive, poses):
    poses[1::10, STAMP] = poses[:-1:10, STAMP]
    assert speed_error(run_filter(drive, poses), 1.0) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "speed"), [(1, 1.8), (2, 2.5), (3, 1.0)])
@pytest.mark.parametrize("loss", [0.0, 0.05])
@pytest.mark.parametrize("jitter", [0.0003, 0.003])
def test_jittery_stamps_keep_the_speed(jitter, loss, seed, speed):
    drive, rng = weave(WORN, speed=speed, seed=seed), np.random.default_rng(seed)
    poses = measure(drive, seed)[0]
    poses[:, :2] += rng.exponential(jitter, (len(poses), 1))
    poses[:, :2] = np.maximum.accumulate(poses[:, :2])
    run = run_filter(drive, poses[rng.random(len(poses)) >= loss])
    assert speed_error(run, 1.0) < 0.05
    assert run.counters.resets == 0


@pytest.mark.slow
@pytest.mark.parametrize(("column", "shift"), [(ARRIVAL, 0.1), (STAMP, 0.01), (STAMP, 0.03)])
def test_late_poses_and_future_stamps_keep_the_speed(drive, poses, sensors, column, shift):
    poses[:, column] += shift
    run = run_filter(drive, poses, sensors)
    assert speed_error(run) < 0.05
    assert np.all(run.quality[50:] == Quality.TRACKING)


@pytest.mark.parametrize("shift", [-3600.0, -1.0, 1.0, 3600.0])
def test_stamps_from_another_clock_are_counted_and_not_used(drive, poses, shift):
    poses[200:300, STAMP] += shift
    run = run_filter(drive, poses)
    assert run.counters.mistimed_poses == 100
    assert run.quality[290] == Quality.LOST
    assert np.all(run.quality[320:] == Quality.TRACKING)


def test_repeated_and_overtaken_poses_change_nothing(drive, poses):
    again = poses[50:300:10] + np.array((0.001, 0, 0, 0, 0))
    overtaken = poses[55:300:10] + np.array((0.025, 0, 0, 0, 0))
    run = run_filter(drive, np.vstack((poses, again, overtaken)))
    assert run.counters.mistimed_poses == 50
    np.testing.assert_array_equal(run.motions, run_filter(drive, poses).motions)


def test_when_the_clock_jumps_back_it_starts_as_new(drive, poses):
    def play(estimator):
        commands = list(drive.commands)
        for now, *pose in poses[:150].tolist():
            while commands[0].stamp <= now:
                estimator.add_command(commands.pop(0))
            estimator.add_pose(*pose, now)
        return estimator.estimate(now)

    estimator = Estimator(EstimatorSettings(), CHRONOS)
    first = play(estimator)
    assert estimator.estimate(0.0) is None
    assert play(estimator) == first
    assert estimator.counters.resets == 1


intervals = st.sampled_from([0.0, 5e-324, 5e-5, 0.004, 0.01, 0.01, 0.02, 0.11, 0.29])


@pytest.mark.slow
@given(st.lists(intervals, min_size=1, max_size=8), st.booleans())
def test_no_rhythm_of_stamps_raises_or_outlasts_good_ones(pattern, fixed_rate):
    estimator = Estimator(EstimatorSettings(fixed_rate=fixed_rate), CHRONOS)
    for frame, now in enumerate(np.cumsum([*np.resize(pattern, 40), *[0.01] * 160]).tolist()):
        estimator.add_pose(now, 0.02 * frame, 0.0, 0.0, now)
    estimate = estimator.estimate(now)
    assert (estimate.vx, estimate.quality) == (pytest.approx(2.0, rel=0.05), Quality.TRACKING)

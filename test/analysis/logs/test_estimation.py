"""The filter on logs of real cars. They have no true velocity, so hindsight is the judge."""

import dataclasses

import numpy as np
import pytest
from open_loop import CHRONOS, rms
from scipy.signal import savgol_filter

from sqp_lpv_mpc_ros.analysis.logs import estimate_log, read_log
from sqp_lpv_mpc_ros.racing.estimate import Quality
from sqp_lpv_mpc_ros.racing.estimator import EstimatorSettings
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

SETTLED = slice(50, None)


def in_body_frame(rates, yaw):
    velocity = (rates[..., 0] + 1j * rates[..., 1]) * np.exp(-1j * yaw)
    return np.stack((velocity.real, velocity.imag, rates[..., 2]), axis=-1)


def offline(poses, window):
    """A centred derivative. The cameras run at a fixed rate, whatever the stamps say."""
    period = np.polyfit(np.arange(len(poses)), poses[:, 0], 1)[0]
    path = np.column_stack((poses[:, 1:3], np.unwrap(poses[:, 3])))
    return in_body_frame(savgol_filter(path, window, 3, 1, period, axis=0), path[:, 2])


def constant_velocity_filters(poses):
    """The velocities of Kalman filters with 61 ratios of process to measurement noise."""
    path = np.column_stack((poses[:, 1:3], np.unwrap(poses[:, 3])))
    noise = np.logspace(2, 8, 61)[:, None]
    place, rate, rates = path[0] + 0 * noise, np.zeros((len(noise), 3)), []
    pp, pv, vv = 1.0, 0.0, 1e6
    for step, seen in zip(np.diff(poses[:, 0], prepend=poses[0, 0]), path, strict=True):
        pp = pp + 2 * step * pv + step**2 * vv + noise * step**3 / 3
        pv, vv = pv + step * vv + noise * step**2 / 2, vv + noise * step
        surprise = (seen - place - step * rate) / (pp + 1)
        place, rate = place + step * rate + pp * surprise, rate + pv * surprise
        pp, pv, vv = pp / (pp + 1), pv / (pp + 1), vv - pv**2 / (pp + 1)
        rates.append(rate)
    return in_body_frame(np.array(rates), path[:, 2:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("car", "signals"),
    [("dart", []), ("dart", ["throttle=", "steering="]), ("chronos", [])],
    ids=["with commands", "without commands", "wrong car"],
)
def test_on_the_dart_laps_it_beats_a_tuned_constant_velocity_filter(shared_data, car, signals):
    log = read_log(shared_data / "logs" / "dart_mpcc_laps_100hz.csv", signals)
    estimates = estimate_log(log, load_car(car), EstimatorSettings())
    assert np.sum(np.abs(np.diff(log.poses[:, 3])) > np.pi) == 10
    assert estimates.counters.poses == len(log.poses) == len(estimates.time)
    assert estimates.counters.resets == 0
    rivals = constant_velocity_filters(log.poses)
    for window in (11, 15, 21):
        reference = offline(log.poses, window)
        ours = rms((estimates.motion[:, 3:] - reference)[SETTLED])
        # The rival is tuned on this very log, for each velocity by itself.
        best = rms((rivals - reference[:, None])[SETTLED]).min(axis=0)
        print(f"over {window} poses: ours {ours.round(4)}, constant velocity {best.round(4)}")
        assert np.all(ours < best)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", ["short holes", "long holes", "frame loss", "a third of the rate"]
)
def test_missing_frames_among_jittery_stamps_never_lose_the_real_car(shared_data, fault):
    log = read_log(shared_data / "logs" / "dart_mpcc_laps_100hz.csv")
    frames = np.arange(len(log.poses))
    kept = {
        "short holes": frames % 73 < 68,
        "long holes": frames % 73 < 53,
        "frame loss": np.random.default_rng(0).random(len(frames)) > 0.05,
        "a third of the rate": frames % 3 == 0,
    }[fault]
    thinned = dataclasses.replace(log, poses=log.poses[kept])
    estimates = estimate_log(thinned, load_car("dart"), EstimatorSettings(command_delay=0.1))
    assert estimates.counters.rejected_poses == estimates.counters.resets == 0
    at_poses = np.isin(estimates.time, thinned.poses[:, 0])
    assert rms(estimates.motion[at_poses, 3] - offline(log.poses, 15)[kept, 0]) < 0.035


def test_it_comes_through_the_hole_in_the_qualisys_log(shared_data):
    log = read_log(shared_data / "logs" / "crs_qualisys_pose.csv")
    estimates = estimate_log(log, CHRONOS, EstimatorSettings())
    back = np.argmax(np.diff(log.poses[:, 0])) + 1
    gone, seen = log.poses[back - 1 : back + 1, 0]
    assert seen - gone == pytest.approx(2.0, abs=0.01)
    in_hole = estimates.quality[(estimates.time > gone + 0.1) & (estimates.time < seen)]
    assert (in_hole[0], in_hole[-1]) == (Quality.COASTING, Quality.LOST)
    assert np.all(estimates.quality[estimates.time > seen + 0.2] == Quality.TRACKING)
    errors = estimates.motion[estimates.time >= seen, 3:] - offline(log.poses[back:], 5)
    assert np.abs(errors[1:, 0]).max() < 0.05
    assert (estimates.counters.poses, estimates.counters.resets) == (len(log.poses), 1)

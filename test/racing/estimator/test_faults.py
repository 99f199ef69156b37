"""What motion capture and radios really do to a filter."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_loop import (
    ARRIVAL,
    CHRONOS,
    STAMP,
    YAW,
    X,
    Y,
    during,
    rms,
    run_filter,
    speed_error,
)
from scipy.spatial.transform import Rotation

from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.estimate import Quality
from sqp_lpv_mpc_ros.racing.estimator import Estimator, EstimatorSettings, yaw_from_quaternion

GYRO, WHEELS = 2, 3


def test_there_is_no_estimate_before_the_first_pose():
    estimator = Estimator(EstimatorSettings(), CHRONOS)
    estimator.add_command(Command(0.0, 0.5))
    estimator.add_sensors(0.0, 1.0, [10.0] * 4)
    assert estimator.estimate(0.1) is None


def test_a_car_first_seen_at_speed_is_only_tracked_once_its_speed_is_known(drive, poses):
    run = run_filter(drive, poses[during(poses[:, STAMP], 1.0)])
    assert run.quality[0] == Quality.COASTING
    tracked_from = run.times[run.quality == Quality.TRACKING][0]
    assert tracked_from < 1.2
    assert speed_error(run, tracked_from) < 0.03


@pytest.mark.parametrize("with_sensors", [False, True])
def test_it_coasts_through_a_short_occlusion(drive, poses, sensors, with_sensors):
    seen = poses[~during(poses[:, STAMP], 2.0, 2.2)]
    run = run_filter(drive, seen, sensors if with_sensors else ())
    assert np.all(run.quality[during(run.times, 2.04, 2.2)] == Quality.COASTING)
    assert np.all(run.quality[during(run.times, 2.2)] == Quality.TRACKING)
    assert np.hypot(*run.errors[50:, :2].T).max() < 0.01  # of 0.36 m driven blind
    assert speed_error(run) < 0.03
    assert run.counters.rejected_poses == run.counters.resets == 0


def test_it_is_lost_after_a_long_occlusion_and_then_finds_the_car(drive, poses, sensors):
    run = run_filter(drive, poses[~during(poses[:, STAMP], 1.0, 3.0)], sensors)
    assert np.all(run.quality[during(run.times, 1.04, 1.28)] == Quality.COASTING)
    lost = during(run.times, 1.3, 3.0)
    assert np.all(run.quality[lost] == Quality.LOST)
    assert np.ptp(run.motions[lost], axis=0).max() == 0.0
    assert np.all(run.quality[during(run.times, 3.2)] == Quality.TRACKING)
    assert speed_error(run, 3.2) < 0.03
    assert run.counters.resets == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "offset", "frames"),
    [(X, 0.03, 1), (Y, -0.5, 1), (X, 1e4, 1), (YAW, math.pi, 1), (YAW, math.pi, 15), (Y, 0.05, 15)],
)
def test_a_brief_jump_or_flip_is_the_same_as_no_pose(drive, poses, column, offset, frames):
    wrong = slice(200, 200 + frames)
    poses[wrong, column] += offset
    run, without = run_filter(drive, poses), run_filter(drive, np.delete(poses, wrong, axis=0))
    assert run.counters.rejected_poses == frames
    np.testing.assert_allclose(run.motions, without.motions, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("frame", [0, 1, 2, 3, 8])
@pytest.mark.parametrize(("column", "offset"), [(X, 0.3), (YAW, math.pi)])
def test_a_wrong_pose_at_the_start_is_soon_forgotten(drive, poses, frame, column, offset):
    poses[frame, column] += offset
    run = run_filter(drive, poses[:60])
    tracking = run.quality == Quality.TRACKING
    assert np.all(tracking[30:60])
    assert np.abs(run.errors[tracking, :4]).max() < 0.06


@pytest.mark.parametrize("distance", [0.03, 0.1, 2.0])
def test_a_lasting_move_is_accepted_and_never_taken_for_speed(drive, poses, distance):
    poses[during(poses[:, STAMP], 2.0), Y] += distance
    run = run_filter(drive, poses)
    after = during(run.times, 2.5)
    assert np.all(run.quality[after] == Quality.TRACKING)
    assert run.errors[after, 1] == pytest.approx(distance, abs=0.002)
    assert np.abs(run.errors[(run.quality == Quality.TRACKING), 3:5]).max() < 0.06


def test_noise_four_times_what_it_was_told_does_not_lose_the_car(drive, poses):
    poses[:, X:] += np.random.default_rng(1).normal(size=(len(poses), 3)) * (0.002, 0.002, 0.02)
    run = run_filter(drive, poses)
    assert np.all(run.quality[50:] == Quality.TRACKING)
    assert rms(run.errors[50:, 3]) < 0.05


@given(st.floats(-3.1, 3.1), st.floats(-0.5, 0.5), st.sampled_from([1.0, -1.0, 0.01, -3.0]))
def test_yaw_ignores_tilt_and_the_quaternions_sign_and_length(yaw, tilt, factor):
    quaternion = Rotation.from_euler("ZYX", (yaw, tilt, -tilt)).as_quat() * factor
    assert yaw_from_quaternion(*quaternion) == pytest.approx(yaw, abs=1e-12)


def test_a_zero_quaternion_has_no_yaw():
    assert math.isnan(yaw_from_quaternion(0.0, 0.0, 0.0, 0.0))


def test_whole_turns_added_to_the_yaw_change_nothing(drive, poses):
    plain = run_filter(drive, poses)
    poses[:, YAW] += math.tau * np.random.default_rng(0).integers(-3, 4, len(poses))
    turned = run_filter(drive, poses)
    np.testing.assert_allclose(turned.motions, plain.motions, atol=1e-8)
    assert np.abs(turned.motions[:, 2]).max() <= math.pi


def test_the_order_in_which_sensors_arrive_does_not_matter(drive, poses, sensors):
    sensors = sensors[during(sensors[:, STAMP], 0.5, 3.8)]
    ordered = run_filter(drive, poses, sensors)
    sensors[:, ARRIVAL] += np.random.default_rng(0).uniform(0.0, 0.06, len(sensors))
    shuffled = run_filter(drive, poses, sensors)
    assert np.any(np.diff(sensors[:, ARRIVAL]) < 0)
    assert shuffled.counters.sensors == len(sensors)
    np.testing.assert_allclose(shuffled.motions[-1], ordered.motions[-1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "fault"),
    [
        (GYRO, lambda time, value: value + 0.3),
        (GYRO, lambda time, value: value + 0.02 * time),
        (GYRO, lambda time, value: np.where(during(time, 2.0, 2.1), 35.0, value)),
        (GYRO, lambda time, value: -value),
        (GYRO, lambda time, value: 0 * value),
        (WHEELS, lambda time, value: 1.15 * value),
        (WHEELS, lambda time, value: value * (1.05 + 0.05 * np.sin(6 * time))),
        (WHEELS, lambda time, value: np.where(during(time, 2.0, 2.5), 1.6 * value, value)),
        (WHEELS, lambda time, value: 0 * value),
    ],
    ids=["bias", "drift", "spike", "upside down", "dead", "radius", "slip", "spin", "no encoder"],
)
def test_faulty_sensors_do_not_corrupt_the_estimate(drive, poses, sensors, column, fault):
    sensors[:, column] = fault(sensors[:, STAMP], sensors[:, column])
    run = run_filter(drive, poses, sensors)
    assert speed_error(run, 1.0) < 0.03
    assert rms(run.errors[100:, 5]) < 0.12
    assert abs(run.errors[100:, 5].mean()) < 0.02
    assert run.counters.rejected_poses == 0


@pytest.mark.parametrize("until", [0.0, 1.5])
def test_it_works_without_commands_or_when_they_end(drive, poses, until):
    run = run_filter(drive, poses, commands=[c for c in drive.commands if c.stamp < until])
    assert speed_error(run) < 0.05
    assert np.all(rms(run.errors[250:, 3:]) < (0.03, 0.03, 0.4))
    assert np.all(run.quality[50:] == Quality.TRACKING)


def test_a_car_held_against_full_torque_is_seen_to_stand(drive, poses):
    poses[:, X:] = np.random.default_rng(0).normal(size=(len(poses), 3)) * (5e-4, 5e-4, 5e-3)
    run = run_filter(drive, poses, commands=[Command(t, 1.0, 0.3) for t in np.arange(0, 4, 0.1)])
    assert np.abs(run.motions[100:, 3:5]).max() < 0.05
    assert np.all(run.quality[100:] == Quality.TRACKING)


def test_what_is_not_a_number_is_counted_and_changes_nothing(drive, poses, sensors):
    clean = run_filter(drive, poses, sensors)
    bad_poses, bad_sensors = poses[100:104].copy(), sensors[100:102].copy()
    bad_poses[range(4), range(1, 5)] = (math.nan, math.inf, math.nan, -math.inf)
    bad_sensors[0, STAMP], bad_sensors[1, GYRO:] = math.nan, math.nan
    commands = [*drive.commands, Command(1.01, math.nan), Command(2.01, steer_rate=math.inf)]
    run = run_filter(
        drive, np.vstack((poses, bad_poses)), np.vstack((sensors, bad_sensors)), commands=commands
    )
    assert run.counters.invalid_inputs == 8
    np.testing.assert_array_equal(run.motions, clean.motions)


numbers = st.floats(-3.0, 3.0) | st.floats()
steps = st.sampled_from([0.0, 1e-7, 0.01, 0.01, 0.01, 0.2, 1e6, -0.05, -5.0])


@given(st.lists(st.tuples(st.integers(0, 3), steps, steps, *[numbers] * 3), max_size=40))
def test_no_input_raises_or_makes_an_estimate_that_is_not_finite(events):
    estimator, now = Estimator(EstimatorSettings(), CHRONOS), 0.0
    for now in np.arange(0.0, 0.2, 0.01).tolist():
        estimator.add_pose(now, now, 0.0, 0.0, now)
    for kind, step, age, a, b, c in events:
        now += step
        if kind == 0:
            estimator.add_pose(now - age, a, b, c, now)
        elif kind == 1:
            estimator.add_pose(now, now, 0.0, 0.0, now)
        elif kind == 2:
            estimator.add_sensors(now - age, a, [b, b, b, c])
        else:
            estimator.add_command(Command(now - age, a, b, c, c, step))
        estimate = estimator.estimate(now)
        assert estimate is None or np.isfinite(estimate).all()

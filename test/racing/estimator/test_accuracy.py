"""The filter against the plant's true state."""

import numpy as np
import pytest
from open_loop import CHRONOS, WORN, measure, rms, run_filter, weave

from sqp_lpv_mpc_ros.racing.commands import CommandHistory
from sqp_lpv_mpc_ros.racing.estimator import Estimator, EstimatorSettings
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

SETTLED = slice(50, None)


def residuals(drive, times, motions):
    """What a GP learns: the velocities after 30 ms, less the nominal model's prediction."""
    model, history = MotionModel(CHRONOS), CommandHistory(len(drive.commands))
    for command in drive.commands:
        history.add(command._replace(stamp=command.stamp + 0.02))
    found = []
    for row in range(50, len(times) - 3, 3):
        motion = motions[row]
        for ramp in history.ramps(times[row], times[row + 3]):
            motion = model.advance(motion, *ramp)
        found.append((motions[row + 3] - motion)[3:])
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("with_sensors", [False, True])
def test_estimates_show_the_model_error_in_full(with_sensors):
    drive = weave(WORN, 8.0)
    poses, sensors = measure(drive)
    run = run_filter(drive, poses, sensors if with_sensors else ())
    seen, true = residuals(drive, run.times, run.motions), residuals(drive, run.times, run.truth)
    assert np.all(rms(true) > (0.003, 0.01, 0.05))
    share = (seen * true).sum(axis=0) / (true * true).sum(axis=0)
    print(f"share of the model error {share.round(2)}, rms {rms(run.errors[SETTLED, 3:]).round(4)}")
    assert share == pytest.approx(1.0, abs=0.1)

    # Unbiased on average, and in proportion: a filter that trusts its model understates vy.
    errors, truth = run.errors[SETTLED, 3:], run.truth[SETTLED, 3:]
    assert np.all(np.abs(errors.mean(axis=0)) < (0.002, 0.002, 0.01))
    assert np.all(np.abs((errors * truth).sum(axis=0) / (truth * truth).sum(axis=0)) < 0.01)


@pytest.mark.parametrize(("name", "speed"), [("chronos", 1.8), ("orca", 1.0), ("dart", 2.5)])
def test_velocities_are_far_quieter_than_differences_of_poses(name, speed):
    car = load_car(name)
    drive = weave(car, speed=speed)
    run = run_filter(drive, *measure(drive), model=car)
    # Differences would be off by 0.07 m/s and 0.7 rad/s.
    assert np.all(rms(run.errors[SETTLED]) < (5e-4, 5e-4, 4e-3, 0.012, 0.012, 0.07))
    assert run.counters.rejected_poses == run.counters.resets == 0


def test_commands_and_then_the_gyro_each_sharpen_the_yaw_rate():
    drive = weave()
    poses, sensors = measure(drive)
    alone, commanded, fused = (
        rms(run_filter(drive, poses, **inputs).errors[SETTLED, 5])
        for inputs in ({"commands": []}, {}, {"sensors": sensors})
    )
    assert alone < 0.4
    assert commanded < 0.5 * alone
    assert fused < 0.8 * commanded


def test_the_right_command_delay_gives_the_best_estimate():
    drive = weave(delay=0.07)
    poses, _ = measure(drive)
    early, right, late = (
        rms(run_filter(drive, poses, command_delay=delay).errors[SETTLED, 5])
        for delay in (0.04, 0.08, 0.12)
    )
    assert right < 0.7 * min(early, late)


def test_a_mirrored_drive_gives_the_mirrored_estimate():
    drive = weave()
    poses, sensors = measure(drive)
    mirrored = [c._replace(steer=-c.steer, steer_rate=-c.steer_rate) for c in drive.commands]
    left = run_filter(drive, poses, sensors)
    right = run_filter(drive, poses * (1, 1, 1, -1, -1), sensors * (1, 1, -1, 1), commands=mirrored)
    np.testing.assert_allclose(right.motions, left.motions * (1, -1, -1, 1, -1, -1), atol=1e-7)


def test_the_origin_of_time_and_place_does_not_matter():
    def last_estimate(epoch, east):
        estimator = Estimator(EstimatorSettings(), CHRONOS)
        for now, stamp, x, y, yaw in measure(weave())[0].tolist():
            estimator.add_pose(epoch + stamp, east + x, y, yaw, epoch + now)
        return estimator.estimate(epoch + now).motion - (east, 0, 0, 0, 0, 0)

    assert last_estimate(1.8e9, 5e5) == pytest.approx(last_estimate(0.0, 0.0), abs=1e-3)

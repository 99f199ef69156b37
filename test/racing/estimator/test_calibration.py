"""What calibration finds in a car that weaves without a controller, and what it must not learn."""

import numpy as np
import pytest
from open_loop import CHRONOS, WORN, measure, rms, run_filter, weave

from sqp_lpv_mpc_ros.analysis.identify.windows import split_windows
from sqp_lpv_mpc_ros.analysis.logs import read_log
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.estimator import Estimator, EstimatorSettings
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

FORCES = ("I", "Df", "Dr", "Cm1", "Cd0", "Cd2")
DURATION, DELAY, LAG = 8.0, 0.03, 0.06


def calibrations(poses, commands, car=CHRONOS, **settings):
    """One for each tenth of a second. Poses are rows of stamp, x, y and yaw."""
    estimator = Estimator(EstimatorSettings(**settings), car)
    estimator.adapting, waiting, found = True, list(reversed(commands)), []
    for stamp, *pose in np.asarray(poses).tolist():
        while waiting and waiting[-1].stamp <= stamp:
            estimator.add_command(waiting.pop())
        estimator.add_pose(stamp, *pose, stamp)
        found.append(estimator.calibration(stamp))
    return list(filter(None, found))


def worn_drive(seed=0):
    drive = weave(WORN, DURATION, 1.8, DELAY, LAG)
    return measure(drive, seed)[0][:, 1:], drive.commands


def moved(before, after):
    """The largest change of an estimate, in its earlier deviations."""
    changes = (
        abs(after.values[n] - before.values[n]) / before.deviations[n] for n in before.values
    )
    return max(changes)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_worn_slow_car_is_found_within_its_deviations(seed):
    found = calibrations(*worn_drive(seed))[-1]
    truth = WORN.values() | {"delay": DELAY, "torque_lag": LAG, "steer_lag": LAG}
    truth |= {name: truth[name] * CHRONOS.m / WORN.m for name in (*FORCES, "Cm2")}
    for name, value in found.values.items():
        assert abs(value - truth[name]) < 3 * found.deviations[name], name
    assert found.deviations["Df"] < 0.06 * truth["Df"]
    assert found.timing_error < 0.003


def test_a_straight_leaves_the_tyres_at_their_prior():
    time = np.arange(400) / 100
    noise = np.random.default_rng(0).normal(size=(3, 400)) * [[5e-4], [5e-4], [5e-3]]
    poses = np.column_stack((time, 2 * time + noise[0], noise[1], noise[2]))
    first, *_, last = calibrations(poses, [Command(t, 0.3, 0.0, 0.0, 0.0, 0.03) for t in time[::3]])
    for name in ("Bf", "Df", "Br", "Dr", "steer_lag"):
        assert abs(last.values[name] - first.values[name]) < 0.7 * first.deviations[name], name
        assert last.deviations[name] > 0.7 * first.deviations[name], name
    assert last.grip_error > 0.18
    car = last.applied_to(CHRONOS)
    assert (car.Cm1 - 2 * car.Cm2) * 0.3 == pytest.approx(car.Cd0 + 0.02 + 4 * car.Cd2, rel=0.03)


def test_a_car_that_is_pushed_round_while_disarmed_teaches_nothing():
    poses, commands = worn_drive()
    found = calibrations(poses, [Command(command.stamp) for command in commands])
    assert found[-1].values == found[0].values
    assert not any(each.learning for each in found)


def blow(poses, since):
    poses[:, 3] += 0.3 * np.exp(-(((since - 0.15) / 0.06) ** 2))


def hand(poses, since):
    """It holds the car back for 0.3 s, and then pushes it up to speed again."""
    lost = 0.04 * (1 - np.cos(np.pi * np.clip(since / 0.6, 0, 1)))
    heading = poses[np.searchsorted(since, 0.3), 3]
    poses[:, 1:3] -= lost[:, None] * (np.cos(heading), np.sin(heading))


def occlusion(poses, since):
    poses[(since > 0) & (since < 0.25), 1:] = np.nan


def carried_away(poses, since):
    poses[since > 0, 1] += 1.0


@pytest.mark.slow
@pytest.mark.parametrize("interfere", [blow, hand, occlusion, carried_away])
def test_interference_pauses_the_learning_and_leaves_no_trace(interfere):
    poses, commands = worn_drive()
    clean = calibrations(poses, commands)
    interfere(poses, poses[:, 0] - 6.5)
    found = calibrations(poses, commands)
    assert all(each.learning for each in clean[60:])
    assert not all(each.learning for each in found[65:72])
    assert max(moved(clean[64], each) for each in found[64:74]) < 1.0
    assert found[-1].learning


def test_poses_that_are_noisier_than_stated_still_calibrate():
    poses, commands = worn_drive()
    poses[:, 1:] += np.random.default_rng(0).normal(size=(len(poses), 3)) * (0.002, 0.002, 0.02)
    found = calibrations(poses, commands)
    assert np.mean([each.learning for each in found[10:]]) > 0.9
    assert found[-1].values["Df"] == pytest.approx(WORN.Df * CHRONOS.m / WORN.m, rel=0.1)


@pytest.mark.slow
def test_a_parked_car_grows_uncertain_since_its_tyres_may_be_changed():
    poses, commands = worn_drive()
    parked = np.tile(poses[-1], (3000, 1))
    parked[:, 0] += np.arange(1, 3001) / 100
    found = calibrations(np.vstack((poses, parked)), commands)
    assert found[79].grip_error < 0.06 and found[-1].grip_error > 0.18
    assert moved(found[79], found[-1]) < 1.0


def test_wild_inputs_leave_a_usable_calibration():
    rng = np.random.default_rng(0)
    poses, commands = worn_drive()
    poses[300:, 1:] += rng.normal(size=(len(poses) - 300, 3)) * rng.choice(
        (0, 0.003, 0.1), (len(poses) - 300, 1)
    )
    wild = [Command(each.stamp, *rng.uniform(-3, 3, 4), 0.03) for each in commands]
    for each in calibrations(poses, wild):
        assert each.applied_to(CHRONOS).fastest_mode < 1e5


def test_the_state_filter_follows_a_car_files_lags():
    drive = weave(CHRONOS, 4.0, 1.8, 0.02, 0.08)
    poses, lagging = measure(drive)[0], CHRONOS.updated({"steer_lag": 0.08, "torque_lag": 0.08})
    told, untold = (
        run_filter(drive, poses, model=car).errors[50:, 5] for car in (lagging, CHRONOS)
    )
    assert rms(told) < 0.4 * rms(untold)


@pytest.mark.slow
def test_on_the_measured_dart_laps_it_lowers_the_held_out_error(shared_data):
    log, car = read_log(shared_data / "logs" / "dart_mpcc_laps_100hz.csv"), load_car("dart")
    commands = [Command(*row) for row in log.ramps(car, 0.0).tolist()]
    found = calibrations(log.poses[: int(0.7 * len(log.poses))], commands, car, command_delay=0.1)[
        -1
    ]
    held_out = split_windows(log, car)[1]
    before = held_out.prediction_error(car, 0.1)
    after = held_out.prediction_error(found.applied_to(car), found.values["delay"])
    print(f"\nas shipped: {np.round(before, 3)}\ncalibrated: {np.round(after, 3)}")
    assert (np.array(after) < 0.5 * np.array(before)).all()

"""Identification against plants whose parameters are known."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from log_files import columns_of, own_messages, write_bag, write_log
from open_loop import CHRONOS, WORN, weave

from sqp_lpv_mpc_ros.analysis.gp_training import residual_data
from sqp_lpv_mpc_ros.analysis.identify import identify
from sqp_lpv_mpc_ros.analysis.logs import read_log
from sqp_lpv_mpc_ros.errors import InputError

TYRES = ("Bf", "Cf", "Df", "Br", "Cr", "Dr")


def undetermined(found):
    return {each.name for each in found.parameters if not each.determined}


def cornering_stiffness(car):
    return np.array((car.Bf * car.Cf * car.Df, car.Br * car.Cr * car.Dr)) / car.m


@pytest.mark.slow
def test_it_finds_a_worn_car_and_its_delay_in_a_noisy_bag(tmp_path):
    drive = weave(WORN, 8.0, speed=2.2, delay=0.07, lag=0.0)
    found = identify(read_log(write_bag(tmp_path / "run", own_messages(drive))), CHRONOS, 0.02)
    assert found.delay == pytest.approx(0.07, abs=0.003)
    assert cornering_stiffness(found.car) == pytest.approx(cornering_stiffness(WORN), rel=0.1)
    assert found.after.position < 0.01 < 0.03 < found.before.position

    # With the nominal mass, the same motion needs forces and inertia in that proportion.
    scaled = ("I", "Df", "Dr", "Cm1", "Cm2", "Cd0", "Cd1", "Cd2")
    truth = WORN.values() | {name: getattr(WORN, name) * CHRONOS.m / WORN.m for name in scaled}
    for each in found.parameters:
        assert each.after == pytest.approx(truth.get(each.name, 0.07), abs=3 * each.spread)
    assert not undetermined(found) & {"Df", "Cm1", "delay", "steer_offset"}


@pytest.mark.slow
def test_it_calibrates_the_steering_that_was_sent(tmp_path):
    columns = columns_of(weave(duration=8.0))
    columns["steering"] = (columns.pop("steer") - 0.03) / 0.6
    log = read_log(write_log(tmp_path, columns))
    found = identify(log, CHRONOS, 0.02, keep=(*TYRES, "i", "GAMMA"))
    assert (found.car.steer_gain, found.car.steer_offset) == pytest.approx((0.6, 0.03), rel=0.03)
    assert (found.car.Df, found.car.I) == (CHRONOS.Df, CHRONOS.I)


@pytest.mark.slow
def test_driving_straight_determines_no_tyre_and_leaves_them_alone(tmp_path):
    t = np.arange(400) / 100
    noise = np.random.default_rng(0).normal(size=(3, 400)) * [[5e-4], [5e-4], [5e-3]]
    straight = {"t": t, "x": 2 * t + noise[0], "y": noise[1], "yaw": noise[2]}
    log = read_log(write_log(tmp_path, straight | {"torque": 0.3 + 0 * t, "steer": 0 * t}))
    found = identify(log, CHRONOS, 0.02)
    assert undetermined(found) >= {*TYRES, "I", "Cm1", "Cd0", "delay"}
    assert found.after.vx < 0.3 * found.before.vx
    assert found.car.Df == pytest.approx(CHRONOS.Df, rel=0.4)


@pytest.mark.slow
def test_the_held_out_part_has_no_say_in_the_fit(tmp_path):
    columns = columns_of(weave(WORN))
    keep = ("Bf", "Cf", "Br", "Cr", "Cm2", "Cd0", "Cd1", "Cd2", "gamma")
    plain = identify(read_log(write_log(tmp_path, columns)), CHRONOS, 0.02, keep)
    columns["steer"][280:] *= -1
    spoilt = identify(read_log(write_log(tmp_path, columns)), CHRONOS, 0.02, keep)
    assert spoilt.car == plain.car
    assert spoilt.after.position > 10 * plain.after.position


@pytest.mark.slow
def test_a_blow_that_no_model_explains_hardly_moves_the_fit(tmp_path):
    columns = columns_of(weave(duration=8.0))
    columns["yaw"] += 0.25 * np.exp(-(((columns["t"] - 3.0) / 0.12) ** 2))
    found = identify(
        read_log(write_log(tmp_path, columns)), CHRONOS, 0.02, ("Bf", "Cf", "Br", "Cr")
    )
    assert (found.car.Df, found.car.Dr) == pytest.approx((CHRONOS.Df, CHRONOS.Dr), rel=0.1)


def test_what_cannot_be_fitted_is_refused(tmp_path):
    log = read_log(write_log(tmp_path, columns_of(weave())))
    for wrong, keep, message in (
        (dataclasses.replace(log, commands=log.commands[:0]), (), "has no commands; name them"),
        (dataclasses.replace(log, poses=log.poses[:120]), (), r"has 0\.\d s of .* at least 1.5 s"),
        (dataclasses.replace(log, poses=log.poses * (1, 0, 0, 0)), (), "has 0.0 s of"),
        (log, ("Cm_1",), "unknown parameter 'Cm_1'; the nearest is 'Cm"),
        (log, (*CHRONOS.values(), "delay"), "nothing to fit"),
    ):
        with pytest.raises(InputError, match=message):
            identify(wrong, CHRONOS, 0.02, keep)


@pytest.mark.slow
def test_a_slow_servo_is_a_lag_and_neither_inertia_nor_a_delay(tmp_path):
    drive = weave(duration=8.0, delay=0.01, lag=0.08)
    found = identify(read_log(write_bag(tmp_path / "run", own_messages(drive))), CHRONOS, 0.02)
    assert (found.car.steer_lag, found.delay) == pytest.approx((0.08, 0.01), abs=0.006)
    assert pytest.approx(CHRONOS.I, rel=0.1) == found.car.I


@pytest.mark.slow
def test_a_delay_beyond_the_search_is_not_called_determined(tmp_path):
    log = read_log(write_log(tmp_path, columns_of(weave(delay=0.45, lag=0.0, speed=1.2))))
    found = identify(log, CHRONOS, 0.02, (*CHRONOS.values(), "marker_offset"))
    assert (found.delay, undetermined(found)) == (pytest.approx(0.4), {"delay"})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steer", "torque"])
def test_a_reversed_command_is_named_with_the_option_that_mends_it(tmp_path, name):
    columns = columns_of(weave(delay=0.1))
    columns[name] = -columns[name]
    path = write_log(tmp_path, columns)
    with pytest.raises(InputError, match=f"sign of {name} is reversed.*'{name}={name}@-1'"):
        identify(read_log(path), CHRONOS, 0.02)
    mended = read_log(path, [f"{name}={name}@-1"])
    assert identify(mended, CHRONOS, 0.02, CHRONOS.values()).after.position < 0.02


@pytest.mark.slow
def test_the_error_bars_hold_on_random_cars_with_lags_and_offset_markers():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "identify_coverage.py"))
    scores = []
    for seed in (0, 1):
        log, truth = script["random_log"](seed)
        found = [each for each in identify(log, CHRONOS, 0.02).parameters if each.determined]
        scores += [abs(each.after - truth[each.name]) / each.spread for each in found]
    assert len(scores) > 12
    assert max(scores) < 3.5
    assert np.mean(scores) > 0.25  # bars that are far too wide would hold as well


def test_training_does_not_take_an_identified_lag_for_a_residual(tmp_path):
    log = read_log(write_bag(tmp_path / "run", own_messages(weave(delay=0.01, lag=0.08))))
    lagging = CHRONOS.updated({"steer_lag": 0.08, "torque_lag": 0.08})
    without, with_lag = (
        residual_data(log, car, ("vx",), 1 / 30, 0.01)[1][:, 2].std() for car in (CHRONOS, lagging)
    )
    assert with_lag < 0.3 * without

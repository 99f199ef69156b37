"""Logs whose units or stamps are not what they seem."""

import numpy as np
import pytest
from log_files import csv_text, write_log
from open_loop import CHRONOS

from sqp_lpv_mpc_ros.analysis.logs import estimate_log, read_log
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.estimator import EstimatorSettings

T = np.arange(400) / 100


def circle(stamps, captured=None, speed=2.0, factor=1.0):
    """Noisy poses on a circle of 1.5 m. The car is parked before time zero."""
    yaw = speed / 1.5 * np.maximum(stamps if captured is None else captured, 0.0)
    noise = np.random.default_rng(0).normal(size=(3, len(yaw))) * [[2e-4], [2e-4], [3e-3]]
    x, y, yaw = noise + np.array([1.5 * np.sin(yaw), -1.5 * np.cos(yaw), yaw])
    return {"t": stamps, "x": factor * x, "y": factor * y, "yaw": yaw}


def speed_error(log, **settings):
    estimates = estimate_log(log, CHRONOS, EstimatorSettings(**settings))
    return abs(estimates.motion[estimates.time > 0.7, 3] / 2.0 - 1).max()


def test_a_row_of_units_is_obeyed(tmp_path):
    header, _, body = csv_text(circle(T, factor=100)).partition("\n")
    (path := tmp_path / "log.csv").write_text(f"{header}\ns,cm,cm,rad\n{body}")
    np.testing.assert_allclose(read_log(path).poses[:, 1], circle(T)["x"])
    path.write_text(f"{header}\ns,ft,ft,rad\n{body}")
    with pytest.raises(InputError, match="cannot tell the unit of column 'x'"):
        read_log(path)


@pytest.mark.parametrize(("factor", "speed"), [(1e3, 2.0), (100, 0.98)])
def test_a_wrong_unit_shows_though_the_car_is_mostly_parked(tmp_path, factor, speed):
    path = write_log(tmp_path, circle(np.arange(-60, 2, 0.01), speed=speed, factor=factor))
    with pytest.raises(InputError, match="x=COLUMN@mm"):
        read_log(path)
    assert read_log(path, [f"{axis}={axis}@{1 / factor}" for axis in "xy"]).warnings == []


def test_frames_that_come_twice_count_once(tmp_path):
    clean = circle(T - 2)
    log = read_log(write_log(tmp_path, {name: values.repeat(2) for name, values in clean.items()}))
    assert (log.poses[:, 1].tolist(), log.warnings) == (clean["x"].tolist(), [])


def test_a_fast_car_that_spins_is_no_wrong_unit(tmp_path):
    t = np.arange(2000) / 100
    spin = {"t": t, "x": 40 * t, "y": 0 * t, "yaw": 2 * np.pi * np.clip(t - 10, 0, 1)}
    assert len(read_log(write_log(tmp_path, spin)).poses) == len(t)


@pytest.mark.parametrize(
    ("row", "place"), [(150, 250), (250, 150), (100, 399), (300, 0), (np.s_[50:55], 200)]
)
def test_rows_that_are_late_or_early_are_put_in_their_place(tmp_path, row, place):
    clean, rows = circle(T), np.arange(len(T))
    order = np.insert(np.delete(rows, row), place, rows[row])
    log = read_log(write_log(tmp_path, {name: values[order] for name, values in clean.items()}))
    assert log.poses.tolist() == np.column_stack(list(clean.values())).tolist()
    assert "put in their place" in log.warnings[0]


@pytest.mark.parametrize("cameras", [120, 60])
def test_a_logger_that_samples_other_cameras_gets_the_setting_that_helps(tmp_path, cameras):
    log = read_log(write_log(tmp_path, circle(T, np.floor(T * cameras + 0.01) / cameras)))
    noise = float(log.warnings[0].partition("--set estimator.position_noise=")[2])
    assert speed_error(log, position_noise=noise) < 0.06


@pytest.mark.parametrize("rate", [60, 75, 40])
def test_some_of_the_frames_with_their_true_stamps(tmp_path, rate):
    kept = T[np.diff(np.floor(T * rate + 1e-6), prepend=-1) > 0]
    log = read_log(write_log(tmp_path, circle(kept)))
    assert log.warnings == []
    assert speed_error(log) < 0.03


def test_the_same_stamps_on_frames_of_a_fixed_rate_are_still_repaired(tmp_path):
    captured = np.arange(240) / 60
    log = read_log(write_log(tmp_path, circle(np.ceil(captured * 100 - 1e-6) / 100, captured)))
    assert speed_error(log) < 0.05

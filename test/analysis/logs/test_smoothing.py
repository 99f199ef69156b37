"""The offline velocities against the plant's true ones."""

import numpy as np
import pytest
from log_files import columns_of, write_log
from open_loop import CHRONOS, rms, truth_at, weave

from sqp_lpv_mpc_ros.analysis.logs import read_log, smoothed_velocities, stretches

DRIVE = weave(duration=8.0)
NOISE = (0.012, 0.012, 0.12)  # what the poses' own noise leaves


def smooth(folder, columns):
    parts = stretches(read_log(write_log(folder, columns)), CHRONOS, 1 / 30, 0.02)
    time, motion, _ = (np.concatenate(column) for column in zip(*parts, strict=True))
    return parts, (motion - truth_at(DRIVE, time))[:, 3:]


def test_a_clean_log_is_one_even_stretch_with_its_commands_delayed(tmp_path):
    columns = columns_of(DRIVE)
    (part,), errors = smooth(tmp_path, columns)
    assert np.diff(part.time) == pytest.approx(1 / 30)
    assert np.all(rms(errors) < NOISE)
    assert np.abs(np.diff(part.motion[:, 2])).max() < 0.3
    sent = np.interp(part.time - 0.025, columns["t"], columns["steer"])
    assert part.setpoints[:, 1] == pytest.approx(sent, abs=0.011)


@pytest.mark.parametrize("loss", [0.0, 0.03])
def test_stamps_that_jitter_are_repaired(tmp_path, loss):
    columns, rng = columns_of(DRIVE), np.random.default_rng(0)
    columns["t"] = np.maximum.accumulate(columns["t"] + rng.exponential(0.0015, 801) - 0.0015)
    kept = rng.random(801) >= loss
    assert np.all(rms(smooth(tmp_path, {k: v[kept] for k, v in columns.items()})[1]) < NOISE)


def test_bursts_of_equal_stamps_are_spread_out(tmp_path):
    columns = {name: values[:800] for name, values in columns_of(DRIVE).items()}
    columns["t"] = np.repeat(columns["t"][::4], 4) + 0.015
    assert np.all(rms(smooth(tmp_path, columns)[1]) < NOISE)


def test_stamps_that_are_uneven_but_right_are_left_alone(tmp_path):
    t = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 750))
    exact = dict(zip(("x", "y", "yaw"), truth_at(DRIVE, t).T, strict=False))
    assert np.all(rms(smooth(tmp_path, {"t": t, **exact})[1]) < (0.002, 0.002, 0.05))


@pytest.mark.parametrize(
    ("name", "rows", "offset"),
    [("x", 400, 0.05), ("yaw", 400, np.pi), ("y", np.s_[400:], 0.1), ("x", np.s_[400:420], np.nan)],
    ids=["jump", "flip", "move", "hole"],
)
def test_a_glitch_cuts_the_log_and_never_becomes_speed(tmp_path, name, rows, offset):
    columns = columns_of(DRIVE)
    columns[name][rows] += offset
    parts, errors = smooth(tmp_path, columns)
    assert len(parts) == 2
    assert np.all(np.abs(errors).max(axis=0) < 4 * np.array(NOISE))
    velocities = smoothed_velocities(read_log(tmp_path / "log.csv"), np.array((3.0, 4.0, 5.0)))
    assert np.isnan(velocities[:, 0]).tolist() == [False, True, False]

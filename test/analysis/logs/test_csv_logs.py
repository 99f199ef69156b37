"""CSV logs, as other labs name their columns and as spreadsheets save them."""

import contextlib

import numpy as np
import pytest
from damage import damaged
from hypothesis import example, given, settings
from hypothesis import strategies as st
from log_files import EPOCH, columns_of, csv_text, write_log
from open_loop import CHRONOS, weave

from sqp_lpv_mpc_ros.analysis.logs import (
    csv_logs,
    estimate_log,
    read_log,
    setpoints_at,
    stretches,
)
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.estimator import EstimatorSettings
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POSE = ("t", "x", "y", "yaw")
DEGREES = 180 / np.pi


@pytest.fixture
def columns():
    return columns_of(weave())


def changed(columns, **changes):
    """`changes` gives a column's new name, or its new name and a factor."""
    result = {}
    for name, values in columns.items():
        change = changes.get(name, name)
        heading, factor = (change, 1.0) if isinstance(change, str) else change
        result[heading] = values * factor
    return result


def assert_holds(log, columns, epoch=0.0):
    expected = np.column_stack([columns[name] for name in (*POSE, "torque", "steer")])
    found = np.column_stack((log.poses, log.commands[:, 1:3]))
    np.testing.assert_allclose(found - (epoch, 0, 0, 0, 0, 0), expected, atol=1e-6, rtol=0)
    assert log.warnings == []


@pytest.mark.parametrize(
    ("changes", "signals"),
    [
        ({}, []),
        ({"t": "Vicon Time", "x": "VICON X", "y": "vicon-y", "yaw": "Heading"}, []),
        ({"t": ("time_ms", 1e3), "x": ("X (mm)", 1e3), "y": ("pos_y [cm]", 100)}, []),
        ({"t": ("t [µs]", 1e6), "yaw": ("psi [°]", DEGREES), "torque": ("torque (%)", 100)}, []),
        ({"yaw": ("yaw_deg", DEGREES), "steer": ("steering angle (deg)", DEGREES)}, []),
        ({"t": "Zeit", "x": "Öst", "steer": "δ"}, ["time=zeit", "X = Öst", "steer=δ"]),
        ({"yaw": ("a@b", -DEGREES), "x": ("e", 39.37)}, ["yaw=a@b@-deg", f"x=e@{1 / 39.37}"]),
        ({"x": "y", "y": "x"}, ["x=2", "y=3"]),
    ],
)
def test_names_and_units_of_columns(tmp_path, columns, changes, signals):
    assert_holds(read_log(write_log(tmp_path, changed(columns, **changes)), signals), columns)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").upper().encode(),
        lambda text: ("Fahrt über 4 s,,,,,\n\n" + text.replace("\n", "\n,,,,,\n")).encode("cp1252"),
        lambda text: ("# " + text.replace(",", "  ")).encode(),
        lambda text: "".join(text.splitlines(True)[:1] + text.splitlines(True)[:0:-1]).encode(),
    ],
    ids=["mark", "utf-16", "decimal commas", "title and blank rows", "savetxt", "newest first"],
)
def test_a_file_as_it_was_saved(tmp_path, columns, save):
    (tmp_path / "log.txt").write_bytes(save(csv_text(columns)))
    assert_holds(read_log(tmp_path / "log.txt"), columns)


def test_columns_without_a_header_are_counted(tmp_path, columns):
    np.savetxt(path := tmp_path / "log.txt", np.column_stack(list(columns.values())))
    with pytest.raises(InputError, match="count them from 1"):
        read_log(path)
    names = ("time", "x", "y", "yaw", "torque", "steer")
    assert_holds(read_log(path, [f"{name}={i + 1}" for i, name in enumerate(names)]), columns)


@pytest.mark.parametrize("split", [False, True])
def test_a_topic_exported_from_ros(tmp_path, columns, split):
    time, half = EPOCH + columns["t"], columns["yaw"] / 2
    sign = np.random.default_rng(0).choice((-1, 1), len(time))
    stamps = {"field.header.stamp": np.round(time * 1e9).astype(np.int64)}
    if split:
        stamps = {"header.stamp.secs": time // 1, "header.stamp.nsecs": time % 1 * 1e9}
    turn = {"x": 0 * half, "y": 0 * half, "z": sign * np.sin(half), "w": sign * np.cos(half)}
    exported = {
        "Time": time + 0.02,
        **stamps,
        "frame": ["map"] * len(time),
        **{f"field.pose.position.{axis}": columns[axis] for axis in "xy"},
        **{f"field.pose.orientation.{axis}": values for axis, values in turn.items()},
        **{name: columns[name] for name in ("torque", "steer")},
    }
    assert_holds(read_log(write_log(tmp_path, exported)), columns, EPOCH)


def test_commands_in_rows_of_their_own_are_held(tmp_path, columns):
    sparse = {name: values.astype(object) for name, values in columns.items()}
    for name in ("x", "y", "yaw"):
        sparse[name][::4] = ""
    for name in ("torque", "steer"):
        sparse[name][np.arange(len(sparse["t"])) % 4 > 0] = ""
    log = read_log(write_log(tmp_path, sparse))
    assert log.poses[:, 1].tolist() == np.delete(columns["x"], np.s_[::4]).tolist()
    held = setpoints_at(log.ramps(CHRONOS, 0.1), columns["t"] + 0.101)
    assert held[:, 1].tolist() == np.repeat(columns["steer"][::4], 4)[: len(held)].tolist()


def test_what_the_radio_sent_is_converted_by_the_car(tmp_path, columns):
    count = len(columns["t"])
    sent = {"throttle": [0.5] * count, "steering": [-1.0] * count, "enabled": columns["t"] >= 1.0}
    log = read_log(write_log(tmp_path, {name: columns[name] for name in POSE} | sent))
    acting = setpoints_at(log.ramps(load_car("dart"), 0.1), np.array((0.05, 1.05, 1.15)))
    np.testing.assert_allclose(acting, [[np.nan] * 2, [0.0, -0.41], [0.5 - 0.164, -0.41]])


def test_a_trace_has_no_delay_and_ramps_between_its_rows(tmp_path, columns):
    log = read_log(write_log(tmp_path, columns | {"tick_ms": columns["t"]}))
    between = setpoints_at(log.ramps(CHRONOS, 0.1), columns["t"][:-1] + 0.005)
    np.testing.assert_allclose(between[:, 1], (columns["steer"][1:] + columns["steer"][:-1]) / 2)


def test_commands_can_be_left_out_and_half_of_them_are_not_used(tmp_path, columns):
    path = write_log(tmp_path, columns)
    assert not read_log(path, ["torque=", "steer="]).has_commands
    half = read_log(path, ["torque="])
    assert not half.has_commands
    assert "has steer but not the other command" in half.warnings[0]


@pytest.mark.parametrize("filler", ["zeros", "last pose", "nan"])
def test_what_mocap_writes_while_it_is_blind_is_no_pose(tmp_path, columns, filler):
    for name in ("x", "y", "yaw"):
        values = columns[name]
        values[200:230] = {"zeros": 0.0, "last pose": values[199], "nan": np.nan}[filler]
    log = read_log(write_log(tmp_path, columns))
    assert log.poses[:, 0].tolist() == np.delete(columns["t"], np.s_[200:230]).tolist()


def test_a_car_that_stands_exactly_still_keeps_its_poses(tmp_path):
    t = np.arange(100) / 30
    still = {"t": t, "x": np.maximum(t - 1, 0.0) ** 2, "y": 0 * t, "yaw": 0 * t}
    assert len(read_log(write_log(tmp_path, still)).poses) == 100


def test_two_runs_in_one_file_follow_each_other(tmp_path, columns):
    (path := tmp_path / "log.csv").write_text(2 * csv_text(columns))
    log = read_log(path)
    assert log.warnings == [
        f"{path}, line 404: time goes back; what follows is taken as another run, 1 s later"
    ]
    first, second = stretches(log, CHRONOS, 0.01, 0.0)
    np.testing.assert_allclose(second.motion, first.motion, atol=1e-6)


def test_the_marker_offset_moves_and_turns_the_pose(tmp_path, columns):
    yaw = columns["yaw"] + 1.0  # the rigid body is turned, and 3 cm to the side
    markers = {"x": columns["x"] + 0.03 * np.sin(yaw), "y": columns["y"] - 0.03 * np.cos(yaw)}
    path = write_log(tmp_path, columns | markers | {"yaw": yaw})
    assert "--marker-offset 0,0,-1.0" in read_log(path).warnings[0]
    assert_holds(read_log(path, marker_offset=(0.0, 0.03, -1.0)), columns)


@pytest.mark.parametrize("frame", ["body", "world"])
def test_logged_velocities_are_used_only_if_they_fit_the_poses(tmp_path, columns, frame):
    _, _, yaw, vx, vy, yaw_rate = weave().motions[::2].T
    velocity = (vx + 1j * vy) * np.exp(1j * (yaw + 1.0) * (frame == "world"))
    stated = {"vx": velocity.real, "vy": velocity.imag, "yaw_rate": yaw_rate}
    log = read_log(write_log(tmp_path, columns | stated))
    assert (log.velocities is None) == bool(log.warnings) == (frame == "world")


@pytest.mark.parametrize(
    ("changes", "signals", "message"),
    [
        ({"yaw": "angle"}, [], r"no column for yaw; name it with --signal yaw=COLUMN.*'angle'"),
        ({}, ["yaw=jaw"], "unknown column 'jaw'; the nearest is 'yaw'"),
        ({}, ["yaw=7"], "columns 1 to 6, and no column 7"),
        ({}, ["trottle=torque"], "unknown signal 'trottle'; the nearest is 'throttle'"),
        ({}, ["x"], "needs NAME=COLUMN"),
        ({}, ["x=x", "X=y"], "x is given twice"),
        ({}, ["x=x@feet"], "the unit of x is m, cm, mm, a factor; not 'feet'"),
        ({}, ["x=x@0"], "the unit of x is"),
        ({}, ["pose=x"], "has columns, not topics"),
        ({}, ["steer=steer", "steering=steer"], "give steer or steering, not both"),
        ({"torque": "vicon x"}, [], "both 'x' and 'vicon x' could be x"),
        ({"x": "x (ft)"}, [], r"cannot tell the unit of column 'x \(ft\)'"),
        ({"steer": "steering (rad)"}, [], r"--signal 'steer=steering \(rad\)@UNIT'"),
        ({"t": ("t", 1e3)}, [], "10 s apart.*time=COLUMN@ms"),
        ({"t": ("t", 0.0)}, [], "0 s apart"),
        ({"x": ("x", 1e3), "y": ("y", 1e3)}, [], "x=COLUMN@mm"),
        ({"yaw": ("yaw", DEGREES)}, [], "is in degrees; add --signal yaw=COLUMN@deg"),
        ({"yaw": ("yaw", -1.0)}, [], "turns clockwise; add --signal yaw=COLUMN@-1"),
        ({"steer": ("steer", DEGREES)}, [], "steer reaches .*steer=steer@deg"),
        ({"torque": ("torque", 100)}, [], "torque reaches .*@percent"),
        ({"x": ("x", np.nan)}, [], "has 0 poses"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(
    tmp_path, columns, changes, signals, message
):
    with pytest.raises(InputError, match=message):
        read_log(write_log(tmp_path, changed(columns, **changes)), signals)


def test_a_row_without_a_time_is_skipped_and_named(tmp_path, columns):
    columns["t"][7] = np.nan
    log = read_log(write_log(tmp_path, columns))
    assert len(log.poses) == 400
    assert "line 9: has no time; 1 such" in log.warnings[0]


def test_rows_in_no_order_are_refused(tmp_path, columns):
    order = np.random.default_rng(0).permutation(len(columns["t"]))
    with pytest.raises(InputError, match=r"line \d+: time goes back.*sort the rows"):
        read_log(write_log(tmp_path, {name: values[order] for name, values in columns.items()}))


def test_the_limits_of_size(tmp_path, columns, monkeypatch):
    path = write_log(tmp_path, columns)
    monkeypatch.setattr(csv_logs, "MAX_SAMPLES", 400)
    with pytest.raises(InputError, match="has 401 rows, and the limit is 400"):
        read_log(path)
    with path.open("ab") as file:
        file.truncate(501_000_000)
    with pytest.raises(InputError, match="the limit is 500 MB"):
        read_log(path)


SAMPLE = csv_text({k: v[:40].round(4) for k, v in columns_of(weave()).items()}).encode()
NUMBERS = st.sampled_from([0.0, 1e-300, 0.3, -7.0, 1e9, 1e12, 1e300, np.inf, np.nan])


def read_and_use(path):
    with contextlib.suppress(InputError):
        log = read_log(path)
        assert np.isfinite(estimate_log(log, CHRONOS, EstimatorSettings()).motion).all()
        assert all(np.isfinite(part.motion).all() for part in stretches(log, CHRONOS, 0.01, 0.02))


@pytest.mark.slow
@settings(max_examples=100)
@given(damaged(SAMPLE))
def test_a_damaged_file_is_refused_or_gives_finite_motion(tmp_path, content):
    (tmp_path / "log.csv").write_bytes(content)
    read_and_use(tmp_path / "log.csv")


@pytest.mark.slow
@example([(0, 1, 1, 1e-300)])
@given(st.lists(st.tuples(*map(st.integers, (0, 0, 1), (8, 59, 60)), NUMBERS), max_size=4))
def test_wild_numbers_are_refused_or_give_finite_motion(tmp_path, spoilt):
    columns = {name: values[:60] for name, values in columns_of(weave()).items()}
    columns |= dict(
        zip(("vx", "vy", "yaw_rate"), weave().motions[:120:2, 3:].T.copy(), strict=True)
    )
    for column, start, length, number in spoilt:
        list(columns.values())[column][start : start + length] = number
    read_and_use(write_log(tmp_path, columns))

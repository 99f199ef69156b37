"""Bags as logs: ours, and those of labs with other topics."""

import contextlib
import dataclasses
import tracemalloc

import numpy as np
import pytest
from damage import damaged
from hypothesis import given
from hypothesis import strategies as st
from log_files import EPOCH, columns_of, own_messages, pose, stamped, write_bag
from open_loop import CHRONOS, WORN, measure, rms, truth_at, weave

from sqp_lpv_mpc_ros.analysis.logs import bag_logs, estimate_log, read_log
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.estimator import EstimatorSettings

DRIVE = weave(duration=1.0)
COLUMNS = columns_of(DRIVE)
ROWS = np.column_stack(list(COLUMNS.values())) + np.array((EPOCH, 0, 0, 0, 0, 0))
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"


def transforms(time, *seen):
    car = dict(zip(("translation", "rotation"), pose(*seen).values(), strict=True))
    frames = {"cone": {"rotation": {"w": 1.0}}, "/car": car}
    return {"transforms": [stamped(time, child_frame_id=f, transform=t) for f, t in frames.items()]}


FORMS = {
    POSE_STAMPED: lambda time, *seen: stamped(time, pose=pose(*seen)),
    "nav_msgs/msg/Odometry": lambda time, *seen: stamped(time, pose={"pose": pose(*seen)}),
    "geometry_msgs/msg/Pose2D": lambda _, x, y, yaw: {"x": x, "y": y, "theta": yaw},
    "tf2_msgs/msg/TFMessage": transforms,
}


def poses(kind=POSE_STAMPED, topic="/mocap", stamp=lambda time: time):
    return [(t, topic, kind, FORMS[kind](stamp(t), *seen)) for t, *seen in ROWS[:, :4].tolist()]


def commands():
    for time, *_, torque, steer in ROWS.tolist():
        yield time, "/gas", "std_msgs/msg/Float64", {"data": torque}
        yield time, "/joy", "std_msgs/msg/Float64MultiArray", {"data": [0.0, np.degrees(steer)]}
        yield time, "/on", "std_msgs/msg/Bool", {"data": time > EPOCH + 0.495}


def assert_poses(log):
    np.testing.assert_allclose(log.poses, ROWS[:, :4], atol=1e-6, rtol=0)


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bags") / "lab.bag", [*poses(), *commands()])


def test_our_own_bag_needs_no_names(tmp_path):
    drive = weave(WORN)
    log = read_log(write_bag(tmp_path / "run", own_messages(drive, "/lab/red", WORN)))
    assert log.car == WORN
    assert log.warnings == []
    np.testing.assert_allclose(log.commands[:, 1:], [command[1:6] for command in drive.commands])
    estimates = estimate_log(log, CHRONOS, EstimatorSettings())
    errors = estimates.motion - truth_at(drive, estimates.time - EPOCH)
    assert np.all(rms(errors[50:, 3:]) < (0.012, 0.012, 0.035))  # the last needs the gyro
    assert estimates.counters.sensors > 0.95 * len(measure(drive)[1])


def test_another_steering_calibration_changes_what_was_steered(tmp_path):
    recorded = dataclasses.replace(CHRONOS, steer_gain=0.5, steer_offset=0.02)
    log = read_log(write_bag(tmp_path / "run", own_messages(DRIVE, model=recorded)))
    sent = [recorded.to_radio(0.0, command.steer)[1] for command in DRIVE.commands]
    assert log.ramps(CHRONOS, 0.0)[:, 2] == pytest.approx(sent)


def test_our_own_commands_can_be_left_out(tmp_path):
    path = write_bag(tmp_path / "run", own_messages(DRIVE))
    assert not read_log(path, ["steer="]).has_commands


def test_one_of_two_cars_is_chosen_by_its_pose(tmp_path):
    other = weave(duration=1.0, seed=1)
    path = write_bag(
        tmp_path / "run", [*own_messages(DRIVE, "/red"), *own_messages(other, "/blue")]
    )
    with pytest.raises(InputError, match=r"several pose topics \('/blue/pose', '/red/pose'\)"):
        read_log(path)
    steer = read_log(path, ["pose=/blue/pose"]).commands[:, 2]
    assert steer.tolist() == [command.steer for command in other.commands]


@pytest.mark.parametrize("name", ["ros1.bag", "ros2"])
@pytest.mark.parametrize("kind", FORMS)
def test_every_usual_type_of_pose(tmp_path, name, kind):
    signals = ["pose=/mocap:car"] if "TF" in kind else []
    assert_poses(read_log(write_bag(tmp_path / name, poses(kind)), signals))


def y_up(x, y, yaw):
    turn = {"y": np.sin(yaw / 2), "w": np.cos(yaw / 2)}
    return {"position": {"x": x, "y": 0.03, "z": -y}, "orientation": turn}


def test_a_body_is_found_by_its_name_and_laid_on_the_floor(tmp_path):
    kind, rows = (
        "geometry_msgs/msg/PoseStamped",
        zip(*map(COLUMNS.get, ("t", "x", "y", "yaw")), strict=True),
    )
    messages = [
        (EPOCH + t, f"/vrpn/{name}/pose", kind, stamped(EPOCH + t, pose=y_up(x + ahead, y, yaw)))
        for t, x, y, yaw in rows
        for name, ahead in (("car", 0.0), ("car2", 1.0))
    ]
    path = write_bag(tmp_path / "run", messages)
    assert_poses(read_log(path, body="car", up_axis="y"))
    assert_poses(found := read_log(path, body="car"))
    assert "as with --up-axis y" in found.warnings[0]
    with pytest.raises(InputError, match="drive on a wall; use --up-axis y"):
        read_log(path, body="car", up_axis="z")
    with pytest.raises(InputError, match=r"no body 'cat' .*'/vrpn/car2/pose'"):
        read_log(path, body="cat")


def test_a_frame_of_tf_is_a_body(tmp_path):
    path = write_bag(tmp_path / "run", poses("tf2_msgs/msg/TFMessage"))
    assert_poses(read_log(path, body="car"))
    with pytest.raises(InputError, match=r"holds .*'car'.*; name one with --body"):
        read_log(path)


def test_a_pose_can_be_named_field_by_field(tmp_path):
    path = write_bag(tmp_path / "run", poses("geometry_msgs/msg/Pose2D"))
    assert_poses(read_log(path, ["x=/mocap:x", "y=/mocap:y", "yaw=/mocap:theta"]))


def test_commands_come_from_named_topics_and_fields(foreign):
    assert not read_log(foreign).has_commands
    log = read_log(foreign, ["torque=gas", "steer=/joy:data[1]@deg", "enabled=/on"])
    assert log.commands[:, 1] == pytest.approx(COLUMNS["torque"] * (COLUMNS["t"] > 0.495))
    assert log.commands[:, 2] == pytest.approx(COLUMNS["steer"])


@pytest.mark.parametrize(
    ("stamp", "warning"),
    [
        (lambda time: 0.0, ""),
        (lambda time: time - EPOCH + 12.0, "another clock"),
        (lambda time: time - 5.0 * (time > EPOCH + 0.5), "go back"),
    ],
    ids=["unset", "since boot", "reset"],
)
def test_stamps_that_cannot_be_used_give_way_to_the_recorders_clock(tmp_path, stamp, warning):
    log = read_log(write_bag(tmp_path / "run", poses(stamp=stamp)))
    assert_poses(log)
    assert [warning in text for text in log.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ("pose=/mocup", "unknown topic '/mocup'; the nearest is '/mocap'"),
        ("pose=/gas", "topic '/gas' is not a pose"),
        ("torque=/joy", "topic '/joy' is not a number; .* give an index"),
        ("torque=/joy:data[2]", r"has 2 entries, counted from 0, and no \[2\]"),
        ("torque=/mocap", "has no field 'data'; .* give header, pose"),
        ("torque=/gas:__class__", "has no field '__class__'"),
        ("time=/gas", "time is for CSV files"),
        ("x=/gas", "has 0 poses"),
    ],
)
def test_a_wrong_name_is_refused_with_the_right_ones(foreign, signal, message):
    with pytest.raises(InputError, match=message):
        read_log(foreign, [signal])


def test_a_bag_without_poses_lists_its_topics(tmp_path):
    with pytest.raises(InputError, match=r"no poses among its topics \('/gas', '/joy', '/on'\)"):
        read_log(write_bag(tmp_path / "run", commands()))


def test_too_many_messages_are_refused(foreign, monkeypatch):
    monkeypatch.setattr(bag_logs, "MAX_SAMPLES", 100)
    with pytest.raises(InputError, match="limit of 100 messages"):
        read_log(foreign)


def test_other_topics_take_no_memory(tmp_path):
    def peak(name, count):
        scan = {"data": np.zeros(20_000)}
        scans = [
            (EPOCH + i / count, "/scan", "std_msgs/msg/Float64MultiArray", scan)
            for i in range(count)
        ]
        path = write_bag(tmp_path / name, [*poses(), *scans])
        tracemalloc.start()
        assert_poses(read_log(path))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak("long", 300) < peak("short", 30) + 4e6  # the long one holds 43 MB more


@pytest.mark.slow
@given(st.data())
def test_a_damaged_bag_is_refused_or_gives_finite_poses(foreign, tmp_path, data):
    (path := tmp_path / "damaged.bag").write_bytes(data.draw(damaged(foreign.read_bytes())))
    with contextlib.suppress(InputError):
        log = read_log(path, ["torque=/gas", "steer=/joy:data[1]@deg"])
        assert np.isfinite(log.poses).all() and np.isfinite(log.commands).all()

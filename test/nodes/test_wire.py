"""Our own reading and writing of CDR, against rclpy's and rosbags'."""

import math
import struct

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore

from sqp_lpv_mpc_ros.msg import CarCommand, CarSensors, CarState, ControllerStatus
from sqp_lpv_mpc_ros.msg import StopPlan as StopPlanMessage
from sqp_lpv_mpc_ros.nodes.messages import convert, wire
from sqp_lpv_mpc_ros.nodes.messages.mpcc import status_message
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.controller.tick import TickReport
from sqp_lpv_mpc_ros.racing.estimate import Estimate, Quality
from sqp_lpv_mpc_ros.racing.stop_plan import Entry, StopPlan

stamps, numbers = st.floats(0.0, 2e9), st.floats(-1e9, 1e9)
texts = st.lists(st.sampled_from("a /ü🏁"), max_size=20).map("".join)


@given(st.builds(Estimate, stamps, *[numbers] * 6, stamps, st.sampled_from(Quality)), texts)
def test_states(estimate, frame):
    message = convert.state_message(estimate, frame)
    assert deserialize_message(wire.write_state(estimate, frame), CarState) == message
    assert wire.read_state(serialize_message(message)) == convert.to_estimate(message)


@given(st.builds(Command, stamps, *[numbers] * 5, texts))
def test_commands(command):
    message = convert.command_message(command)
    assert deserialize_message(wire.write_command(command), CarCommand) == message
    assert wire.read_command(serialize_message(message)) == convert.to_command(message)


@given(stamps, numbers, st.none() | st.tuples(*[numbers] * 4))
def test_sensors(stamp, yaw_rate, wheels):
    message = deserialize_message(wire.write_sensors(stamp, yaw_rate, wheels), CarSensors)
    assert (message.header, message.yaw_rate) == (convert.header(stamp, "base_link"), yaw_rate)
    assert (tuple(message.wheel_speeds) if message.has_wheel_speeds else None) == wheels
    sent = convert.to_seconds(message.header.stamp)
    assert wire.read_sensors(serialize_message(message)) == (sent, yaw_rate, wheels)


@pytest.mark.parametrize("length", range(9))
def test_poses_in_either_byte_order(length):
    data, frame = wire.write_pose(12.5, "f" * length, 1.0, 2.0, 3.0), "f" * length
    message = PoseStamped(header=convert.header(12.5, frame))
    message.pose.position.x, message.pose.position.y = 1.0, 2.0
    message.pose.orientation.z, message.pose.orientation.w = turn = math.sin(1.5), math.cos(1.5)
    assert deserialize_message(data, PoseStamped) == message
    store, name = get_typestore(Stores.ROS2_JAZZY), "geometry_msgs/msg/PoseStamped"
    swapped = store.serialize_cdr(store.deserialize_cdr(data, name), name, little_endian=False)
    for sent in (serialize_message(message), bytes(swapped)):
        assert wire.read_pose(sent) == (12.5, (1.0, 2.0, 0.0, 0.0, 0.0, *turn))


@given(texts, texts, texts, st.booleans())
def test_statuses(run, frame, word, has_state):
    triples = (1.1, 1.2, 1.3), (1.4, 1.5, 1.6), (1.7, 1.8, 1.9)
    report = TickReport(
        7, word, "solved", 3, 0.1, 0.2, (0.3, 0.4, 0.5, 0.6), 0.7, 0.8, 0.9, 1.0, 4, True, *triples
    )
    command = Command(12.5, 2.1, 2.2, 2.3, 2.4, 2.5, word)
    estimate = Estimate(12.25, 3.1, 3.2, 0.33, 3.4, 3.5, 3.6, 12.125, Quality.COASTING)
    given = {"run": run, "may_drive": True, "period": 0.04, "missed_deadlines": 5}
    expected = status_message(12.5, report)
    for name, value in {**given, "command": convert.command_message(command)}.items():
        setattr(expected, name, value)
    if has_state:
        expected.has_state, expected.state = True, convert.state_message(estimate, frame)
        assert wire.read_frame(serialize_message(expected.state)) == frame
    state = estimate if has_state else None
    data = wire.write_status(report, command, state, now=12.5, frame=frame, **given)
    assert deserialize_message(data, ControllerStatus) == expected


@given(texts, st.integers(0, 4))
def test_stop_plans(frame, rows):
    entries = np.arange(1.0, 1 + rows * len(Entry)).reshape(rows, len(Entry))
    plan = StopPlan(12.5, 0.04, 0.02, 2, 3.0, entries)
    columns = {entry.name.lower(): entries[:, entry].tolist() for entry in Entry}
    message = StopPlanMessage(
        header=convert.header(12.5, frame), period=0.04, delay=0.02, lead=2, speed=3.0, **columns
    )
    assert deserialize_message(wire.write_stop_plan(plan, frame), StopPlanMessage) == message
    read = wire.read_stop_plan(serialize_message(message))
    assert (read.stamp, read.period, read.delay, read.lead, read.speed) == (
        12.5,
        0.04,
        0.02,
        2,
        3.0,
    )
    assert read.entries.tolist() == entries.tolist()
    message.steer.append(0.0)
    assert wire.read_stop_plan(serialize_message(message)).entries.size == 0


def test_an_unknown_quality_counts_as_lost():
    assert wire.read_state(serialize_message(CarState(quality=9))).quality is Quality.LOST


def test_a_message_that_is_cut_short_is_refused():
    data = wire.write_command(Command(1.0, refusal="no"))
    for length in range(len(data)):
        with pytest.raises(struct.error):
            wire.read_command(data[:length])

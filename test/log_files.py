"""Logs of the weaving car, written as other labs and as our recorder write them."""

import json

import numpy as np
from open_loop import CHRONOS, measure
from rosbags.rosbag1 import Writer as Ros1Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sqp_lpv_mpc_ros.bags.definitions import own_type, shipped_types
from sqp_lpv_mpc_ros.bags.writer import BagWriter
from sqp_lpv_mpc_ros.racing.commands import CommandHistory

EPOCH = 1_700_000_000.0


def columns_of(drive):
    """Noisy poses at 100 Hz, and the set-points that were being sent."""
    _, t, x, y, yaw = measure(drive)[0].T
    history = CommandHistory(len(drive.commands))
    for command in drive.commands:
        history.add(command)
    torque, steer = np.array([history.in_force(time).setpoint(time + 0.005) for time in t]).T
    return {"t": t, "x": x, "y": y, "yaw": yaw, "torque": torque, "steer": steer}


def csv_text(columns):
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))


def write_log(folder, columns):
    path = folder / "log.csv"
    path.write_text(csv_text(columns), encoding="utf-8")
    return path


def build(store, name, **given):
    """A message with zeros in the fields that are not given. Mappings become inner messages."""
    values = {}
    for field, (kind, detail) in store.fielddefs[name][1]:
        value = given.get(field)
        if kind.name == "NAME":
            value = build(store, detail, **(value or {}))
        elif kind.name == "BASE":
            value = ("" if detail[0] == "string" else 0) if value is None else value
        elif detail[0][0].name == "NAME":
            value = [build(store, detail[0][1], **item) for item in value or ()]
        else:
            value = np.array([0] * detail[1] if value is None else value, detail[0][1][0])
        values[field] = value
    return store.types[name](**values)


def stamped(time, **fields):
    seconds, nanoseconds = divmod(round(time * 1e9), 10**9)
    return {"header": {"stamp": {"sec": seconds, "nanosec": nanoseconds}}, **fields}


def pose(x, y, yaw):
    turn = {"z": np.sin(yaw / 2), "w": np.cos(yaw / 2)}
    return {"position": {"x": x, "y": y}, "orientation": turn}


def write_bag(path, messages):
    """Write (time, topic, type, fields) as a ROS 1 bag if `path` ends in .bag, or else as MCAP."""
    messages = sorted(messages, key=lambda message: message[0])
    kinds = {topic: kind for _, topic, kind, _ in messages}
    if path.suffix == ".bag":
        store = get_typestore(Stores.ROS1_NOETIC)
        tf = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(tf, "tf2_msgs/msg/TFMessage"))
        with Ros1Writer(path) as writer:
            links = {
                t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()
            }
            for time, topic, kind, fields in messages:
                data = store.serialize_ros1(build(store, kind, **fields), kind)
                writer.write(links[topic], round(time * 1e9), data)
        return path
    store, writer = shipped_types(), BagWriter(path)
    links = {topic: writer.add_topic(topic, kind) for topic, kind in kinds.items()}
    for time, topic, kind, fields in messages:
        data = bytes(store.serialize_cdr(build(store, kind, **fields), kind))
        writer.write(links[topic], data, round(time * 1e9), round(time * 1e9))
    writer.close()
    return path


def own_messages(drive, namespace="/car", model=CHRONOS):
    """What the graph publishes while `drive` happens."""
    poses, sensors = measure(drive)
    yield (
        EPOCH,
        f"{namespace}/setup",
        own_type("ControllerSetup"),
        {"car": json.dumps(model.values())},
    )
    for arrival, stamp, *seen in poses.tolist():
        fields = stamped(EPOCH + stamp, pose=pose(*seen))
        yield EPOCH + arrival, f"{namespace}/pose", "geometry_msgs/msg/PoseStamped", fields
    for arrival, stamp, gyro, wheel in sensors.tolist():
        readings = {"yaw_rate": gyro, "has_wheel_speeds": True, "wheel_speeds": [wheel] * 4}
        fields = stamped(EPOCH + stamp, **readings)
        yield EPOCH + arrival, f"{namespace}/sensors", own_type("CarSensors"), fields
    for command in drive.commands:
        fields = stamped(time := EPOCH + command.stamp, **command._asdict())
        yield time + 0.001, f"{namespace}/applied_command", own_type("CarCommand"), fields

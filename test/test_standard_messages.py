"""The message packages that a pip install builds, against another implementation of ROS 2's."""

import importlib
import json
import sys
from pathlib import Path

import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

# As in ros-drivers/ackermann_msgs. rosbags knows tf2_msgs itself.
ACKERMANN = {
    "AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\nfloat32 speed\n"
    "float32 acceleration\nfloat32 jerk",
    "AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}


@pytest.mark.parametrize(
    "name", ["tf2_msgs/msg/TFMessage", "ackermann_msgs/msg/AckermannDriveStamped"]
)
def test_the_type_hash_and_the_bytes_are_those_of_the_original(ros, name):
    from rclpy.serialization import deserialize_message, serialize_message

    store = get_typestore(Stores.ROS2_JAZZY)
    for kind, text in ACKERMANN.items():
        store.register(get_types_from_msg(text, f"ackermann_msgs/msg/{kind}"))
    described = json.loads(Path(sys.prefix, "share", f"{name}.json").read_text())
    assert described["type_hashes"][0]["hash_string"] == store.hash_rihs01(name)

    package, _, kind = name.split("/")
    message = getattr(importlib.import_module(f"{package}.msg"), kind)()
    there_and_back = store.serialize_cdr(
        store.deserialize_cdr(serialize_message(message), name), name
    )
    assert deserialize_message(bytes(there_and_back), type(message)) == message

"""The table of recorded topics, and finding its topics in a bag."""

import pytest
from recorded_run import FORMAT_1

from sqp_lpv_mpc_ros.analysis.logs.bag_logs import read_bag
from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.definitions import shipped_types
from sqp_lpv_mpc_ros.bags.recording import CarRecording, car_topics, recorded_cars
from sqp_lpv_mpc_ros.bags.topics import TOPICS, full_name
from sqp_lpv_mpc_ros.bags.writer import BagWriter


def test_every_recorded_type_can_be_written_and_read_without_ros():
    assert {topic.type for topic in TOPICS.values()} <= shipped_types().fielddefs.keys()


def test_the_table_agrees_with_the_nodes(ros):
    from sqp_lpv_mpc_ros.nodes.messages import topics
    from sqp_lpv_mpc_ros.nodes.messages.recorded import message_class, reliable_qos

    both = [
        (item, TOPICS[item.name])
        for item in vars(topics).values()
        if isinstance(item, topics.Topic) and item.name in TOPICS
    ]
    assert len(both) >= 18
    for live, recorded in both:
        assert message_class(recorded) is live.type
        assert reliable_qos(recorded, 1).durability == live.qos.durability, live.name


def renamed(folder, remaps):
    """The bag that `ros2 bag record` would have written of a run with these remappings."""
    with open_bag(FORMAT_1) as bag:
        writer = BagWriter(folder)
        numbers = {
            name: writer.add_topic(remaps.get(name, name), topic.type)
            for name, topic in bag.topics.items()
        }
        for name, time, data in bag.messages(bag.topics, raw=True):
            writer.write(numbers[name], data, round(time * 1e9), 0)
        writer.close()
        return car_topics(bag, "/car")


@pytest.mark.parametrize(
    "remaps",
    [
        {"/car/pose": "/vicon/car/pose", "/car/applied_command": "/sent", "/car/status": "/ticks"},
        {"/car/setup": "/lab/mpc_setup", "/car/snapshots": "/car/brain"},
        {full_name("/car", name): f"/car/logged/{name}" for name in ("laps", "sim/laps")},
    ],
)
def test_remapped_topics_are_found_by_their_types(remaps, tmp_path):
    usual = renamed(tmp_path, remaps)
    with open_bag(tmp_path) as bag:
        assert recorded_cars(bag) == ["/car"]
        found = car_topics(bag, "/car")
    assert found == {topic: remaps.get(name, name) for topic, name in usual.items()}


def test_a_log_has_the_commands_that_belong_to_a_remapped_pose(tmp_path):
    renamed(tmp_path, {"/car/pose": "/vicon/red", "/car/applied_command": "/sent"})
    found = read_bag(tmp_path, {}, None).sources
    assert (found["pose"], found["commands"]) == ("/vicon/red", "/sent")


def test_topics_that_cannot_be_told_apart_are_not_guessed(tmp_path):
    renamed(tmp_path, {"/car/command": "/a", "/car/applied_command": "/b"})
    with open_bag(tmp_path) as bag:
        recording = CarRecording(bag)
        assert recording.has("status") and not recording.has("applied_command")

"""`reindex`, judged by readers that need the index and the metadata."""

import os
import shutil

import pytest
from mcap.reader import SeekingReader
from mcap.writer import Writer as McapWriter
from recorded_run import FORMAT_1
from rosbags.highlevel import AnyReader

from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.writer import BagWriter


def indexed(folder):
    with next(folder.glob("*.mcap")).open("rb") as file:
        reader = SeekingReader(file, validate_crcs=True)
        assert reader.get_summary().chunk_indexes
        return reader.get_header().library, [
            (kind.data, channel.topic, channel.metadata, item.publish_time, item.data)
            for kind, channel, item in reader.iter_messages(log_time_order=False)
        ]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def killed(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "renamed")
    (folder / "metadata.yaml").unlink()
    (file,) = folder.iterdir()
    os.truncate(file, file.stat().st_size * 2 // 3)
    return folder


def test_a_killed_recorders_bag_gets_its_index_and_metadata_and_loses_nothing(killed, cli):
    with open_bag(killed) as bag:
        count = sum(topic.messages for topic in bag.topics.values())
    result = cli("reindex", killed, "--json")
    assert result.json == {"folder": str(killed), "messages": count, "changed": True}
    with AnyReader([killed]) as reader:
        assert sum(1 for _ in reader.messages()) == reader.message_count == count > 500
    library, messages = indexed(FORMAT_1)
    assert indexed(killed) == (library, messages[:count])
    before = contents(killed)
    assert before.keys() == {"format_1_0.mcap", "metadata.yaml"}
    assert "complete already" in cli("reindex", killed / "format_1_0.mcap").out
    assert contents(killed) == before


def test_a_bag_that_is_still_growing_is_left_alone(tmp_path, cli):
    writer = BagWriter(tmp_path)
    result = cli("reindex", tmp_path)
    writer.abandon()
    assert result.status == 2 and "still being recorded" in result.err


def test_a_damaged_bag_is_left_as_it_was(killed, cli):
    (file,) = killed.iterdir()
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 0xFF
    file.write_bytes(data)
    result = cli("reindex", killed)
    assert result.status == 2 and "damaged at byte" in result.err
    assert contents(killed) == {file.name: data}


def test_another_programs_bag_is_left_to_that_program(tmp_path, cli):
    writer = McapWriter(str(tmp_path / "theirs.mcap"))
    writer.start("ros2")
    writer.finish()
    result = cli("reindex", tmp_path)
    assert result.status == 2 and "ros2 bag reindex" in result.err

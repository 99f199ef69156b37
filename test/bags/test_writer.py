"""Our bags, as other libraries read them."""

import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap_ros2.decoder import DecoderFactory
from recorded_run import TYPES, message, write_bag
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.definitions import own_type
from sqp_lpv_mpc_ros.bags.writer import BagWriter

SAFETY = own_type("SafetyState")


def stopped(second):
    return message("SafetyState", second, state=2, reason=f"grün {second}", blocker="")


def test_rosbags_reads_the_folder_by_its_metadata(tmp_path):
    write_bag(tmp_path / "run", [("safety", stopped(second)) for second in (5, 6, 7)])
    with AnyReader([tmp_path / "run"]) as reader:
        assert (reader.message_count, reader.start_time) == (3, 5 * 10**9)
        (connection,) = reader.connections
        assert connection.ext.offered_qos_profiles[0].durability == QosDurability.VOLATILE
        reasons = [reader.deserialize(data, SAFETY).reason for *_, data in reader.messages()]
    assert reasons == ["grün 5", "grün 6", "grün 7"]


def test_the_index_finds_messages_by_time(tmp_path):
    write_bag(tmp_path / "run", [("safety", stopped(second)) for second in range(100)])
    with (tmp_path / "run" / "run_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        found = reader.iter_decoded_messages(starting_at=98 * 10**9)
        assert [item.decoded_message.reason for item in found] == ["grün 98", "grün 99"]


def test_a_file_that_was_never_closed_holds_all_that_was_flushed(tmp_path):
    writer = BagWriter(tmp_path / "run")
    topic = writer.add_topic("/car/safety", SAFETY, latched=True)
    for second in (1, 2):
        writer.flush()
        writer.write(topic, bytes(TYPES.serialize_cdr(stopped(second), SAFETY)), second, second)
    writer.abandon()
    with open_bag(tmp_path / "run") as bag:
        assert [item.data.reason for item in bag.messages(bag.topics)] == ["grün 1"]
    with (tmp_path / "run" / "run_0.mcap").open("rb") as file:
        reader = NonSeekingReader(file, decoder_factories=[DecoderFactory()])
        first = next(reader.iter_decoded_messages(log_time_order=False))
    assert first.decoded_message.reason == "grün 1"


def test_a_second_writer_leaves_the_first_ones_file_alone(tmp_path):
    write_bag(tmp_path / "run", [("safety", stopped(1))])
    before = (tmp_path / "run" / "run_0.mcap").read_bytes()
    with pytest.raises(FileExistsError):
        BagWriter(tmp_path / "run")
    assert (tmp_path / "run" / "run_0.mcap").read_bytes() == before

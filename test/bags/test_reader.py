"""The reader, on bags that other libraries wrote."""

import contextlib
import os
import shutil
import sqlite3
import struct
import tracemalloc

import pytest
import yaml
from damage import damaged
from hypothesis import given
from hypothesis import strategies as st
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore

from sqp_lpv_mpc_ros.bags import Topic, is_bag, open_bag
from sqp_lpv_mpc_ros.errors import InputError

FLOAT = "std_msgs/msg/Float64"
TYPES = get_typestore(Stores.ROS2_JAZZY)
VALUES = [float(number) for number in range(300)]


def cdr(value):
    return bytes(TYPES.serialize_cdr(TYPES.types[FLOAT](value), FLOAT))


def ros2(storage, mode=CompressionMode.NONE):
    def write(path, values=VALUES):
        writer = rosbag2.Writer(path, version=9, storage_plugin=storage)
        writer.set_compression(mode, CompressionFormat.ZSTD)
        with writer:
            speed, _ = (writer.add_connection(n, FLOAT, typestore=TYPES) for n in ("/v", "/empty"))
            for value in values:
                writer.write(speed, int(value * 1e9), cdr(value))
        return path

    return write


def mcap(definition=b"float64 data", encoding="cdr", **options):
    def write(path, values=VALUES):
        path = path.with_suffix(".mcap")
        writer = McapWriter(str(path), **{"chunk_size": 500, **options})
        writer.start("ros2")
        schema = writer.register_schema(FLOAT, "ros2msg", definition)
        speed, _ = (writer.register_channel(name, encoding, schema) for name in ("/v", "/empty"))
        for value in values:
            writer.add_message(speed, int(value * 1e9), cdr(value), 0)
        writer.finish()
        return path

    return write


def ros1(compression=None):
    def write(path, values=VALUES):
        writer, types = rosbag1.Writer(path.with_suffix(".bag")), get_typestore(Stores.ROS1_NOETIC)
        writer.chunk_threshold = 1000
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        with writer:
            speed, _ = (writer.add_connection(n, FLOAT, typestore=types) for n in ("/v", "/empty"))
            for value in values:
                data = types.serialize_ros1(types.types[FLOAT](value), FLOAT)
                writer.write(speed, int(value * 1e9), data)
        return writer.path

    return write


WRITERS = {
    "sqlite3": ros2(StoragePlugin.SQLITE3),
    "sqlite3, file compressed": ros2(StoragePlugin.SQLITE3, CompressionMode.FILE),
    "sqlite3, messages compressed": ros2(StoragePlugin.SQLITE3, CompressionMode.MESSAGE),
    "rosbag2 mcap": ros2(StoragePlugin.MCAP),
    "mcap, file compressed": ros2(StoragePlugin.MCAP, CompressionMode.FILE),
    "mcap, messages compressed": ros2(StoragePlugin.MCAP, CompressionMode.MESSAGE),
    "mcap zstd": mcap(),
    "mcap lz4": mcap(compression=CompressionType.LZ4),
    "mcap without chunks": mcap(use_chunking=False),
    "mcap without statistics": mcap(use_statistics=False, repeat_channels=False),
    "ros1": ros1(),
    "ros1 bz2": ros1("BZ2"),
    "ros1 lz4": ros1("LZ4"),
}
STREAMED = ["sqlite3", "mcap zstd", "mcap without chunks", "ros1", "ros1 lz4"]


def read(path):
    with open_bag(path) as bag:
        return [message.data.data for message in bag.messages(["/v"])], bag.warnings


def data_file(path):
    return next(path.glob("*.[dm][bc]*")) if path.is_dir() else path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The bytes of each kind of file."""
    return {
        kind: data_file(write(tmp_path_factory.mktemp("kind") / "run")).read_bytes()
        for kind, write in WRITERS.items()
    }


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_gives_its_messages_as_a_folder_and_as_a_bare_file(kind, tmp_path):
    path = WRITERS[kind](tmp_path / "run")
    with open_bag(path) as bag:
        assert bag.topics == {"/v": Topic("/v", FLOAT, 300), "/empty": Topic("/empty", FLOAT, 0)}
        assert [message.time for message in bag.messages(bag.topics)] == VALUES
        assert list(bag.messages(["/empty"])) == []
    renamed = shutil.copy(data_file(path), tmp_path / "no suffix ?#%")
    assert is_bag(renamed)
    assert read(path) == read(renamed) == (VALUES, [])


@pytest.mark.parametrize("metadata", [None, b"", b"\xff: [", b"rosbag2_bagfile_information: 3"])
def test_missing_or_broken_metadata_does_not_matter(metadata, tmp_path):
    path = WRITERS["sqlite3"](tmp_path / "run")
    (path / "metadata.yaml").unlink()
    if metadata is not None:
        (path / "metadata.yaml").write_bytes(metadata)
    assert read(path) == (VALUES, [])


def test_a_split_bag_is_read_in_numeric_order_and_a_missing_part_is_named(tmp_path):
    for part in range(12):
        mcap()(tmp_path / f"run_{part}", VALUES[25 * part : 25 * part + 25])
    assert read(tmp_path) == (VALUES, [])
    (tmp_path / "run_3.mcap").unlink()
    values, (warning,) = read(tmp_path)
    assert values == VALUES[:75] + VALUES[100:]
    assert "only 11 of the bag's 12 files" in warning


@pytest.mark.parametrize(
    ("write", "name"),
    [(mcap(), "{0}_run_2026_03_01-10_{0:02}_00"), (ros1(), "run_2026-03-01-10-{0:02}-00_{0}")],
)
def test_parts_that_are_named_after_their_times_are_one_bag(write, name, tmp_path):
    for part in range(12):
        write(tmp_path / name.format(part), VALUES[25 * part : 25 * part + 25])
    assert read(tmp_path) == (VALUES, [])
    write(tmp_path / name.format(0).replace("2026", "2027"))
    with pytest.raises(InputError, match="several bags"):
        read(tmp_path)


def test_the_metadatas_list_decides_which_files_are_read_and_in_what_order(tmp_path):
    for part, name in enumerate(["warm up", "10:30", "race_0", "race_1", "other"]):
        mcap()(tmp_path / name, VALUES[75 * part : 75 * part + 75])
    listed = ["warm up.mcap", "old_folder/10:30.mcap", "race_0.mcap"]  # race_1 began later
    files = {"relative_file_paths": listed, "files": [{"path": name} for name in listed]}
    (tmp_path / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": files}))
    values, (warning,) = read(tmp_path)
    assert values == VALUES
    assert "other.mcap: is not read" in warning


def idl(name, includes, fields):
    package, _, kind = name.split("/")
    lines = ["=" * 80, f"IDL: {name}", "// generated", *(f'#include "{i}.idl"' for i in includes)]
    comment = '@verbatim (language="comment", text=\n"See #2." "\\n" "And so on.")'
    body = f"module {package} {{ module msg {{ {comment} struct {kind} {{ {fields} }}; }}; }};"
    return "\n".join([*lines, "", body, ""])


def test_idl_definitions_that_include_others_are_read(tmp_path):
    clock, header = "builtin_interfaces/msg/Time", "std_msgs/msg/Header"
    definition = idl(header, [clock], "builtin_interfaces::msg::Time stamp; string frame_id;")
    definition += idl(clock, [], "int32 sec; uint32 nanosec;")
    writer = McapWriter(str(tmp_path / "run.mcap"))
    writer.start("ros2")
    schema = writer.register_schema(header, "ros2idl", definition.encode())
    data = TYPES.serialize_cdr(TYPES.types[header](TYPES.types[clock](3, 4), "map"), header)
    writer.add_message(writer.register_channel("/h", "cdr", schema), 0, bytes(data), 0)
    writer.finish()
    with open_bag(tmp_path) as bag:
        ((_, _, found),) = bag.messages(["/h"])
    assert (found.stamp.sec, found.stamp.nanosec, found.frame_id) == (3, 4, "map")


def without_definitions(path, name, data):
    """One message on /v, as Humble records it."""
    file = data_file(WRITERS["sqlite3"](path, [0.0]))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
        database.execute("UPDATE topics SET type = ?", [name])
        database.execute("UPDATE messages SET data = ?", [b"\0\1\0\0" + data])
        database.commit()
    with open_bag(file) as bag:
        return next(bag.messages(["/v"])).data


def test_ackermann_commands_need_no_definition(tmp_path):
    data = struct.pack("<iII4s5f", 1, 2, 4, b"map", 0.25, 0.0, 1.5, 0.0, 8.0)
    found = without_definitions(tmp_path / "run", "ackermann_msgs/msg/AckermannDriveStamped", data)
    assert (found.drive.steering_angle, found.drive.speed, found.drive.jerk) == (0.25, 1.5, 8.0)


def test_a_labs_own_type_is_read_once_it_is_supplied_as_the_message_says(tmp_path, monkeypatch):
    data = struct.pack("<iII4sIf", 1, 2, 4, b"map", 1, 0.5)
    with pytest.raises(InputError, match=r"AMENT_PREFIX_PATH .* share/lab/msg/Wheels\.msg"):
        without_definitions(tmp_path / "before", "lab/msg/Wheels", data)
    (folder := tmp_path / "share" / "lab" / "msg").mkdir(parents=True)
    (folder / "Wheels.msg").write_text("std_msgs/Header header\nWheel[] wheels")
    (folder / "Wheel.msg").write_bytes("float32 speed  # °/s\r\n".encode("cp1252"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'absent'}:{tmp_path}")
    assert without_definitions(tmp_path / "after", "lab/msg/Wheels", data).wheels[0].speed == 0.5


@pytest.mark.parametrize("kind", STREAMED)
def test_a_cut_off_file_gives_more_the_later_the_cut(kind, tmp_path):
    values = [float(number) for number in range(3000)]
    file = data_file(WRITERS[kind](tmp_path / "run", values))
    size, counts = file.stat().st_size, []
    for share in (0.999, 0.6, 0.4):
        os.truncate(file, int(share * size))
        found, (warning,) = read(file)
        assert found == values[: len(found)]
        assert "read up to the cut" in warning
        counts.append(len(found))
    assert counts[0] > counts[1] > counts[2] > 300


def test_messages_in_the_journal_of_a_killed_sqlite_recorder_are_found(tmp_path):
    file = data_file(WRITERS["sqlite3"](tmp_path / "run"))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages VALUES (301, 1, 300000000000, ?)", [cdr(300.0)])
        database.commit()
        killed = shutil.copytree(file.parent, tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert read(killed)[0] == [*VALUES, 300.0]
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_a_humble_bag_without_definitions_is_read_with_the_shipped_ones(tmp_path):
    file = data_file(WRITERS["sqlite3"](tmp_path / "run"))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.execute("DROP TABLE message_definitions")
    assert read(file)[0] == VALUES


def test_a_flipped_bit_is_reported_with_its_place(tmp_path):
    path = mcap(compression=CompressionType.NONE)(tmp_path / "run")
    path.write_bytes(path.read_bytes().replace(cdr(150.0), cdr(151.0)))
    with pytest.raises(InputError, match=r"run.mcap: damaged at byte \d+: .* checksum"):
        read(path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (mcap(encoding="json"), "its encoding is 'json'"),
        (mcap(b"other/Thing data"), "does not define the type 'other/msg/Thing'"),
        (mcap(b"float64 = data"), "definition of 'std_msgs/msg/Float64' is not valid"),
        (mcap(b"std_msgs/Float64 data"), "contains itself"),
        (mcap(b"string[9999999] data"), "over 100000 fields"),
        (mcap(b"float64[9] data"), "topic '/v' at 0.000 s cannot be decoded"),
        (lambda path: path, "no such file"),
        (lambda path: path.parent, "holds no .mcap"),
        (lambda path: path.touch() or path, "is empty"),
        (lambda path: path.write_text("x,y\n1,2") and path, "not an MCAP file"),
        (lambda path: mcap()(path) and ros1()(path.with_name("b")).parent, "several bags"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(write, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "run"))


@pytest.mark.slow
@given(data=st.data())
@pytest.mark.parametrize("kind", [*STREAMED, "mcap, file compressed"])
def test_damage_raises_nothing_but_input_errors(kind, data, files, tmp_path):
    (tmp_path / "bag").write_bytes(data.draw(damaged(files[kind])))
    try:
        read(tmp_path / "bag")
    except InputError as error:
        assert str(error).startswith(str(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite3", "mcap zstd", "ros1"])
def test_memory_does_not_grow_with_the_bag(kind, tmp_path):
    def peak(count):
        path = WRITERS[kind](tmp_path / f"run{count}", [float(n) for n in range(count)])
        read(path)  # fills the caches
        tracemalloc.start()
        with open_bag(path) as bag:
            assert sum(1 for _ in bag.messages(["/v"])) == count
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10_000) < peak(1000) + 90_000  # a list of the values alone would take 300 kB


def test_a_measured_ros1_bag_is_read_as_rosbags_reads_it(shared_data):
    path = shared_data / "logs" / "dart_random_driving_ros1.bag"
    with AnyReader([path]) as reference, open_bag(path) as bag:
        counts = {name: topic.msgcount for name, topic in reference.topics.items()}
        assert {name: topic.messages for name, topic in bag.topics.items()} == counts
        connections = reference.topics["/vicon/jetracer1"].connections
        expected = [
            (time / 1e9, reference.deserialize(data, connection.msgtype).pose.pose.position.x)
            for connection, time, data in reference.messages(connections)
        ]
        poses = bag.messages(["/vicon/jetracer1"])
        assert [(pose.time, pose.data.pose.pose.position.x) for pose in poses] == expected

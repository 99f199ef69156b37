"""The recorder in the real graph. One race is recorded three times over."""

import contextlib
import dataclasses
import json
import re
import resource
import signal
import sqlite3
from types import SimpleNamespace

import pytest
from graph_harness import FORGIVING, Graph
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from sqp_lpv_mpc_ros.analysis.report import recorded_drives, summary
from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.recording import CarRecording
from sqp_lpv_mpc_ros.errors import InputError, RunError
from sqp_lpv_mpc_ros.nodes.launch.bag_settings import RecorderSettings
from sqp_lpv_mpc_ros.nodes.launch.graph import NodeSpec
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.nodes.messages import topics

ROOMY = "mpcc.track_scale=5"
SWITCHES = ("sqp", "gp_sqp", "lpv")


def ticks_in(folder):
    """The ticks in a bag, which may still be growing."""
    with contextlib.suppress(InputError), open_bag(folder) as bag:
        return [status.data.tick for status in bag.messages(["/car/status"])]
    return []


def start_recorder(graph, cleanup, folder):
    supervisor = cleanup.enter_context(Supervisor(graph.namespace))
    supervisor.start([NodeSpec("recorder", RecorderSettings(str(folder)))])
    return supervisor.nodes["recorder"]


@pytest.fixture(scope="module")
def race(ros_domain, tmp_path_factory):
    """`whole` has it all. The other two start late: one is killed, one runs out of room."""
    whole, killed, full = (tmp_path_factory.mktemp(name) for name in ("whole", "killed", "full"))
    with contextlib.ExitStack() as cleanup, Graph(ros_domain) as graph:
        statuses = graph.listen(topics.STATUS)

        def drive_on(ticks):
            """A busy computer may stall a node, so that the car stops and must be armed again."""
            start = len(statuses)

            def has_driven():
                if not graph.is_driving():
                    if re.search("backwards|off the track", graph.safety[-1].blocker):
                        graph.set("simulator", "faults.put_down", True)
                        graph.wait(0.5)  # the estimator believes only a lasting move
                    with contextlib.suppress(RunError):
                        graph.call(topics.ARM)
                return sum(status.may_drive for status in statuses[start:]) >= ticks

            graph.wait_until(has_driven, "the car to drive on")

        recorder = start_recorder(graph, cleanup, whole)
        graph.wait_until(lambda: any("recording to" in line for line in list(recorder.lines)))
        graph.start(*FORGIVING, ROOMY, algorithm="gp_lpv")
        graph.wait_until_driving()
        drive_on(30)
        overrides, controller = graph.listen(topics.OVERRIDE), graph.supervisor.nodes["mpcc"]
        controller.process.send_signal(signal.SIGSTOP)
        graph.wait_until(lambda: any(item.torque < 0 for item in overrides), "the gate to brake")
        controller.process.send_signal(signal.SIGCONT)
        doomed, cramped = (start_recorder(graph, cleanup, folder) for folder in (killed, full))
        graph.wait_until(lambda: ticks_in(killed) and ticks_in(full), "the late recorders")
        drive_on(45)
        reached = statuses[-1].tick
        graph.wait_until(lambda: min(ticks_in(killed)[-1], ticks_in(full)[-1]) >= reached, "both")
        seen = ticks_in(killed)[-1]
        doomed.process.send_signal(signal.SIGSTOP)
        room = next(full.iterdir()).stat().st_size + 5000
        resource.prlimit(cramped.process.pid, resource.RLIMIT_FSIZE, (room, room))
        drive_on(20)
        doomed.process.kill()
        graph.wait_until(lambda: cramped.process.poll() is not None, "the recorder to give up")
        for algorithm in SWITCHES:
            graph.set("mpcc", "algorithm", algorithm)
            graph.wait_until(lambda name=algorithm: statuses[-1].algorithm == name)
            drive_on(10)
        graph.set("simulator", "faults.occlusion", 0.05)
        drive_on(10)
        last = statuses[-1].tick
        graph.wait_until(lambda: ticks_in(whole)[-1] >= last, "the bag to catch up")
    bags = {"whole": whole, "killed": killed, "full": full}
    return SimpleNamespace(**bags, seen=seen, cramped=cramped, statuses=statuses)


def test_the_race_holds_a_hiccup_that_was_ridden_through(race):
    with open_bag(race.whole) as bag:
        assert min(item.data.torque for item in bag.messages(["/car/override_taken"])) < 0


def test_a_race_with_switches_replays_exactly(race, cli):
    result = cli("replay", race.whole, "--json").json
    assert result["max_command_difference"] <= 1e-9
    assert result["ticks"] >= 100
    assert result["warnings"] == []


def test_a_late_recording_of_gp_lpv_replays_exactly(race, cli):
    result = cli("replay", race.killed, "--json").json
    assert ticks_in(race.killed)[0] > 0
    assert result["max_command_difference"] <= 1e-9
    assert result["ticks"] > 0


def test_the_race_in_sqlite_without_definitions_replays_too(race, cli, tmp_path):
    """This is what `ros2 bag record` writes in Humble."""
    with AnyReader([race.whole]) as reader, rosbag2.Writer(tmp_path / "a", version=8) as writer:
        copies = {
            old.id: writer.add_connection(old.topic, old.msgtype, typestore=reader.typestore)
            for old in reader.connections
        }
        for old, time, data in reader.messages():
            writer.write(copies[old.id], time, data)
    with contextlib.closing(sqlite3.connect(tmp_path / "a" / "a.db3")) as database:
        database.execute("DROP TABLE message_definitions")
    result = cli("replay", tmp_path / "a", "--json").json
    assert result["max_command_difference"] <= 1e-9


def test_a_killed_recorder_leaves_a_bag_that_report_reads(race):
    assert ticks_in(race.killed)[-1] >= race.seen
    with open_bag(race.killed) as bag:
        (drive,) = recorded_drives("killed", CarRecording(bag))
    assert "was not closed" in bag.warnings[0]
    assert summary(drive)["algorithms"] == ["gp_lpv"]


def test_a_full_disk_ends_the_recording_and_not_the_race(race):
    last = ticks_in(race.full)[-1]
    assert sum(status.may_drive for status in race.statuses if status.tick > last) > 30
    assert race.cramped.process.returncode == 1
    assert "recording has stopped: File too large" in str(race.cramped.failure())
    assert not any("Traceback" in line for line in race.cramped.lines)
    assert len(ticks_in(race.full)) > 40


def test_an_independent_reader_decodes_every_message_from_the_embedded_definitions(race):
    found = {}
    with next(race.whole.glob("*.mcap")).open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, _, decoded in reader.iter_decoded_messages():
            found.setdefault(channel.topic.removeprefix("/car/"), []).append(decoded)
    recorded = {status.tick: status.command.steer_rate for status in found["status"]}
    heard = {status.tick: status.command.steer_rate for status in race.statuses}
    assert all(recorded[tick] == heard[tick] for tick in recorded.keys() & heard.keys())
    assert len(recorded.keys() & heard.keys()) >= 100
    assert [json.loads(change.settings)["algorithm"] for change in found["settings_changes"]] == [
        *SWITCHES
    ]
    parameters = [(item.node, json.loads(item.settings)) for item in found["settings"]]
    assert dict(parameters)["estimator"]["lost_after"] == 1.0
    assert any(values.get("faults.occlusion") == 0.05 for _, values in parameters)
    assert found.keys() >= {"pose", "sensors", "state", "applied_command", "prediction", "safety"}


def test_the_type_hashes_are_those_that_ros_gives(race, graph):
    kinds = {f"/car/{topic.name}": topic for topic in (topics.STATUS, topics.POSE, topics.BATTERY)}
    with AnyReader([race.whole]) as reader:
        stated = {connection.topic: connection.digest for connection in reader.connections}
    for name, topic in kinds.items():
        graph.publisher(topic)
        graph.wait_until(lambda name=name: graph.node.count_publishers(name))
        assert stated[name] == str(graph.node.get_publishers_info_by_topic(name)[0].topic_type_hash)


def test_every_publisher_is_recorded_once_under_the_topics_usual_name(graph, tmp_path):
    """A mocap driver is best effort and remapped, and `ros2 topic pub` does not latch."""
    vicon = dataclasses.replace(topics.POSE, name="/vicon/car")
    outputs = [
        (graph.publisher(vicon, topics.STREAM), topics.POSE),
        (graph.publisher(vicon), topics.POSE),
        (graph.publisher(topics.LAPS, topics.RELIABLE), topics.LAPS),
    ]
    graph.publisher(dataclasses.replace(topics.POSE, name=topics.BATTERY.name))
    graph.start_node("recorder", RecorderSettings(str(tmp_path)), ["-r", "pose:=/vicon/car"])
    sent = {"/car/pose": [], "/car/laps": []}

    def recorded():
        found = {name: [] for name in sent}
        with contextlib.suppress(InputError), open_bag(tmp_path) as bag:
            for name, _, data in bag.messages(sent):
                found[name].append(int(data.header.frame_id))
        return {name: sorted(numbers) for name, numbers in found.items()}

    def publish(number):
        for source, (output, topic) in enumerate(outputs):
            message = topic.type()
            message.header.frame_id = str(3 * number + source)
            output.publish(message)
            if number:
                sent[f"/car/{topic.name}"].append(3 * number + source)

    def all_are_heard():
        publish(0)
        graph.wait(0.1)
        return {0, 1, 2} <= {number for numbers in recorded().values() for number in numbers}

    graph.wait_until(all_are_heard, "the recorder to hear each publisher")
    for number in range(1, 40):
        publish(number)
        graph.wait(0.02)

    def counted():
        return {name: [n for n in numbers if n >= 3] for name, numbers in recorded().items()}

    graph.wait_until(lambda: counted() == sent, "each message, once", timeout=20)
    other_type = "/car/battery is recorded only as sensor_msgs/msg/BatteryState, not as geometry"
    graph.wait_until(lambda: other_type in graph.log("recorder"), "the warning")

"""The client, through the unmodified SDK, against a QTM that misbehaves in every known way."""

import contextlib
import itertools
import math
import socket
import struct
import time

import pytest
from scripted_lab import (
    LOST_BODY,
    ScriptedQtm,
    body,
    event,
    eventually,
    frame,
    free_port,
    packet,
    parameters,
    text,
)

from sqp_lpv_mpc_ros.hardware.qualisys import QualisysClient
from sqp_lpv_mpc_ros.hardware.settings import MocapSettings

CAR = pytest.approx((1.0, 2.0, 0.5), abs=1e-6)
NO_MORE_DATA = packet(4)


class Listener(QualisysClient):
    def __init__(self, settings):
        self.frames = []
        self.on_frame = lambda *received: self.frames.append(received)
        super().__init__(settings, lambda *received: self.on_frame(*received))

    def next_pose(self):
        """The pose of a frame that comes after this call."""
        seen = len(self.frames)
        return eventually(lambda: [pose for _, pose in self.frames[seen:] if pose], "a pose")[-1]

    def reports(self, problem):
        eventually(lambda: problem in self.problem, repr(problem))


@pytest.fixture
def qtm():
    with contextlib.closing(ScriptedQtm()) as server:
        yield server


@pytest.fixture
def connect(qtm):
    with contextlib.ExitStack() as stack:

        def start(**settings):
            client = Listener(MocapSettings(**{"port": qtm.port, **settings}))
            client.start()
            return stack.enter_context(contextlib.closing(client))

        yield start


def test_our_car_second_of_three_in_metres_stamped_before_its_arrival(qtm, connect):
    before = time.monotonic()
    client = connect(latency=0.1, rate=50)
    assert client.next_pose() == CAR
    assert before - 0.1 < client.frames[0][0] < time.monotonic() - 0.1
    assert qtm.commands[0] == "version 1.25"
    assert "streamframes frequency:50 6d" in qtm.commands
    client.close()
    eventually(lambda: not qtm.clients, "the socket to close")


def test_marker_offset_and_the_track_as_a_body(qtm, connect):
    qtm.bodies = {"car": body(1000, 3000, math.pi), "TRACK": LOST_BODY}
    client = connect(track_body="TRACK", marker_offset=(0.1, 0.02, 0.25))
    client.reports("do not see the rigid body 'TRACK'")
    qtm.bodies["TRACK"] = body(2000, 1000, math.pi / 2)
    expected = pytest.approx((2 - 0.02, 1 + 0.1, math.pi / 2 + 0.25), abs=1e-6)
    assert client.next_pose() == expected
    qtm.bodies["TRACK"] = LOST_BODY  # somebody stands in front of its markers
    for _ in range(3):
        assert client.next_pose() == expected


def test_a_lost_body_is_an_occlusion_and_no_pose(qtm, connect):
    qtm.bodies["car"] = LOST_BODY
    client = connect()
    eventually(lambda: client.counts.occluded > 3)
    assert {pose for _, pose in client.frames} == {None}
    assert "do not see the rigid body 'car'" in client.problem


def test_a_misspelt_body_lists_the_known_ones_until_it_is_there(qtm, connect):
    client = connect(body="Car1")
    client.reports("no rigid body 'Car1'; it has 'other', 'car', 'last'")
    assert client.frames == []
    qtm.bodies = {"Car1": qtm.bodies["car"]}
    assert client.next_pose() == CAR


@pytest.mark.parametrize("number", [1, 3, 8, 11])
def test_reordered_bodies_never_give_another_bodys_pose(qtm, connect, number):
    client = connect()
    client.next_pose()
    with qtm.lock:
        qtm.bodies = {name: qtm.bodies[name] for name in ("car", "other", "last")}
        qtm.broadcast(event(number) + qtm.next_frame())
    eventually(lambda: qtm.commands.count("getparameters 6d") > 1)
    client.next_pose()
    assert all(pose == CAR for _, pose in client.frames)


def test_a_body_added_without_an_event_is_noticed(qtm, connect):
    client = connect()
    client.next_pose()
    qtm.bodies = {"new": body(), **qtm.bodies}
    eventually(lambda: "new" in client.bodies)
    client.next_pose()
    assert all(pose == CAR for _, pose in client.frames)


@pytest.mark.parametrize("names", [("off", "other", "car", "last"), ("other", "car", "last")])
def test_a_disabled_body_may_keep_its_slot_or_not(qtm, connect, names):
    listed = parameters(("off", "other", "car", "last"), disabled=["off"])
    qtm.replies["getparameters"] = text(listed, 2)
    qtm.bodies = {name: qtm.bodies.get(name, LOST_BODY) for name in names}
    assert connect().next_pose() == CAR


def test_qtm_may_start_after_us(connect):
    port = free_port(socket.SOCK_STREAM)
    client = connect(port=port)
    client.reports(f"cannot reach QTM at 127.0.0.1:{port}: nothing listens there")
    with contextlib.closing(ScriptedQtm(port)):
        assert client.next_pose() == CAR


BREAKS = {
    "clean close": lambda qtm: qtm.hang_up(),
    "reset": lambda qtm: qtm.hang_up(reset=True),
    "unknown event": lambda qtm: qtm.broadcast(event(99)),
    "unknown packet type": lambda qtm: qtm.broadcast(packet(77)),
    "unknown component": lambda qtm: qtm.broadcast(frame(1.0, [], component=77)),
    "short frame": lambda qtm: qtm.broadcast(packet(3, b"abc")),
}


@pytest.mark.parametrize("kind", BREAKS)
def test_a_broken_connection_is_made_again(qtm, connect, kind):
    client = connect()
    client.next_pose()
    BREAKS[kind](qtm)
    eventually(lambda: client.counts.connections == 2)
    assert client.next_pose() == CAR
    eventually(lambda: len(qtm.clients) == 1, "the old socket to close")


def test_harmless_oddities_keep_the_connection(qtm, connect):
    qtm.welcome = text("QTM RT Interface connected.")
    client = connect()
    client.next_pose()
    connections, dropped = client.counts.connections, client.counts.dropped
    stamp = time.monotonic() - qtm.start
    too_few_bodies = packet(3, struct.pack("<qII", 0, 1, 1) + packet(5, struct.pack("<ii", 3, 0)))
    other_component = frame(stamp, [], component=11)
    qtm.broadcast(text("Oops", 0) + event(13) + packet(5) + too_few_bodies + other_component)
    eventually(lambda: client.counts.dropped >= dropped + 2)
    assert client.next_pose() == CAR
    assert client.counts.connections == connections


@pytest.mark.parametrize("error", [KeyError, ValueError])
def test_a_failing_callback_is_reported_and_keeps_the_connection(connect, error):
    def fail(*_):
        raise error("broken")

    client = connect()
    client.on_frame, working = fail, client.on_frame
    client.reports(f"could not be passed on: {error.__name__}")
    client.on_frame = working
    assert client.next_pose() == CAR
    assert client.counts.connections == 1


@pytest.mark.parametrize("refusal_type", [0, 1])
def test_an_older_protocol_is_negotiated_and_no_socket_leaks(qtm, connect, refusal_type):
    in_use = []

    def set_version(version):
        accepted = int(version[2:]) <= 20
        in_use.append(version if accepted else "1.1")
        refusal = text("Version NOT supported", refusal_type)
        return text(f"Version set to {version}") if accepted else refusal

    qtm.replies["version"] = set_version
    qtm.replies["getparameters"] = lambda _: text(parameters(qtm.bodies, in_use[-1]), 2)
    client = connect()
    assert client.next_pose() == CAR
    assert client.version == "1.19"
    eventually(lambda: len(qtm.clients) == 1, "the refused sockets to close")


TROUBLES = {
    "or has too many clients": ("version", text("Connection refused. Max number of clients", 0)),
    "is this its little-endian port": ("version", b""),
    "no rigid bodies to give": ("getparameters", text("Parameters not available", 0)),
    "open a project": ("getparameters", text("Parameters not available")),
    "is not XML": ("getparameters", text("<The_6D", 2)),
    "something unexpected": ("getparameters", frame(0.0, [])),
    "does not answer": ("getparameters", b""),
    "refuses to stream": ("streamframes", text("Parse Error", 0)),
}


@pytest.mark.parametrize("problem", TROUBLES)
def test_a_bad_or_missing_answer_is_named_and_outlived(qtm, connect, problem):
    qtm.replies.update([TROUBLES[problem]])
    client = connect()
    client.reports(problem)
    qtm.replies.clear()
    assert client.next_pose() == CAR


def test_an_idle_qtm_is_named_and_its_measurement_is_picked_up(qtm, connect):
    qtm.replies["streamframes"] = NO_MORE_DATA
    streaming, qtm.next_frame = qtm.next_frame, lambda: b""
    client = connect()
    client.reports("sends no frames")
    qtm.next_frame = streaming
    assert client.next_pose() == CAR
    assert client.counts.connections == 1


def test_a_link_that_dies_without_a_word_is_given_up(qtm, connect):
    client = connect()
    client.next_pose()
    with qtm.lock:
        client.reports("does not answer")
    assert client.next_pose() == CAR


def fresh_frames(client):
    """Frames come, and are stamped with the present."""
    client.next_pose()
    eventually(lambda: abs(time.monotonic() - client.frames[-1][0]) < 0.1, "a fresh frame")


def test_stamps_that_restart_or_stand_still_stay_on_our_clock(qtm, connect):
    qtm.start -= 1000.0
    client = connect()
    client.next_pose()
    qtm.start = time.monotonic()
    fresh_frames(client)
    qtm.next_frame = lambda: frame(0.0, list(qtm.bodies.values()))
    for _ in range(3):
        fresh_frames(client)
    assert client.counts.connections == 1


def test_a_new_measurement_whose_stamps_follow_on_is_not_taken_as_late(qtm, connect):
    client = connect()
    client.next_pose()
    with qtm.lock:
        time.sleep(0.3)
        qtm.start += 0.3
        qtm.broadcast(event(3))
    fresh_frames(client)
    assert client.counts.connections == 1


def test_late_frames_show_their_age_until_a_new_connection_ends_the_backlog(qtm, connect):
    client = connect()
    client.next_pose()
    ages = []
    client.on_frame = lambda captured, _: ages.append(
        (client.counts.connections, time.monotonic() - captured)
    )
    with qtm.lock:
        time.sleep(0.3)
        qtm.start += 0.29
    eventually(lambda: ages and ages[-1][0] == 2 and ages[-1][1] < 0.1, "a new connection")
    first = [age for connection, age in ages if connection == 1]
    late = list(itertools.dropwhile(lambda age: age < 0.25, first))
    assert late
    assert min(late) > 0.25

"""The simulated QTM, as the unmodified SDK and a bare socket see it."""

import asyncio
import contextlib
import math
import random
import socket
import struct

import pytest
import qtm_rt
from qtm_rt import QRTCommandException, QRTEvent
from scripted_lab import LOOPBACK, eventually, packet, text

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.sim.qtm_server import QtmServer

WELCOME = text("QTM RT Interface connected")


@pytest.fixture
def server():
    with contextlib.closing(QtmServer(0, ("a<b", "car"), rate=100.0)) as server:
        yield server


def talk(server, dialogue):
    """Run `dialogue(connection, events)` while the server streams."""

    async def serve():
        for number in range(1, 20_000):
            server.poll()
            server.send_frame(number, (None, (1.0, -2.0, math.pi / 2)))
            await asyncio.sleep(0.001)

    async def both():
        serving, events = asyncio.create_task(serve()), []
        connecting = qtm_rt.connect(LOOPBACK, server.port, on_event=events.append, timeout=20)
        connection = await asyncio.wait_for(connecting, 20)
        try:
            await asyncio.wait_for(dialogue(connection, events), 20)
        finally:
            connection.disconnect()
            serving.cancel()

    asyncio.run(both())


def test_questions(server):
    async def dialogue(qtm, _):
        assert await qtm.qtm_version() == b"QTM Version is 2.3 (build 464)"
        assert await qtm.byte_order() == b"Byte order is little endian"
        assert await qtm.get_state() is QRTEvent.EventCaptureStarted
        assert b"<Name>a&lt;b</Name>" in await qtm.get_parameters(["6d"])
        with pytest.raises(QRTCommandException, match="Parameters not available"):
            await qtm.get_parameters(["analog"])
        with pytest.raises(QRTCommandException, match="Parse Error"):
            await qtm.take_control("")

    talk(server, dialogue)


def test_a_frame_is_in_millimetres_and_column_major_with_nan_for_a_lost_body(server):
    async def dialogue(qtm, _):
        frame = await qtm.get_current_frame(["6d", "6dres"])
        assert frame.timestamp == 10_000 * frame.framenumber
        for _, (lost, car) in (frame.get_6d(), frame.get_6d_residual()):
            assert all(map(math.isnan, (*lost[0], *lost[1].matrix)))
            assert tuple(car[0]) == (1000.0, -2000.0, 0.0)
            assert car[1].matrix == pytest.approx((0, 1, 0, -1, 0, 0, 0, 0, 1), abs=1e-7)

    talk(server, dialogue)


@pytest.mark.parametrize(
    ("frames", "step"), [("allframes", 1), ("frequency:25", 4), ("frequencydivisor:3", 3)]
)
def test_a_subscription_made_while_idle_starts_with_the_measurement(server, frames, step):
    async def dialogue(qtm, events):
        received = asyncio.Queue()
        server.measure(False)
        assert await qtm.stream_frames(frames, ["6d"], received.put_nowait) == b"Ok"
        assert received.empty()
        server.measure(True)
        first, second = await received.get(), await received.get()
        assert second.framenumber - first.framenumber == step
        assert events == [QRTEvent.EventCaptureStopped, QRTEvent.EventCaptureStarted]

    talk(server, dialogue)


def expect(server, client, data):
    received = bytearray()

    def complete():
        server.poll()
        with contextlib.suppress(BlockingIOError):
            received.extend(client.recv(len(data) - len(received), socket.MSG_DONTWAIT))
        return len(received) == len(data)

    eventually(complete)
    assert received == data


def test_the_bytes_of_a_dialogue_in_mixed_case_and_in_pieces(server):
    server.protocol = (1, 19)
    server.measure(False)
    with socket.create_connection((LOOPBACK, server.port)) as client:
        expect(server, client, WELCOME)
        for byte in text("Version 1.25") + text("Version 1.19") + text("StreamFrames AllFrames 6D"):
            client.send(bytes([byte]))
            server.poll()
        no_more_data = packet(4)  # with a size of 0 the SDK would spin for ever
        replies = text("Version NOT supported", 0) + text("Version set to 1.19") + no_more_data
        expect(server, client, replies)


def test_the_eleventh_client_is_refused(server):
    refusal = text("Connection refused. Max number of clients reached", 0)
    with contextlib.ExitStack() as clients:
        for greeting in [WELCOME] * 10 + [refusal]:
            client = clients.enter_context(socket.create_connection((LOOPBACK, server.port)))
            expect(server, client, greeting)


def test_seeded_nonsense_ends_only_its_own_connection(server):
    rng = random.Random(0)
    words = ["streamframes", "frequency:0", "frequency:²", "6d", "version", "getcurrentframe", ""]
    for _ in range(100):
        with socket.create_connection((LOOPBACK, server.port)) as client:
            expect(server, client, WELCOME)
            size = struct.pack("<II", rng.choice([0, 7, 9, 2**31]), 1)
            client.send(text(" ".join(rng.choices(words, k=3))) + size + rng.randbytes(20))
            server.poll()
        eventually(lambda: server.poll() or server.client_count == 0)
    with socket.create_connection((LOOPBACK, server.port)) as client:
        expect(server, client, WELCOME)


def test_a_port_in_use_is_a_clear_error(server):
    with pytest.raises(InputError, match=f"Address already in use.*{server.port}"):
        QtmServer(server.port, (), 100.0)

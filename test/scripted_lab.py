"""A car and a QTM that tests script by hand. They share no code with the package's simulator."""

import contextlib
import math
import socket
import struct
import threading
import time

import pytest

LOOPBACK = "127.0.0.1"

# Made with protoc from the schemas of ETH Zurich's CRS.
PING_TRUE, PING_FALSE = bytes.fromhex("0a020801"), bytes.fromhex("0a020800")
CONTROL_INPUT = bytes.fromhex("12110d0000003f15000080be1a050d000080be")
CAR_STATE = bytes.fromhex(
    "1a5b0a0a0d0000003f15000080be12050d0000003f1a050d000000be220e0a051d00001c4112051d0000c03f2a08"
    "0d000080be10f60932140d0000803f15000000401d0000404025000080403a0a0d0000a04015000000bf550000803f"
)
TIMESTAMP = bytes.fromhex("98068080f9c0c1c48203")  # 1.7e9 s
CAR_STATE_2023 = b"\x1a\x34" + CAR_STATE[2:54]  # its fields 1 to 5


def car_state(**floats):
    """`CAR_STATE` with another yaw_rate, wheel, voltage or current."""
    data = bytearray(CAR_STATE)
    for name, value in floats.items():
        offset = {"yaw_rate": 40, "wheel": 57, "voltage": 79, "current": 84}[name]
        struct.pack_into("<f", data, offset, value)
    return bytes(data)


def eventually(condition, what="the condition", timeout=30.0):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(0.003)
    return result


def free_port(kind):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


class Repeater:
    """Calls `action` in a thread until it is closed."""

    def __init__(self, action, period):
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(action, period), daemon=True)
        self._thread.start()

    def close(self):
        self._closed.set()
        self._thread.join()

    def _run(self, action, period):
        while not self._closed.wait(period):
            action()


class ScriptedCar:
    """A connected socket, as the firmware has."""

    def __init__(self, port, host=LOOPBACK):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((host, 0))
        self._socket.connect((LOOPBACK, port))
        self._socket.setblocking(False)
        self.address = self._socket.getsockname()
        self._received = []

    def send(self, data):
        # The refusal of an earlier datagram is reported in place of sending this one.
        self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        with contextlib.suppress(ConnectionRefusedError):
            self._socket.send(data)

    def received(self):
        """Every datagram so far."""
        while True:
            try:
                self._received.append(self._socket.recv(2048))
            except BlockingIOError:
                return self._received
            except ConnectionRefusedError:
                continue

    def setpoints(self):
        """The throttle and steering of every `control_input` so far."""
        controls = [data for data in self.received() if data[:3] == CONTROL_INPUT[:3]]
        return [struct.unpack("<3xfxf7x", data) for data in controls]

    def close(self):
        self._socket.close()


def packet(kind, payload=b""):
    return struct.pack("<II", 8 + len(payload), kind) + payload


def text(message, kind=1):
    return packet(kind, (message if isinstance(message, bytes) else message.encode()) + b"\0")


def event(number):
    return packet(6, bytes([number]))


def body(x=0.0, y=0.0, yaw=0.0):
    """Millimetres, then the rotation column by column."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return struct.pack("<12f", x, y, 30.0, cos, sin, 0, -sin, cos, 0, 0, 0, 1)


LOST_BODY = b"\xff" * 48


def frame(stamp, bodies, component=5):
    contents = packet(component, struct.pack("<ihh", len(bodies), 0, 0) + b"".join(bodies))
    return packet(3, struct.pack("<qII", round(stamp * 1e6), 1, 1) + contents)


def parameters(names, version="1.25", disabled=()):
    bodies = "".join(
        f"<Body><Name>{name}</Name><Enabled>{str(name not in disabled).lower()}</Enabled></Body>"
        for name in names
    )
    return f"<QTM_Parameters_Ver_{version}><The_6D>{bodies}</The_6D></QTM_Parameters_Ver_{version}>"


class ScriptedQtm:
    """Streams `bodies` at about 100 Hz. `replies` overrides answers, by a command's first word."""

    def __init__(self, port=0):
        self.bodies = {"other": body(9e3, 9e3), "car": body(1000, 2000, 0.5), "last": LOST_BODY}
        self.replies = {}
        self.welcome = text("QTM RT Interface connected")
        self.next_frame = lambda: frame(time.monotonic() - self.start, list(self.bodies.values()))
        self.start = time.monotonic()
        self.commands = []
        self.accepted = 0
        self.clients = {}  # each socket, and whether it has subscribed
        self.lock = threading.RLock()
        self._listener = socket.create_server((LOOPBACK, port))
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]
        self._repeater = Repeater(self._serve, 0.01)

    def broadcast(self, data):
        with self.lock:
            for client in self.clients:
                with contextlib.suppress(OSError):
                    client.sendall(data)

    def hang_up(self, reset=False):
        with self.lock:
            for client in self.clients:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
                client.close()
            self.clients.clear()

    def close(self):
        self._repeater.close()
        self.hang_up()
        self._listener.close()

    def _serve(self):
        with self.lock:
            with contextlib.suppress(BlockingIOError):
                client = self._listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.clients[client] = False
                self.accepted += 1
                client.sendall(self.welcome)
            for client in list(self.clients):
                try:
                    self._talk(client)
                except OSError:
                    client.close()
                    del self.clients[client]

    def _talk(self, client):
        with contextlib.suppress(BlockingIOError):
            if not (request := client.recv(4096, socket.MSG_DONTWAIT)):
                raise ConnectionError
            self.commands.append(command := request[8:-1].decode())
            client.sendall(self._answer(command))
            self.clients[client] |= command.startswith("streamframes")
        if self.clients[client]:
            client.sendall(self.next_frame())

    def _answer(self, command):
        verb, _, argument = command.partition(" ")
        usual = {
            "version": text(f"Version set to {argument}"),
            "getparameters": text(parameters(self.bodies), 2),
            "streamframes": b"",
        }
        reply = self.replies.get(verb, usual[verb])
        return reply(argument) if callable(reply) else reply

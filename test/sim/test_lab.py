"""The simulated lab at its two wires, run faster than real time."""

import contextlib
import math
import socket
import struct
import time

import numpy as np
import pytest
from qtm_rt import QRTPacket
from scripted_lab import CONTROL_INPUT, LOOPBACK, eventually, free_port, text

from sqp_lpv_mpc_ros.hardware.chronos import Ping, Telemetry, decode, encode_drive
from sqp_lpv_mpc_ros.sim.lab import SimulatedLab
from sqp_lpv_mpc_ros.sim.settings import SimulatorSettings

REFERENCE = bytes.fromhex("520a0d0000003f65000080be")
QUIET = dict.fromkeys(("position_noise", "yaw_noise", "gyro_noise", "wheel_noise"), 0.0)
START = (0.15, -1.05, 0.0)


class Wires:
    """The host's ends of both links. With the lab's clock `ahead`, what is sent arrives at once."""

    def __init__(self, ahead=3600.0, **settings):
        self._radio = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._radio.bind((LOOPBACK, 0))
        ports = {
            "radio_port": self._radio.getsockname()[1],
            "qtm_port": free_port(socket.SOCK_STREAM),
        }
        self.settings = SimulatorSettings().updated({**QUIET, **ports, **settings})
        self.now = time.monotonic() + ahead
        track, car = self.settings.load_track(), self.settings.load_plant()
        self.lab = SimulatedLab(self.settings, track, car, self.now)
        self._qtm = socket.create_connection((LOOPBACK, ports["qtm_port"]))
        self._qtm.sendall(text("streamframes allframes 6d"))
        self._stream = b""
        eventually(lambda: self.lab.cameras.server.poll() or self.lab.cameras.server.client_count)
        self.run(0.1)
        self.car = self.datagrams[0][1]

    def inject(self, **faults):
        self.lab.inject(self.settings.updated({"faults": faults}), self.now)

    def send(self, datagram):
        self._radio.sendto(datagram, self.car)

    def run(self, duration, command=None):
        """Advance, and keep the `datagrams` and the `frames` (stamp, x, y, yaw) of that time."""
        self.datagrams = []
        for _ in range(round(duration * 100)):
            if command:
                self.send(command)
            self.now += 0.01
            self.lab.run_until(self.now)
            with contextlib.suppress(BlockingIOError):
                while True:
                    self.datagrams.append(self._radio.recvfrom(4096, socket.MSG_DONTWAIT))
        self._qtm.sendall(text("byteorder"))
        eventually(self._read_up_to_the_answer)
        self.frames = np.array(list(self._take_frames())).reshape(-1, 4)

    def received(self, kind):
        return [item for data, _ in self.datagrams if isinstance(item := decode(data), kind)]

    def close(self):
        for part in (self.lab, self._radio, self._qtm):
            part.close()

    def _read_up_to_the_answer(self):
        self.lab.cameras.server.poll()
        with contextlib.suppress(BlockingIOError):
            self._stream += self._qtm.recv(1 << 20, socket.MSG_DONTWAIT)
        return b"Byte order" in self._stream

    def _take_frames(self):
        while len(self._stream) >= 8:
            size, kind = struct.unpack_from("<II", self._stream)
            if size > len(self._stream):
                return
            data, self._stream = self._stream[8:size], self._stream[size:]
            if kind == 3:
                frame = QRTPacket(data)
                (x, y, _), (rotation,) = frame.get_6d()[1][1]
                yield frame.timestamp / 1e6, x / 1e3, y / 1e3, math.atan2(rotation[1], rotation[0])


@pytest.fixture
def wire_up():
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(contextlib.closing(Wires(**settings)))


@pytest.fixture
def wires(wire_up):
    return wire_up()


def test_rates_of_frames_telemetry_and_pings(wires):
    wires.run(5.0)
    assert np.diff(wires.frames[:, 0]) == pytest.approx([0.01] * 499)
    assert len(wires.received(Telemetry)) == pytest.approx(1250, abs=1)
    assert wires.received(Ping) == [Ping(True)]
    assert max(len(data) for data, _ in wires.datagrams) <= 255


def test_the_sensors_agree_with_the_motion_that_the_cameras_see(wires):
    wires.run(4.0, encode_drive(0.12, 0.2))
    (t0, x0, y0, yaw0), (t1, x1, y1, yaw1) = wires.frames[-2:]
    telemetry = wires.received(Telemetry)[-1]
    _, _, left, right = np.array(telemetry.wheel_speeds) * 0.0175
    assert telemetry.yaw_rate > 0.5
    assert telemetry.yaw_rate == pytest.approx((yaw1 - yaw0) / (t1 - t0), rel=0.01)
    assert (left + right) / 2 == pytest.approx(math.hypot(x1 - x0, y1 - y0) / (t1 - t0), rel=0.01)
    assert right - left == pytest.approx(0.12 * telemetry.yaw_rate, rel=1e-4)


def test_the_firmware_clamps_and_its_watchdog_cuts_after_200_ms(wires):
    wires.send(encode_drive(3.0, 1.0))
    wires.run(0.18)
    assert wires.lab.car.setpoint == pytest.approx((1.0, math.radians(20)), abs=1e-3)
    wires.run(0.04, bytes.fromhex("0a020801"))  # pings do not feed it
    assert wires.lab.car.setpoint == pytest.approx((0.0, math.radians(20)), abs=1e-3)
    assert wires.lab.car.watchdog_cuts == 1
    wires.run(0.01, CONTROL_INPUT)
    assert wires.lab.car.setpoint == (0.5, -0.25)


def test_a_command_acts_one_radio_latency_after_it_was_sent(wire_up):
    wires = wire_up(ahead=0.0, radio_latency=0.05)
    lab = wires.lab
    eventually(lambda: time.monotonic() > lab.time)
    before = time.monotonic()
    wires.send(CONTROL_INPUT)
    wires.send(encode_drive(0.0, 0.0))
    after = time.monotonic()
    eventually(lambda: lab.run_until(time.monotonic()) and lab.car.commands == 2)
    assert before + 0.049 < lab.car.neutral_since < after + 0.051


def test_the_old_firmware_knows_only_the_old_command_and_sends_less(wires):
    wires.run(0.05, REFERENCE)
    assert wires.lab.car.setpoint == (0.5, -0.25)
    wires.inject(old_firmware=True)
    wires.run(0.3, REFERENCE)
    assert wires.lab.car.setpoint[0] == 0.0
    wires.run(5.0, CONTROL_INPUT)
    assert wires.lab.car.setpoint == (0.5, -0.25)
    assert {item[1:] for item in wires.received(Telemetry)} == {(None,) * 4}
    assert wires.received(Ping) == [Ping(False)]


def test_losses_have_the_share_that_was_asked_for(wires):
    wires.inject(packet_loss=0.3, frame_loss=0.2)
    wires.run(5.0, encode_drive(0.0, 0.0))
    assert len(wires.received(Telemetry)) / 1250 == pytest.approx(0.7, abs=0.05)
    assert wires.lab.car.commands / 500 == pytest.approx(0.7, abs=0.07)
    assert len(wires.frames) / 500 == pytest.approx(0.8, abs=0.06)


def test_a_restarted_car_is_silent_for_a_while_and_comes_back_on_another_port(wires):
    wires.inject(car_restart=True)
    wires.run(0.4)
    assert wires.datagrams == []
    wires.run(0.4)
    assert len({sender for _, sender in wires.datagrams} - {wires.car}) == 1


def test_a_jump_and_a_flip_last_one_frame(wires):
    wires.inject(jump=0.3, flip=True)
    wires.run(0.1)
    (odd,) = wires.frames[np.abs(wires.frames[:, 1:] - START).max(axis=1) > 1e-6]
    assert np.abs(odd[1:]) == pytest.approx((0.15, 0.75, math.pi))


def test_occlusions_last_as_long_as_asked(wires):
    wires.inject(occlusion=0.25)
    wires.run(1.0)
    assert np.isnan(wires.frames[:, 1]).sum() == pytest.approx(25, abs=1)
    wires.inject(occlusion_rate=5.0, occlusion_length=0.05)
    wires.run(10.0)
    assert np.isnan(wires.frames[:, 1]).mean() == pytest.approx(0.2, abs=0.07)


def test_a_silent_qtm_ends_in_a_burst_and_a_restarted_one_counts_from_zero(wires):
    wires.inject(qtm="silent")
    wires.run(0.5)
    assert len(wires.frames) == 0
    wires.inject()
    wires.run(0.01)
    assert len(wires.frames) == 51
    wires.inject(qtm_restart=True)
    wires.run(0.05)
    assert wires.frames[0, 0] == 0.01


def test_the_seed_fixes_the_noise_and_the_noise_has_its_size(wire_up):
    def noise(seed):
        wires = wire_up(seed=seed, position_noise=0.002, yaw_noise=0.01)
        wires.run(3.0)
        return wires.frames[:, 1:] - START

    first = noise(1)
    assert first.std(axis=0) == pytest.approx((0.002, 0.002, 0.01), rel=0.15)
    assert np.array_equal(first, noise(1))
    assert not np.array_equal(first, noise(2))


def test_the_markers_and_the_track_lie_where_they_are_told_to(wire_up):
    wires = wire_up(track_pose=(1.0, 2.0, math.pi / 2), marker_offset=(0.1, 0.0, math.pi / 2))
    # The car is at (2.05, 2.15), heading along y. Its body heads along x, 0.1 m short of it.
    assert wires.frames[-1, 1:] == pytest.approx((1.95, 2.15, 0.0), abs=1e-6)

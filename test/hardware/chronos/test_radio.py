"""The radio link over real sockets."""

import contextlib
import math
import random
import time

import pytest
from scripted_lab import (
    CAR_STATE,
    CAR_STATE_2023,
    CONTROL_INPUT,
    LOOPBACK,
    PING_FALSE,
    PING_TRUE,
    TIMESTAMP,
    ScriptedCar,
    car_state,
    eventually,
)

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.hardware.chronos import Packet, Telemetry
from sqp_lpv_mpc_ros.hardware.chronos.battery import Battery
from sqp_lpv_mpc_ros.hardware.chronos.datagrams import DatagramSocket
from sqp_lpv_mpc_ros.hardware.chronos.radio import Radio, RadioCounts
from sqp_lpv_mpc_ros.hardware.settings import CarInterfaceSettings

OTHER_HOST = "127.0.0.2"


@pytest.fixture
def radio():
    with contextlib.closing(Radio((LOOPBACK, 0))) as radio:
        yield radio


@pytest.fixture
def new_car(radio):
    with contextlib.ExitStack() as stack:
        yield lambda host=LOOPBACK, to=radio: stack.enter_context(
            contextlib.closing(ScriptedCar(to.address[1], host))
        )


def deliver(car, radio, *datagrams):
    """Send, and return the readings once the radio has counted every datagram."""
    expected = sum(vars(radio.counts).values()) + len(datagrams)
    readings = []
    for datagram in datagrams:
        car.send(datagram)
    eventually(
        lambda: readings.extend(radio.receive()) or sum(vars(radio.counts).values()) == expected
    )
    return readings


@pytest.mark.parametrize("first", [PING_FALSE, CAR_STATE_2023, CAR_STATE], ids=len)
def test_any_valid_packet_connects_and_nothing_is_sent_before(radio, new_car, first):
    car = new_car()
    radio.send(1.0, 0.0)
    deliver(car, radio, first)
    radio.send(0.5, -0.25)
    assert eventually(car.received) == [CONTROL_INPUT]


def test_only_a_true_ping_is_answered(radio, new_car):
    car = new_car()
    deliver(car, radio, PING_FALSE, PING_TRUE)
    radio.send(0.5, -0.25)
    eventually(car.setpoints)
    assert car.received() == [PING_FALSE, CONTROL_INPUT]


def test_bad_datagrams_are_counted_and_connect_nobody(radio, new_car):
    bad = [b"", b"hello", CAR_STATE[:40], car_state(yaw_rate=math.nan), CONTROL_INPUT]
    assert deliver(new_car(), radio, *bad, CAR_STATE * 6, bytes(60_000)) == []
    assert radio.counts == RadioCounts(malformed=5, oversized=2)
    assert radio.car is None


@pytest.mark.parametrize("host", [LOOPBACK, OTHER_HOST])
def test_another_address_neither_feeds_nor_redirects_even_a_silent_link(radio, new_car, host):
    car, other = new_car(), new_car(host)
    deliver(car, radio, CAR_STATE)
    assert deliver(other, radio, CAR_STATE, PING_TRUE) == []
    time.sleep(0.35)
    assert deliver(other, radio, CAR_STATE, PING_TRUE) == []
    radio.send(0.5, -0.25)
    assert eventually(car.received) == [CONTROL_INPUT]
    assert other.received() == []
    assert radio.counts == RadioCounts(accepted=1, foreign=4)


def test_a_restarted_car_is_followed_on_request_and_only_on_its_host(radio, new_car):
    car, stranger, restarted = new_car(), new_car(OTHER_HOST), new_car()
    deliver(restarted, radio, b"junk")
    heard = deliver(car, radio, CAR_STATE)[0].arrival
    deliver(restarted, radio, CAR_STATE)
    assert radio.follow_restart(heard + 0.1) is None  # the car itself is still there
    time.sleep(0.35)
    assert radio.follow_restart(time.monotonic()) is None  # both have gone silent
    now = time.monotonic()
    deliver(stranger, radio, CAR_STATE)
    assert radio.follow_restart(now) is None
    deliver(restarted, radio, CAR_STATE)
    assert radio.follow_restart(now) == pytest.approx(now, abs=5.0)
    assert radio.car == restarted.address
    assert deliver(car, radio, CAR_STATE) == []


@pytest.mark.parametrize(
    ("host", "gap", "throttle", "spoke_before", "followed"),
    [
        (LOOPBACK, 0.1, 0.5, False, True),
        (OTHER_HOST, 0.1, 0.5, False, False),
        (LOOPBACK, 0.004, 0.5, False, False),  # the car is still there
        (LOOPBACK, 2.0, 0.5, False, False),  # a restart, which needs `arm`
        (LOOPBACK, 0.1, 0.25, False, False),  # it echoes what we never sent
        (LOOPBACK, 0.1, 0.5, True, False),
    ],
)
def test_the_link_follows_the_car_to_a_new_port_and_nobody_else(
    radio, new_car, monkeypatch, host, gap, throttle, spoke_before, followed
):
    receive, arrival = DatagramSocket.receive, 0.0
    monkeypatch.setattr(
        DatagramSocket, "receive", lambda self: [d._replace(arrival=arrival) for d in receive(self)]
    )
    car, other = new_car(), new_car(host)
    deliver(car, radio, CAR_STATE)
    radio.send(throttle, 0.0)
    deliver(other, radio, *[CAR_STATE] * spoke_before)
    arrival = gap
    assert len(deliver(other, radio, PING_FALSE, CAR_STATE)) == followed
    assert radio.car == (other if followed else car).address


def test_a_named_car_keeps_out_one_that_sends_first(new_car):
    with contextlib.closing(Radio((LOOPBACK, 0), OTHER_HOST)) as radio:
        assert deliver(new_car(to=radio), radio, CAR_STATE) == []
        assert len(deliver(new_car(OTHER_HOST, radio), radio, CAR_STATE)) == 1


def test_nothing_out_of_range_is_sent(radio, new_car):
    car = new_car()
    deliver(car, radio, CAR_STATE)
    for setpoint in [(math.nan, 0.25), (0.5, math.inf), (7.0, 0.25), (-7.0, 0.25)]:
        radio.send(*setpoint)
    eventually(lambda: len(car.setpoints()) == 4)
    assert car.setpoints() == [(0.0, 0.0), (0.0, 0.0), (1.0, 0.25), (-1.0, 0.25)]


def test_a_datagram_read_late_keeps_its_arrival_time(radio, new_car):
    car = new_car()
    time.sleep(0.05)  # the kernel starts stamping a moment after it is asked to
    before = time.monotonic()
    car.send(CAR_STATE)
    after = time.monotonic()
    time.sleep(0.2)
    assert before - 0.01 < radio.receive()[0].arrival < after + 0.1


def test_the_cars_stamps_remove_jitter_however_wrong_its_clock_is(radio, new_car):
    car = new_car()
    later = CAR_STATE + Packet(timestamp=1_700_000_000_004_000).SerializeToString()
    (first,) = deliver(car, radio, CAR_STATE + TIMESTAMP)
    time.sleep(0.02)
    (second,) = deliver(car, radio, later)
    assert first.earliest_arrival == first.arrival
    assert second.earliest_arrival == pytest.approx(first.arrival + 0.004, abs=1e-5)


def test_the_link_outlives_seeded_noise(radio, new_car):
    car, rng = new_car(), random.Random(1)
    deliver(car, radio, PING_FALSE)
    for _ in range(50):
        noise = [rng.randbytes(rng.randrange(1000)) for _ in range(20)]
        assert len(deliver(car, radio, *noise, CAR_STATE)) == 1
    assert radio.counts.malformed + radio.counts.oversized == 1000


def test_a_port_in_use_is_named(radio):
    with pytest.raises(InputError, match=f"127.0.0.1:{radio.address[1]}: Address already in use"):
        Radio(radio.address)


def test_the_battery_warns_of_a_low_mean_and_not_of_a_dip():
    battery = Battery(4.4)
    for voltages, warning in [((5.0, 3.9, 5.0), ""), ((4.3, 4.1), "the battery is low: 4.20 V")]:
        for voltage in voltages:
            battery.add(Telemetry(0.0, voltage=voltage, current=-1.0))
        assert battery.read() == pytest.approx((sum(voltages) / len(voltages), -1.0))
        assert battery.warning == warning
    battery.add(Telemetry(0.0))
    assert battery.read() is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"address": "0.0.0.0", "auto_arm": True}, "auto_arm is for simulation"),
        ({"address": "lab-pc"}, "address must be an IPv4 address"),
        ({"car_address": "127.0.0"}, "car_address must be an IPv4 address"),
    ],
)
def test_wrong_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        CarInterfaceSettings(**changes)

"""The radio protocol against packets that protoc made from the car's own schemas."""

import math
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scripted_lab import (
    CAR_STATE,
    CAR_STATE_2023,
    CONTROL_INPUT,
    PING_FALSE,
    PING_TRUE,
    TIMESTAMP,
    car_state,
)

from sqp_lpv_mpc_ros.hardware.chronos import (
    Drive,
    Ping,
    Telemetry,
    decode,
    encode_drive,
    encode_ping,
)

REFERENCE = bytes.fromhex("520a0d0000003f65000080be")
# The wire has front right 1, front left 2, rear right 3, rear left 4.
TELEMETRY = Telemetry(1.5, (2.0, 1.0, 4.0, 3.0), 5.0, -0.5)
VECTORS = {
    PING_TRUE: Ping(True),
    PING_FALSE: Ping(False),
    REFERENCE: Drive(0.5, -0.25, needs_2024_firmware=True),
    REFERENCE + TIMESTAMP: Drive(0.5, -0.25, needs_2024_firmware=True),
    bytes.fromhex("520a0d000000006500000000"): Drive(0.0, 0.0, needs_2024_firmware=True),
    CONTROL_INPUT: Drive(0.5, -0.25),
    CAR_STATE: TELEMETRY,
    CAR_STATE + TIMESTAMP: TELEMETRY._replace(stamp=1.7e9),
    CAR_STATE_2023: Telemetry(1.5),
}


@pytest.mark.parametrize("datagram", VECTORS, ids=range(len(VECTORS)))
def test_vectors_decode(datagram):
    assert decode(datagram) == VECTORS[datagram]


def test_vectors_encode_byte_for_byte():
    assert encode_ping(True) == PING_TRUE
    assert encode_ping(False) == PING_FALSE
    assert encode_drive(0.5, -0.25) == CONTROL_INPUT


def test_neutral_has_every_required_field():
    assert encode_drive(0.0, 0.0).hex() == "12110d0000000015000000001a050d00000000"


@given(st.floats(-1, 1, width=32), st.floats(-2, 2, width=32))
def test_any_set_point_lies_where_the_vector_has_it(throttle, steering):
    datagram = encode_drive(throttle, steering)
    assert struct.unpack("<3xfxf3xf", datagram) == (throttle, steering, steering)
    assert decode(datagram) == Drive(throttle, steering)


def test_fields_that_we_do_not_know_are_skipped():
    lighthouse_frame = bytes.fromhex("420c080110021803200428053006")
    contents = CAR_STATE[2:] + lighthouse_frame
    assert decode(bytes([0x1A, len(contents)]) + contents) == TELEMETRY


@pytest.mark.parametrize("field", ["yaw_rate", "voltage", "current"])
def test_impossible_numbers_are_refused(field):
    assert decode(car_state(**{field: 3.0})) not in (None, TELEMETRY)
    for value in (math.nan, math.inf, -math.inf, 3.4e38):
        assert decode(car_state(**{field: value})) is None


@pytest.mark.parametrize("value", [math.inf, math.nan, 3.4e38])
def test_a_wheel_that_has_not_pulsed_costs_only_its_own_value(value):
    telemetry = decode(car_state(wheel=value))
    assert telemetry.wheel_speeds == pytest.approx((2.0, math.nan, 4.0, 3.0), nan_ok=True)
    assert telemetry._replace(wheel_speeds=TELEMETRY.wheel_speeds) == TELEMETRY


@pytest.mark.parametrize(
    ("reading", "used"), [(4.1, True), (4.363, False), (-4.36, False), (6, True)]
)
def test_a_saturated_gyro_gives_no_yaw_rate(reading, used):
    assert math.isfinite(decode(car_state(yaw_rate=reading)).yaw_rate) == used


@pytest.mark.parametrize("datagram", [PING_TRUE, CONTROL_INPUT, CAR_STATE, CAR_STATE_2023], ids=len)
def test_every_truncation_is_refused(datagram):
    assert {decode(datagram[:size]) for size in range(len(datagram))} == {None}


def test_a_missing_required_field_is_refused():
    assert decode(b"\x1a\x2a" + CAR_STATE[2:44]) is None


def mutated(rng, datagram):
    data = bytearray(datagram)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(data) + 1)
        filler = rng.choice([rng.randbytes(4), b"\xff" * 10, rng.choice(list(VECTORS))])
        size = rng.choice([0, 1, 1, 4])
        data[start : start + size] = filler[: rng.choice([size, size, len(filler)])]
    return bytes(data)


@pytest.mark.slow
def test_fuzzing_finds_no_exception_and_no_impossible_number():
    rng = random.Random(0)
    accepted = 0
    for _ in range(30_000):
        noise = rng.randbytes(rng.randrange(510))
        for datagram in (noise, mutated(rng, rng.choice(list(VECTORS)))):
            contents = decode(datagram)
            accepted += contents is not None
            if isinstance(contents, Telemetry):
                numbers = [contents.yaw_rate, *(contents.wheel_speeds or ()), *contents[2:4]]
                known = [number for number in numbers if number and not math.isnan(number)]
                assert all(abs(number) < 1e6 for number in known), datagram.hex()
            elif isinstance(contents, Drive):
                assert abs(contents.throttle) + abs(contents.steering) < 2e6, datagram.hex()
    assert 1000 < accepted < 30_000  # the mutations reach past the parser


def test_deep_nesting_is_refused():
    assert decode(b"\x23" * 509) is None  # each byte opens a group

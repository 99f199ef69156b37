"""Stamps and repeats as the mocap drivers send them, against the true frames."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.hardware.bodies import RigidBody
from sqp_lpv_mpc_ros.hardware.driver_stream import RepeatFilter, StampReader

LATENCY, EPOCH = 0.005, 1.7e9  # s; our system time is the steady time plus EPOCH
FRAMES = np.arange(300) * 0.01
WAITS = np.where(np.arange(300) % 7 == 3, 0.004, 0.0)


def capture_times(stamps, arrivals):
    reader = StampReader(LATENCY)
    pairs = zip(stamps.tolist(), arrivals.tolist(), strict=True)
    return [reader.capture_time(stamp, EPOCH + now - stamp, now) for stamp, now in pairs]


@pytest.mark.parametrize(
    ("stamps", "delay"),
    [
        pytest.param(EPOCH + FRAMES, 0.04, id="capture"),
        pytest.param(EPOCH + FRAMES, 0.4, id="late, which must show"),
        pytest.param(EPOCH + FRAMES + LATENCY, LATENCY, id="arrival at the driver"),
        pytest.param(FRAMES + 12.0, LATENCY, id="the cameras' clock"),
        pytest.param(EPOCH + FRAMES + 0.3, LATENCY, id="a clock that is ahead"),
    ],
)
def test_stamps_become_capture_times(stamps, delay):
    assert capture_times(stamps, FRAMES + delay + WAITS) == pytest.approx(FRAMES, abs=1e-4)


def test_without_stamps_the_arrival_counts():
    assert capture_times(0 * FRAMES, FRAMES + LATENCY) == pytest.approx(FRAMES, abs=1e-9)


def test_a_clock_that_has_paused_is_followed_again():
    stamps = np.where(FRAMES < 0.5, FRAMES, FRAMES - 0.6)[(FRAMES < 0.5) | (FRAMES > 1.1)]
    frames = FRAMES[(FRAMES < 0.5) | (FRAMES > 1.1)]
    assert capture_times(stamps, frames + LATENCY)[-100:] == pytest.approx(frames[-100:], abs=1e-4)


def passed(times, place):
    repeats = RepeatFilter()
    bodies = (RigidBody.from_quaternion((place(t), 0, 0), (0, 0, 0, 1)) for t in times)
    return np.array([t for t, body in zip(times, bodies, strict=True) if repeats.is_new(t, body)])


@pytest.mark.parametrize(
    ("rate", "polled", "speed"), [(100, 250, 2), (10, 100, 2), (10, 100, 0.01)]
)
def test_each_frame_passes_once_however_often_it_is_sent(rate, polled, speed):
    times = (np.arange(3 * polled) + 0.25) / polled
    kept = passed(times, lambda t: speed * int(t * rate) / rate)
    assert [int(t * rate) for t in kept if t > 1] == list(range(rate, 3 * rate))


def test_a_frame_that_comes_twice_passes_once():
    assert passed(np.repeat(FRAMES, 2), lambda t: 0.01 * t) == pytest.approx(FRAMES)


def test_a_noiseless_parked_car_is_seen_but_one_that_freezes_at_speed_is_not():
    assert np.diff(passed(FRAMES, lambda t: 1.0)[2:]).max() < 0.021
    frozen = passed(FRAMES, lambda t: 2 * min(t, 1.0))
    assert not np.any((frozen > 1.001) & (frozen < 1.49))

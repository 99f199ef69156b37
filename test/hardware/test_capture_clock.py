"""Capture times from a device's stamps, against the true times."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.hardware.capture_clock import CaptureClock

LATENCY = 0.005


def errors(stamps, captured, extra_delays):
    clock = CaptureClock(LATENCY)
    arrivals = np.maximum.accumulate(captured + LATENCY + extra_delays)
    return np.array(list(map(clock.capture_time, stamps, arrivals))) - captured


@pytest.mark.parametrize("drift", [-1e-4, 0.0, 1e-4])
def test_jitter_and_drift_leave_under_a_millisecond_for_ten_minutes(drift):
    stamps = np.arange(60_000) * 0.01
    delays = np.random.default_rng(0).exponential(0.004, len(stamps))
    assert np.abs(errors(stamps, 5000 + stamps * (1 + drift), delays)[100:]).max() < 1e-3


def test_a_burst_after_a_stall_keeps_its_spacing():
    stamps, delays = np.arange(300) * 0.01, np.zeros(300)
    delays[100] = 1.0
    assert np.abs(errors(stamps, 5000 + stamps, delays)).max() < 1e-3


def test_a_growing_backlog_is_not_hidden():
    stamps = np.arange(1000) * 0.01
    assert np.abs(errors(stamps, 5000 + stamps, 0.05 * stamps)).max() < 3e-3


@pytest.mark.parametrize("stamps", [np.arange(200) % 100 * 0.01, np.zeros(200)])
def test_stamps_may_restart_or_stand_still(stamps):
    assert np.abs(errors(stamps, 5000 + np.arange(200) * 0.01, 0.0)).max() < 1e-6

"""Repairs the stamps of poses that were stamped on arrival.

Cameras run at a fixed rate, so uneven stamps are errors. At 3 m/s, 2 ms of jitter is 6 mm: ten
times the noise of the pose itself.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...arrays import Array

_WINDOW = 128  # intervals
_FIRST_REVIEW, _REVIEW_EVERY = 6, 32  # frames
_EVEN = 0.02  # the share of a period within which stamps count as capture times
_LONGEST_BURST = 0.12  # s; a longer interval is a hole
_GAIN = 0.04
_TRUSTED = 1e-4  # s; the timing noise left in even stamps
_UNKNOWN = 5e-3  # s; the timing noise assumed until the first review


def frame_period(intervals: Array) -> tuple[float, bool]:
    """The time between frames, and whether the stamps keep to it apart from missing frames."""
    median = float(np.median(intervals))
    if median > 0.0:
        frames = np.maximum(np.round(intervals / median), 1.0)
        if np.mean(np.abs(intervals / median - frames) < _EVEN) > 0.75:
            return median, True
        if np.mean(intervals < 0.3 * median) < 0.05 and np.quantile(intervals, 0.8) < 2 * median:
            # Jitter without bursts. An interval that no short one makes up for lost a frame.
            pairs = np.append(intervals[:-1] + intervals[1:], 0.0) / median
            frames = np.maximum(np.minimum(frames, np.round(pairs) - 1), 1.0)
            return float(intervals.sum() / frames.sum()), False
    kept = intervals[intervals < max(_LONGEST_BURST, 3 * median)]
    return (float(kept.mean()) if kept.size else median), False


class FrameClock:
    """Gives each frame its likely capture time. Even stamps pass unchanged."""

    def __init__(self) -> None:
        self.timing_noise = _UNKNOWN  # s; of the times that `capture_time` returns
        self._intervals: deque[float] = deque(maxlen=_WINDOW)
        self._stamp = self._time = -math.inf
        self._period, self._even = 0.0, True
        self._jitter = 0.0
        self._frames = 0

    @property
    def patience(self) -> float:
        """How long after one frame the next is overdue."""
        return max(0.03, 2.5 * self._period + self._jitter)

    def capture_time(self, stamp: float) -> float:
        """The time of the next frame. Stamps must not decrease, and the times do not either."""
        if self._frames:
            self._intervals.append(stamp - self._stamp)
        self._stamp = stamp
        self._frames += 1
        young = _FIRST_REVIEW <= self._frames < _REVIEW_EVERY and self._frames % 2 == 0
        if young or self._frames % _REVIEW_EVERY == 0:
            self._review()
        self._time = max(self._time, stamp if self._even else self._smoothed(stamp))
        return self._time

    def _review(self) -> None:
        intervals = np.array(self._intervals)
        self._period, self._even = frame_period(intervals)
        self._even = self._even or self._period <= 0.0
        self._jitter = float(np.quantile(np.abs(intervals - self._period), 0.9))
        if self._even:
            self.timing_noise = _TRUSTED
        else:
            self.timing_noise = _TRUSTED + self._jitter * max(0.1, 8 / self._frames)

    def _smoothed(self, stamp: float) -> float:
        expected = self._time + self._period
        error = stamp - expected
        if error > max(0.7 * self._period, 1.5 * self._jitter):
            expected += round(error / self._period) * self._period
        elif error < -max(0.7 * self._period, 1.5 * self._jitter):
            return stamp
        return expected + max(_GAIN, 2 / self._frames) * (stamp - expected)

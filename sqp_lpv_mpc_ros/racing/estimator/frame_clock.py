"""Repairs the stamps of poses that were stamped on arrival.

Cameras run at a fixed rate, so uneven stamps are errors. At 3 m/s, 2 ms of jitter is 6 mm: ten
times the noise of the pose itself.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...arrays import Array

_WINDOW = 128  # intervals that a review looks at
_FIRST_REVIEW, _REVIEW_EVERY = 6, 32  # frames
_MEMORY = 400  # frames that the line through the stamps is fitted to
_EVEN = 0.02  # the share of a period within which stamps count as capture times
_LONGEST_BURST = 0.12  # s; a longer interval is a hole
_TRUSTED = 1e-4  # s; the timing noise left in even stamps
_UNKNOWN = 5e-3  # s; the timing noise assumed until the first review


def _frame_period(intervals: Array) -> tuple[float, bool]:
    """The time between frames, and whether the stamps keep to it apart from missing frames."""
    median = float(np.median(intervals))
    kept = intervals[intervals <= max(_LONGEST_BURST, 3 * median)]
    # Within a burst stamps are even too, but far closer than on average.
    if median > 0.4 * kept.mean():
        frames = np.maximum(np.round(intervals / median), 1.0)
        if np.mean(np.abs(intervals / median - frames) < _EVEN) > 0.75:
            return median, True
    # The slope of a line through the stamps, which a burst at either end hardly moves.
    weights = np.arange(1, kept.size + 1) * np.arange(kept.size, 0.0, -1)
    period = float(kept.dot(weights) / weights.sum())
    return period, period <= 0.0


class FrameClock:
    """Gives each frame its likely capture time. Even stamps pass unchanged."""

    def __init__(self, fixed_rate: bool) -> None:
        self._fixed_rate = fixed_rate
        self._intervals: deque[float] = deque(maxlen=_WINDOW)
        self._stamp = self._time = -math.inf
        self._period, self._even, self._jitter = 0.0, True, 0.0
        self._frames = self._fitted = 0

    @property
    def patience(self) -> float:
        """How long after one frame the next is overdue."""
        return max(0.03, 2.5 * self._period + self._jitter)

    def capture_time(self, stamp: float, travel_time: float) -> tuple[float, float]:
        """The next frame's time and that time's noise. Stamps must not decrease; times do not.

        `travel_time` is how long the car needed from the last pose to this one, or NaN. It tells a
        late frame from one that follows a lost frame.
        """
        interval, self._stamp = stamp - self._stamp, stamp
        if self._frames:
            self._intervals.append(interval)
        self._frames += 1
        young = _FIRST_REVIEW <= self._frames < _REVIEW_EVERY and self._frames % 2 == 0
        if young or self._frames % _REVIEW_EVERY == 0:
            self._review()
        if not self._even:
            self._time = max(self._time, self._on_line(stamp, travel_time))
            return self._time, _TRUSTED + self._jitter * max(0.05, 8 / self._fitted)
        self._time = max(self._time, stamp)
        if self._fixed_rate and self._frames < _FIRST_REVIEW:
            return self._time, _UNKNOWN
        crowded = self._fixed_rate and interval < 0.5 * self._period
        return self._time, _LONGEST_BURST if crowded else _TRUSTED

    def _review(self) -> None:
        intervals = np.array(self._intervals)
        period, even = _frame_period(intervals)
        self._jitter = float(np.quantile(np.abs(intervals - period), 0.9))
        following = not self._even and self._frames > _REVIEW_EVERY
        if even or not following or abs(period - self._period) > 0.3 * period:
            self._period, self._fitted = period, min(self._frames, _REVIEW_EVERY)
        self._even = even or not self._fixed_rate

    def _on_line(self, stamp: float, travel_time: float) -> float:
        """One step of a recursive least-squares line through the stamps."""
        period = self._period
        expected = self._time + period
        if stamp - expected > 0.5 * period:
            lost = self._lost_frames(stamp - expected, travel_time - period)
            expected += lost * period
        error, count = stamp - expected, self._fitted
        if abs(error) > period + 3 * self._jitter + (_LONGEST_BURST if error > 0 else 0.0):
            return stamp
        self._fitted = min(count + 1, _MEMORY)
        self._period = max(period + 6 * error / (count * (count + 1)), 0.5 * period)
        return expected + 4 * error / (count + 1)

    def _lost_frames(self, stamp_late: float, pose_ahead: float) -> int:
        most = round(stamp_late / self._period)
        if stamp_late < _LONGEST_BURST and math.isfinite(pose_ahead):
            return min(max(round(pose_ahead / self._period), 0), most)
        return most if stamp_late > 1.5 * self._jitter else 0

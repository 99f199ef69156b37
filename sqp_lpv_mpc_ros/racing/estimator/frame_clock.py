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
_DISTINCT = 0.25  # the share within which they still tell how many frames were lost
_LONGEST_BURST = 0.12  # s; a longer interval is a hole
_TRUSTED = 1e-4  # s; the timing noise left in even stamps
_FEWEST_TRAVELS = 4  # intervals of a moving car that can show uneven stamps to be true
_UNKNOWN = 5e-3  # s; the timing noise assumed until the first review


def _rhythm(intervals: Array) -> tuple[float, float]:
    """The time between frames, and how far nine in ten stamps stray from it."""
    median = float(np.median(intervals))
    kept = intervals[intervals <= max(_LONGEST_BURST, 3 * median)]
    # Within a burst stamps are regular too, but far closer than on average.
    if median > 0.4 * kept.mean():
        frames = np.maximum(np.round(intervals / median), 1.0)
        strays = np.abs(intervals / median - frames)
        if np.mean(strays < _EVEN) > 0.75:
            return median, 0.0
        if np.mean(strays < _DISTINCT) > 0.75:
            period = float(np.mean(intervals[frames == 1.0]))
            return period, float(np.quantile(strays, 0.9)) * period
    # The slope of a line through the stamps, which a burst at either end hardly moves.
    weights = np.arange(1, kept.size + 1) * np.arange(kept.size, 0.0, -1)
    period = float(kept.dot(weights) / weights.sum())
    lateness = np.cumsum(kept - period)
    return period, float(np.quantile(np.abs(lateness - lateness.mean()), 0.9))


def _path_follows_stamps(travels: Array, period: float) -> bool:
    """Whether rows of (interval, travel time) fit the stamps far better than a fixed rate."""
    intervals, travel_times = travels.T
    at_fixed_rate = period * np.maximum(np.round(travel_times / period), 1.0)
    misfits = np.abs(travel_times - (intervals, at_fixed_rate)).mean(axis=1)
    return bool(misfits[0] < 0.5 * misfits[1])


class FrameClock:
    """Gives each frame its likely capture time.

    Even stamps pass unchanged. So do uneven ones that the car's path bears out, as when 60 of 100
    frames are sent.
    """

    def __init__(self, fixed_rate: bool) -> None:
        self._fixed_rate = fixed_rate
        self._intervals: deque[float] = deque(maxlen=_WINDOW)
        self._stamp = self._time = -math.inf
        self._period, self._even, self._jitter = 0.0, True, 0.0
        self._frames = self._fitted = 0
        self._travels: deque[tuple[float, float]] = deque(maxlen=_REVIEW_EVERY)
        self._borne_out = False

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
            if interval < _LONGEST_BURST and travel_time < _LONGEST_BURST:
                self._travels.append((interval, travel_time))
        self._frames += 1
        young = _FIRST_REVIEW <= self._frames < _REVIEW_EVERY and self._frames % 2 == 0
        if young or self._frames % _REVIEW_EVERY == 0:
            self._review()
        if self._borne_out:
            self._time = max(self._time, stamp)
            return self._time, _TRUSTED
        if not self._even:
            self._time = max(self._time, self._on_line(stamp, travel_time))
            return self._time, _TRUSTED + self._jitter * max(0.05, 8 / self._fitted)
        crowded = interval < 0.5 * self._period
        held_up = 0.0 < 1.5 * self._period < interval and _falls_short(travel_time, interval)
        if self._fixed_rate and (crowded or held_up):  # a stall, and the burst that follows it
            frames = 1 if crowded else max(round(travel_time / self._period), 1)
            self._time = max(self._time, min(self._time + frames * self._period, stamp))
            known = self._time < stamp - 0.5 * self._period
            return self._time, self._period if known else _LONGEST_BURST
        self._time = max(self._time, stamp)
        young = self._fixed_rate and self._frames < _FIRST_REVIEW
        return self._time, _UNKNOWN if young else _TRUSTED

    def _review(self) -> None:
        intervals = np.array(self._intervals)
        period, self._jitter = _rhythm(intervals[-_REVIEW_EVERY:])
        if self._jitter or not period:  # even stamps need no longer look, and may have a new rate
            period, self._jitter = _rhythm(intervals)
        if period < _TRUSTED:  # no camera is that fast, so these frames are all one burst
            period = self._jitter = 0.0
        even = self._jitter == 0.0
        if even or len(self._travels) >= _FEWEST_TRAVELS:
            self._borne_out = not even and _path_follows_stamps(np.array(self._travels), period)
        following = not self._even and self._frames > _REVIEW_EVERY
        if even or not following or abs(period - self._period) > 0.3 * period:
            self._period, self._fitted = period, min(self._frames, _REVIEW_EVERY)
        self._even = even or not self._fixed_rate

    def _on_line(self, stamp: float, travel_time: float) -> float:
        """One step of a recursive least-squares line through the stamps."""
        period = self._period
        expected = self._time + period
        expected += period * self._lost_frames(stamp - expected, travel_time)
        error, count = stamp - expected, self._fitted
        if abs(error) > period + 3 * self._jitter + (_LONGEST_BURST if error > 0 else 0.0):
            return stamp
        self._fitted = min(count + 1, _MEMORY)
        self._period = max(period + 6 * error / (count * (count + 1)), 0.5 * period)
        return expected + 4 * error / (count + 1)

    def _lost_frames(self, stamp_late: float, travel_time: float) -> int:
        by_stamp = max(round(stamp_late / self._period), 0)
        if not (stamp_late < _LONGEST_BURST and math.isfinite(travel_time)):
            return by_stamp if stamp_late > 1.5 * self._jitter else 0
        by_path = max(round(travel_time / self._period) - 1, 0)
        # Under heavy jitter a stamp can hide one lost frame. A longer way is a wrong pose.
        hidden = (
            1.7 < travel_time / self._period - by_stamp < 2.5
            and self._jitter > _DISTINCT * self._period
        )
        held_up = _falls_short(travel_time, (by_stamp + 1) * self._period)
        return by_path if hidden or held_up else by_stamp


def _falls_short(travel_time: float, interval: float) -> bool:
    """Whether the car came clearly less far than it would in `interval`. Its speed is not exact."""
    return travel_time < 0.75 * interval

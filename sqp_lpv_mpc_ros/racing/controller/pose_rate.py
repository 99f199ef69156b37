"""Slows the car down where poses are rare."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from ..estimate import Estimate

_INTERVALS = 9  # enough that an occlusion or two leave the median alone


class PoseRate:
    """The usual interval T between poses, and the speed that it allows.

    Between two poses only the model knows where the car is, and a lost mocap shows only after a
    few intervals. So the speed is kept within v = travel / T. A pose that only one tick saw counts
    as an interval of 0, since ticks cannot tell how much quicker than themselves the poses are.
    """

    def __init__(self, snapshot: Sequence[float] = (0.0, 0)) -> None:
        self._stamp, self._repeats, *intervals = map(float, snapshot)
        self._intervals = deque(intervals, maxlen=_INTERVALS)

    def hear(self, estimate: Estimate | None) -> None:
        """Take a tick's estimate."""
        if estimate is None or not math.isfinite(estimate.pose_stamp):
            return
        if estimate.pose_stamp == self._stamp:
            self._repeats += 1
        else:
            self._intervals.append(estimate.pose_stamp - self._stamp if self._repeats else 0.0)
            self._stamp, self._repeats = estimate.pose_stamp, 0

    def speed_limit(self, travel: float) -> float:
        """In m/s, for at most `travel` metres between two poses. With 0 there is no limit."""
        count = len(self._intervals)
        usual = sorted(self._intervals)[(count - 1) // 2] if count > 2 else 0.0
        return travel / usual if travel and usual > 0 else math.inf

    def snapshot(self) -> list[float]:
        """What the constructor takes to go on from here."""
        return [self._stamp, self._repeats, *self._intervals]

"""Between the steady clock, which the links keep time by, and the system clock of the stamps."""

from __future__ import annotations

import time

_UNINTERRUPTED = 1e-4  # s
_ATTEMPTS = 5


def system_time(steady: float) -> float:
    """The `time.time` of a moment given by `time.monotonic`."""
    return steady + _offset()


def steady_time(system: float) -> float:
    """The `time.monotonic` of a moment given by `time.time`."""
    return system - _offset()


def _offset() -> float:
    # Losing the processor between the two clocks would shift a stamp by milliseconds.
    for _ in range(_ATTEMPTS):
        before, system, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < _UNINTERRUPTED:
            break
    return system - (before + after) / 2

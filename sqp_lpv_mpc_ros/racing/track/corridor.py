"""The room to plan in, which is less than the track's width inside very tight corners.

Beyond a corner's centre, progress runs backwards, and a contouring controller loses its way.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array

_SHARE_OF_RADIUS = 0.9
_LEAST_SHARE_OF_ROOM = 0.6  # a kink in the centre line must not close the track
_TAPER = 0.2  # metres of room for each metre of progress


def narrowed(room: Array, curvature: Array, step: float) -> Array:
    """`room` on one side, cut back gradually where `curvature` towards that side is too great."""
    allowed = _SHARE_OF_RADIUS / np.maximum(curvature, 1e-12)
    cut = np.clip(room - allowed, 0.0, (1 - _LEAST_SHARE_OF_ROOM) * room)
    # Three laps in a row let a taper run across the finish line.
    cuts = np.tile(cut, 3)
    ramp = _TAPER * step * np.arange(len(cuts))
    after = np.maximum.accumulate(cuts + ramp) - ramp
    before = np.maximum.accumulate((cuts - ramp)[::-1])[::-1] + ramp
    tapered = np.maximum(after, before)[len(cut) : 2 * len(cut)]
    return np.maximum(room - tapered, _LEAST_SHARE_OF_ROOM * room)

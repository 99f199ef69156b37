"""Removes the loop that a border makes inside a corner tighter than its distance."""

from __future__ import annotations

import numpy as np

from ...arrays import Array


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def without_loops(border: Array, heading: Array, window: int) -> Array:
    """`border`, with each loop's points moved to where the loop closes.

    A loop shows where the border runs against `heading`, and closes within `window` rows of that.
    """
    border, size = border.copy(), len(border)
    steps = np.roll(border, -1, axis=0) - border
    backwards = steps[:, 0] * np.cos(heading) + steps[:, 1] * np.sin(heading) < 0
    window = min(window, size // 4)
    for start in np.flatnonzero(backwards & ~np.roll(backwards, 1)):
        rows = np.arange(start - window, start + window + 1) % size
        points = border[rows]
        edges = np.diff(points, axis=0)
        before, after = edges[:window, None], edges[None, window:]
        between = points[None, window:-1] - points[:window, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            on_before = _cross(between, after) / _cross(before, after)
            on_after = _cross(between, before) / _cross(before, after)
        crossings = np.argwhere((abs(on_before - 0.5) <= 0.5) & (abs(on_after - 0.5) <= 0.5))
        if len(crossings):
            first, last = crossings[0]
            corner = points[first] + on_before[first, last] * edges[first]
            border[rows[first + 1 : window + last + 1]] = corner
    return border

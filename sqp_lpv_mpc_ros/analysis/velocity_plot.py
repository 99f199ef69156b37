"""Draws estimated velocities over the offline ones."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..racing.estimate import Quality
from .logs import Estimates

_LABELS = ("vx (m/s)", "vy (m/s)", "yaw rate (rad/s)")
_MOST_POINTS = 50_000


def figure(title: str, estimates: Estimates, reference: Array) -> Figure:
    """One plot for each velocity, with a gap wherever the car was lost."""
    rows = slice(None, None, 1 + len(reference) // _MOST_POINTS)
    time, quality = estimates.time[rows] - estimates.time[0], estimates.quality[rows]
    velocities = np.where(quality[:, None] == Quality.LOST, np.nan, estimates.motion[rows, 3:])
    coasting = quality == Quality.COASTING
    drawing = Figure(figsize=(10.0, 7.0), layout="constrained")
    plots = drawing.subplots(len(_LABELS), sharex=True)
    for axes, label, ours, offline in zip(
        plots, _LABELS, velocities.T, reference[rows].T, strict=True
    ):
        axes.plot(time, offline, color="#c3c8cf", linewidth=3.0, label="offline")
        axes.plot(time, ours, color="#1c5fa8", linewidth=0.8, label="estimate")
        axes.plot(time[coasting], ours[coasting], ".", color="#d9480f", ms=3, label="coasting")
        axes.set_ylabel(label)
    plots[0].set_title(title, parse_math=False, loc="left")
    plots[0].legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), ncols=3, frameon=False)
    plots[-1].set_xlabel("time (s)")
    return drawing

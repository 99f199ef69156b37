"""The report's part on traffic: all cars' paths, what was done about each, and the standings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..plotting import draw_track
from .drive import Drive
from .panels import ALARM, INK, MUTED, add_legend, grid
from .tables import Table
from .traffic_log import DECISIONS

_COLOURS = dict(zip(DECISIONS, ("#2f9e44", "#1971c2", "#f08c00"), strict=True))
_LABELS = dict(zip(DECISIONS, ("passing left", "passing right", "trailing"), strict=True))


def figure(drives: Sequence[Drive]) -> Figure | None:
    """The map with every car and obstacle, and below it the decisions over time."""
    if not any(drive.traffic for drive in drives):
        return None
    picture, columns = grid(drives, 2, 3.2, height_ratios=(3, 1))
    for drive, (above, below) in zip(drives, columns, strict=True):
        if drive.track:
            draw_track(above, drive.track)
        x, y = drive.series["x"], drive.series["y"]
        above.plot(x, y, color=INK, linewidth=0.8, zorder=4, label="our car")
        above.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
        below.set(xlabel="time (s)", xlim=(0.0, max(drive.series["t"][-1], 0.1)), yticks=[])
        if not (log := drive.traffic):
            continue
        for path in log.paths.values():
            style = {"color": MUTED, "linewidth": 0.8, "label": "opponent"}
            above.plot(*np.reshape(path, (-1, 2)).T, zorder=3, **style)
        for forecast in log.forecasts:
            above.plot(*forecast, ":", color="#9c36b5", zorder=5, label="forecast at an overtake")
        for east, north, radius in log.obstacles:
            above.add_patch(
                Circle((east, north), radius, color="#e8590c", zorder=5, label="obstacle")
            )
        for times, marker, colour, label in (
            (log.overtakes, "o", "#2f9e44", "overtake"),
            (log.collisions, "X", ALARM, "collision"),
        ):
            if at := [drive.sample_at(time - log.start) for time in times]:
                above.plot(x[at], y[at], marker, color=colour, zorder=6, label=label)
        for row, spans in enumerate(log.decisions.values()):
            for decision, colour in _COLOURS.items():
                if own := [(a - log.start, b - a) for a, b, what in spans if what == decision]:
                    below.broken_barh(own, (row - 0.3, 0.6), color=colour, label=_LABELS[decision])
        below.set_yticks(range(len(log.decisions)), list(log.decisions), parse_math=False)
    return add_legend(picture)


def standings(drives: Sequence[Drive]) -> Table:
    """The order at the end of each run, with our car's overtakes and collisions."""
    rows = [
        (
            *(drive.name, place, name or "our car", laps),
            *((None, None) if name else (len(log.overtakes), len(log.collisions))),
        )
        for drive in drives
        if (log := drive.traffic)
        for place, (name, laps) in enumerate(log.standings, start=1)
    ]
    return Table(("Run", "Place", "Car", "Laps", "Overtakes", "Collisions"), list(rows))

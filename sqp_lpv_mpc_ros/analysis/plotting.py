"""Drawing tracks and driven lines. Figures are made without pyplot, so they need no display."""

from __future__ import annotations

import io
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError
from ..files.atomic import write_atomically
from ..racing.track import Track

_ROAD, _WALL, _MARKING, _NARROWED = "#eceef1", "#30343b", "#9aa1ab", "#d9480f"
_MAX_OUTLINE_POINTS = 4000
_PICTURE_FORMATS = ("png", "pdf", "svg")
_DOTS_PER_INCH = 150


def track_figure(title: str) -> tuple[Figure, Axes]:
    """A figure with one plot. The title is shown as it is, never as mathematics."""
    figure = Figure(figsize=(7.0, 6.0), layout="constrained")
    axes = figure.add_subplot()
    axes.set_title(title, parse_math=False)
    return figure, axes


def draw_track(axes: Axes, track: Track) -> None:
    """Draw the road, its borders, the finish line and the direction of travel, to scale."""
    left, right = track.borders(_MAX_OUTLINE_POINTS)
    road = np.vstack([left, right[::-1]])
    axes.add_collection(PolyCollection([road], facecolor=_ROAD, edgecolor="none", zorder=0))
    for border in (left, right):
        axes.plot(*border.T, color=_WALL, linewidth=1.0, zorder=1)
    axes.plot(*np.array([left[0], right[0]]).T, color=_WALL, linewidth=2.0, zorder=1)
    x, y, yaw = track.start_pose
    size = max(0.6 * track.min_width, 0.04 * np.ptp(road, axis=0).max())
    tip = (x + size * np.cos(yaw), y + size * np.sin(yaw))
    axes.annotate("", tip, (x, y), arrowprops={"arrowstyle": "-|>", "color": _WALL}, zorder=1)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def draw_corridor(axes: Axes, track: Track) -> None:
    """Draw the centre line, and the corridor wherever a tight corner narrows it."""
    progress, *cuts = track.narrowing()
    centre = track.sample(progress)
    points = np.column_stack([centre.x, centre.y])
    normal = np.column_stack([-np.sin(centre.heading), np.cos(centre.heading)])
    axes.plot(*points.T, color=_MARKING, linewidth=0.8, linestyle="--", label="centre line")
    edges = np.vstack(
        [points + normal * centre.left[:, None], points - normal * centre.right[:, None]]
    )
    unchanged = np.concatenate(cuts) == 0
    if not unchanged.all():
        edges[unchanged] = edges[len(points) - 1] = np.nan
        axes.plot(*edges.T, color=_NARROWED, linewidth=1.2, label="narrowed corridor")


def draw_speed_line(
    axes: Axes,
    x: Array,
    y: Array,
    speed: Array,
    *,
    speed_range: tuple[float, float] | None = None,
    colour_bar: bool = True,
) -> LineCollection:
    """Draw a line coloured by speed. A NaN in `x` or `y` leaves a gap."""
    points = np.column_stack([x, y])
    pieces = list(np.stack([points[:-1], points[1:]], axis=1))
    line = LineCollection(pieces, cmap="viridis", linewidth=2.0, capstyle="round", zorder=3)
    line.set_array((speed[:-1] + speed[1:]) / 2)
    if speed_range:
        line.set_clim(*speed_range)
    axes.add_collection(line)
    axes.autoscale_view()
    if colour_bar:
        beside = axes.inset_axes((1.03, 0.0, 0.035, 1.0))
        axes.figure.colorbar(line, cax=beside, label="speed (m/s)")
    return line


def picture_format(path: Path) -> str:
    """The format that a picture's file name asks for."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _PICTURE_FORMATS:
        raise InputError(f"{path}: a picture's name must end in .{', .'.join(_PICTURE_FORMATS)}")
    return suffix


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure as PNG, PDF or SVG, as its name says."""
    picture = io.BytesIO()
    kind = picture_format(path)
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(picture, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    write_atomically(path, picture.getvalue())

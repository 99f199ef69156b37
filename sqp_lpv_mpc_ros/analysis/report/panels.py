"""Grids of plots with a column for each run, and curves over time in them."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...arrays import Array
from ..printing import PAGE_WIDTH
from .drive import Drive

INK, ALARM, ACCENT, MUTED = "#30343b", "#c92a2a", "#1c7ed6", "#868e96"
_ALGORITHM_COLOURS = {"sqp": "#0072b2", "lpv": "#e69f00", "gp_sqp": "#009e73", "gp_lpv": "#cc79a7"}
_NARROWEST_COLUMN = PAGE_WIDTH / 2
_BUCKETS = 2000
_HOLE = 5.0  # typical periods without a sample, across which no line is drawn


def colour_of(algorithm: str) -> str:
    """The colour that stands for an algorithm everywhere in the report."""
    return _ALGORITHM_COLOURS.get(algorithm, MUTED)


def grid(drives: Sequence[Drive], rows: int, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """A figure, and its axes by run and then by row. `height` is that of a row, in inches."""
    width = max(PAGE_WIDTH, _NARROWEST_COLUMN * len(drives))
    figure = Figure(figsize=(width, rows * height + 1.0), layout="constrained")
    columns = figure.subplots(rows, len(drives), squeeze=False, **sharing).T
    for drive, column in zip(drives, columns, strict=True):
        title = textwrap.wrap(drive.name, int(9 * width / len(drives)), max_lines=2)
        column[0].set_title("\n".join(title), parse_math=False)
    return figure, columns


def time_grid(
    drives: Sequence[Drive], labels: Sequence[str], height: float = 1.1
) -> tuple[Figure, Iterator[tuple[Drive, Any]]]:
    """A row for each label, over time, shaded by the algorithm that drove."""
    figure, columns = grid(drives, len(labels), height, sharex="col", sharey="row")
    for axes, label in zip(columns[0], labels, strict=True):
        axes.set_ylabel(label)
    for drive, column in zip(drives, columns, strict=True):
        column[-1].set(xlabel="time (s)", xlim=(0.0, max(drive.series["t"][-1], 0.1)))
        stints = drive.stints()
        for axes in column:
            axes.grid(color="#dee2e6", linewidth=0.5)
            axes.set_axisbelow(True)
            for algorithm, start, end in stints:
                colour = colour_of(algorithm)
                axes.axvspan(start, end, color=colour, alpha=0.13, linewidth=0, label=algorithm)
    return figure, zip(drives, columns, strict=True)


def add_legend(figure: Figure, columns: int = 6) -> Figure:
    """One legend for all plots, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        legend = figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def with_holes(times: Array, values: Array) -> Array:
    """`values` with NaN after each hole in `times`."""
    steps = np.diff(times, prepend=times[0])
    return np.where(steps > _HOLE * np.median(steps), np.nan, values) if len(times) > 2 else values


def extremes(times: Array, values: Array) -> tuple[Array, Array, Array]:
    """Times, with the lowest and highest value from each on: few enough to draw, no peak lost."""
    starts = np.arange(0, len(times), max(1, len(times) // _BUCKETS))
    values = with_holes(times, values)
    return times[starts], np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def curve(axes: Axes, drive: Drive, values: Array, colour: str = INK, label: str = "") -> None:
    """Draw a value over time."""
    times, low, high = extremes(drive.series["t"], values)
    zigzag = np.column_stack([low, high]).ravel()
    axes.plot(np.repeat(times, 2), zigzag, color=colour, linewidth=0.8, label=label)


def limit(axes: Axes, times: Sequence[float], values: Sequence[float], label: str) -> None:
    """Draw a bound that takes each value from its time on."""
    times, values = [*times, axes.get_xlim()[1]], [*values, values[-1]]
    axes.step(times, values, where="post", color=ALARM, linewidth=0.9, linestyle="--", label=label)

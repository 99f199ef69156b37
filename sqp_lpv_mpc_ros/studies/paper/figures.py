"""The paper's three figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...analysis.plotting import draw_track
from ...analysis.printing import COLUMN_WIDTH, PAGE_WIDTH, print_style
from ...analysis.raceline import RaceLine
from ...arrays import Array
from ...mpc import KktResiduals
from ...racing.track import Track

# SQP is wide and pale, so that LPV (4) shows on top of it.
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "#b8bcc2", "linewidth": 4.0},
    {"color": "#0072b2", "marker": "o"},
    {"color": "#e69f00", "marker": "s"},
    {"color": "#009e73", "marker": "^"},
    {"color": "#000000", "linestyle": "--", "linewidth": 1.2},
    {"color": "#d55e00", "marker": "v"},
    {"color": "#cc79a7", "linestyle": ":"},
)
_ROUNDING = 1e-16


class DrivenLine(NamedTuple):
    """A run's x and y at each tick and at each wall contact."""

    positions: Array
    first_lap_ticks: int
    contacts: Array
    finished: bool


@print_style()
def residuals(histories: Mapping[str, Array]) -> Figure:
    """Figure 1. Each history has a row of KKT residuals for each iteration."""
    figure = Figure(figsize=(PAGE_WIDTH, 3.8), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 1))
    for column, (axes, name) in enumerate(zip(panels.flat, KktResiduals._fields, strict=True)):
        for (label, history), style in zip(histories.items(), _STYLES, strict=True):
            values = np.maximum(history[:, column], _ROUNDING)
            axes.semilogy(1 + np.arange(len(values)), values, label=label, markersize=3, **style)
        axes.set_title(name, fontsize="medium")
    figure.supylabel("KKT residual", fontsize="medium")
    for axes in panels[-1]:
        axes.set_ylim(_ROUNDING / 10, max(1e-8, axes.get_ylim()[1]))
        axes.set_xlabel("iteration")
    return _with_legend(figure)


@print_style()
def iterations(counts: Mapping[str, Array]) -> Figure:
    """Figure 2."""
    figure = Figure(figsize=(COLUMN_WIDTH, 2.8), layout="constrained")
    axes = figure.add_subplot(xlabel="closed-loop step", ylabel="iterations")
    for (label, count), style in zip(counts.items(), _STYLES, strict=True):
        axes.plot(count, label=label, drawstyle="steps-mid", markersize=3, markevery=8, **style)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(bottom=0)
    return _with_legend(figure, 3)


@print_style()
def driven_lines(track: Track, optimum: RaceLine, lines: Mapping[str, DrivenLine]) -> Figure:
    """Figure 3. Consecutive pairs of lines share a column. † marks an unfinished run."""
    figure = Figure(figsize=(PAGE_WIDTH, 3.7), layout="constrained")
    panels = figure.subplots(2, len(lines) // 2, sharex=True, sharey=True)
    for axes, (label, line) in zip(panels.T.flat, lines.items(), strict=True):
        draw_track(axes, track)
        first, later = np.split(line.positions, [line.first_lap_ticks])
        axes.plot(*first.T, color="#f0b840", linewidth=1.8, label="first lap")
        axes.plot(*later.T, color="#0072b2", linewidth=0.7, label="later laps")
        axes.plot(optimum.x, optimum.y, "k:", linewidth=0.8, label="optimal line")
        axes.plot(*line.contacts.T, "x", color="#c1121f", markersize=5, label="wall contact")
        axes.set_title(label if line.finished else f"{label} †", fontsize="medium")
        axes.label_outer()
    return _with_legend(figure)


def _with_legend(figure: Figure, columns: int = 4) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False)
    return figure

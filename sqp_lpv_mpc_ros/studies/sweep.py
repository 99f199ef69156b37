"""Runs a sweep, and sums it up in a table and plots with 95 % confidence intervals."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from ..analysis.printing import COLUMN_WIDTH, print_style, series_style
from ..files.tables import write_csv
from .cluster import Workers
from .results import Column, Study, Table, mean_interval, share_interval
from .runs import Journal, as_text, is_clean
from .sweep_file import Sweep

_Row = dict[str, Any]
_MOST_SERIES, _MOST_NAMES = 6, 30
_DODGE = 0.015  # of an axis, between the error bars of two series
_COLUMNS = {
    "runs": Column("Runs"),
    "finished": Column("Finished"),
    "clean": Column("Clean"),
    "clean_low": Column("Clean share, from", ".2f"),
    "clean_high": Column("Clean share, to", ".2f"),
    "lap_time": Column("Lap (s)", ".3f"),
    "lap_time_low": Column("Lap, from", ".3f"),
    "lap_time_high": Column("Lap, to", ".3f"),
    "clearance": Column("Least clearance (m)", ".3f"),
}


def run_sweep(sweep: Sweep, journal: Journal, workers: Workers, path: Path) -> list[_Row]:
    """A row for each run, also written to `path`, which gets the finished runs in any case."""
    try:
        journal.complete(sweep.jobs, workers)
    finally:
        rows = [
            {"run": number, **sweep.shared, **own, "seed": job.seed, "laps": job.laps, **result}
            for number, (own, job) in enumerate(zip(sweep.combinations, sweep.jobs, strict=True), 1)
            if (result := journal.results.get(job.key))
        ]
        if rows:
            write_csv(path, list(rows[0]), (map(_cell, row.values()) for row in rows))
    return rows


def summarise(sweep: Sweep, rows: Sequence[_Row]) -> Study:
    """The runs that differ only in their seed form a group. Each axis gets a figure."""
    axes = [name for name, values in sweep.grid.items() if name != "seed" and len(values) > 1]
    groups = [
        {**dict(zip(axes, values, strict=True)), **_statistics(group)}
        for values, group in _grouped(rows, axes).items()
    ]
    table = Table(
        "summary",
        "Each combination over its seeds, with 95 % confidence intervals. A clean run finishes "
        "with no wall contact. The lap time is the mean of the finished runs.",
        [*map(Column, axes), *_COLUMNS.values()],
        [[*(as_text(g[name]) for name in axes), *(g[key] for key in _COLUMNS)] for g in groups],
    )
    figures = {}
    for name in axes:
        others = [other for other in axes if other != name]
        series = [other for other in others if len(sweep.grid[other]) <= _MOST_SERIES][:1]
        stem = "by_" + re.sub(r"\W", "_", name)
        figures[stem] = _figure(rows, name, sweep.grid[name], series)
    return Study("sweep", {"groups": groups}, [table], figures)


def _cell(value: object) -> object:
    return as_text(value) if isinstance(value, bool | list | tuple) else value


def _grouped(rows: Sequence[_Row], names: Sequence[str]) -> dict[tuple[Any, ...], list[_Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(_hashable(row[name]) for name in names)].append(row)
    return groups


def _hashable(value: Any) -> Any:
    return as_text(value) if isinstance(value, list | tuple) else value


def _statistics(rows: Sequence[_Row]) -> _Row:
    laps = [row["lap_time"] for row in rows if row["finished"]]
    clean = sum(map(is_clean, rows))
    values = (
        *(len(rows), len(laps), clean, *share_interval(clean, len(rows))[1:]),
        *(*mean_interval(laps), min(row["clearance"] for row in rows)),
    )
    return dict(zip(_COLUMNS, values, strict=True))


@print_style()
def _figure(rows: Sequence[_Row], name: str, values: Sequence[Any], series: list[str]) -> Figure:
    """Lap time and the share of clean runs along one axis, pooled over those that are not shown."""
    numeric = all(type(value) in (int, float) for value in values)
    values = sorted(values) if numeric else list(map(_hashable, values))
    places = np.array(values if numeric else range(len(values)), float)
    figure = Figure(figsize=(COLUMN_WIDTH, 3.4), layout="constrained")
    laps, shares = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    laps.set(ylabel="lap time (s)")
    shares.set(ylabel="share of clean runs", ylim=(-0.05, 1.05))
    shares.set_xlabel(name, parse_math=False)
    if not numeric:
        shares.set_xlim(-0.5, len(values) - 0.5)
        if len(values) <= _MOST_NAMES:
            labels = [as_text(value)[-24:] for value in values]
            tilt: Any = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 36 else {}
            shares.set_xticks(places, labels, parse_math=False, **tilt)
    elif places[0] > 0 and places[-1] >= 30 * places[0]:
        shares.set_xscale("log")
    lines = _grouped(rows, series)
    for index, (key, own) in enumerate(lines.items()):
        groups = _grouped(own, [name])
        points = [_statistics(groups[(value,)]) for value in values]
        for point in points:
            point["clean"] /= point["runs"]
        style = series_style(index) | ({} if numeric else {"linestyle": "none"})
        label = f"{series[0]}: {as_text(key[0])[-24:]}" if series else "all runs"
        shift = ScaledTranslation(
            (index - (len(lines) - 1) / 2) * _DODGE * COLUMN_WIDTH, 0, figure.dpi_scale_trans
        )
        for axes, kind in ((laps, "lap_time"), (shares, "clean")):
            mid, low, high = (
                np.array([point[kind + end] for point in points]) for end in ("", "_low", "_high")
            )
            bars = axes.errorbar(places, mid, (mid - low, high - mid), label=label, **style)
            for artist in bars.get_children():
                artist.set_transform(axes.transData + shift)
    if series:
        columns = 1 if len(label) > 22 else 2
        entries = laps.get_legend_handles_labels()
        legend = figure.legend(*entries, loc="outside upper center", ncols=columns, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure

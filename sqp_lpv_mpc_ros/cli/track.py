"""`track`: check, describe and plot a track."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..arrays import Array
from ..racing.track import Track, load_track
from .output import JsonFlag, emit

_DIRECTIONS = {1: "counter-clockwise", -1: "clockwise"}


def run(
    track: Annotated[
        str, typer.Argument(metavar="NAME|FILE", help="A shipped track's name, or a file.")
    ],
    width: Annotated[
        float | None, typer.Option(help="Width in metres after scaling, in place of the file's.")
    ] = None,
    scale: Annotated[float, typer.Option(help="Factor on the file's lengths.")] = 1.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the track, as PNG, PDF or SVG.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a track, and describe or plot what was understood."""
    loaded = load_track(track, width=width, scale=scale)
    facts = facts_of(loaded)
    if plot:
        draw(loaded, plot)
    emit({**facts, "plot": plot}, description(facts, plot), as_json=as_json)


def facts_of(track: Track) -> dict[str, Any]:
    """The figures of a track, by their JSON keys."""
    progress, cut_left, cut_right = track.narrowing()
    # Over half a width, since a fitted line overshoots briefly where a straight meets an arc.
    stretch = track.min_width / 2
    turns = track.sample(progress + stretch).heading - track.sample(progress).heading
    return {
        "name": track.name,
        "length": track.length,
        "min_width": track.min_width,
        "max_width": track.max_width,
        "direction": _DIRECTIONS.get(round(track.turning / math.tau), "crosses itself"),
        "min_radius": stretch / abs(turns).max(),
        "narrowed_length": track.length * np.mean(cut_left + cut_right > 0),
        "start": track.start_pose,
        "notes": track.notes,
    }


def description(facts: dict[str, Any], plot: Path | None) -> str:
    """Those figures as text."""
    widths = dict.fromkeys(f"{facts[key]:.3g}" for key in ("min_width", "max_width"))
    x, y, yaw = facts["start"]
    lines = [
        f"{facts['name']}: {facts['length']:.2f} m long, {' to '.join(widths)} m wide, "
        f"{facts['direction']}",
        f"starts at ({x:.3f}, {y:.3f}) m, heading {round(math.degrees(yaw))} degrees",
        f"the tightest corner has a radius of {facts['min_radius']:.3g} m",
        *facts["notes"],
    ]
    if facts["narrowed_length"]:
        lines.append(
            f"narrowed the corridor in tight corners, for {facts['narrowed_length']:.3g} m"
        )
    lines.append(f"drew it in {plot}" if plot else "add --plot FILE.png to see it")
    return "\n  ".join(lines)


def draw(track: Track, path: Path, laps: Sequence[Array] = ()) -> None:
    """Write a picture of the track, with the `laps` that it was recorded from."""
    from ..analysis import plotting

    figure, axes = plotting.track_figure(f"{track.name}, {track.length:.2f} m")
    plotting.draw_track(axes, track)
    plotting.draw_corridor(axes, track)
    for number, lap in enumerate(laps):
        label = None if number else "the car's path"
        axes.plot(*np.vstack((lap, lap[:1])).T, color="#1c7ed6", linewidth=0.9, label=label)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    plotting.save_figure(figure, path)

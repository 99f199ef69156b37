"""Puts the report together, and writes its files."""

from __future__ import annotations

import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from ...errors import Error
from ...files.atomic import write_atomically
from ...files.tables import write_csv
from ..printing import latex_table, print_style, write_numbers
from ..raceline import raceline
from . import comparison, figures, tables, traffic
from .drive import Drive, printable
from .page import Section, cell_text, page

_DOTS_PER_INCH = 200


class _Part(NamedTuple):
    name: str
    title: str
    caption: str = ""
    figure: Callable[[Sequence[Drive]], Figure | None] = lambda drives: None
    table: Callable[[Sequence[Drive]], tables.Table] | None = None


_PARTS = (
    _Part("summary", "Summary", table=tables.overview),
    _Part("line", "Driven line", figure=figures.line),
    _Part(
        "laps",
        "Laps",
        "The optimal lap is a flying lap of the controller's car model, within its first limits. "
        "A lap from standstill is slower.",
        figures.laps,
        tables.laps,
    ),
    _Part(
        "along_the_lap",
        "Along the lap",
        "Each run's best lap against the optimal line, or without one against the fastest lap. "
        "Time is lost where the top curve rises.",
        comparison.along_the_lap,
    ),
    _Part("sectors", "Time lost in each sector", table=comparison.time_lost),
    _Part(
        "algorithms",
        "Algorithms",
        "The paper's Table IV: means over the ticks that each algorithm drove. T_sol is "
        "preparation plus feedback, Cost is that of the first stage, and Safe means no contact.",
        table=tables.algorithms,
    ),
    _Part(
        "traffic",
        "Traffic",
        "Overtakes and collisions are judged from the estimate and the opponents' measured poses.",
        traffic.figure,
        traffic.standings,
    ),
    _Part("states", "States", figure=figures.states),
    _Part("inputs", "Inputs", figure=figures.inputs),
    _Part("solver", "Solver", figure=figures.solver),
    _Part(
        "prediction",
        "Prediction",
        "Errors over one period, against the next estimate. The GP predicts each error before it "
        "sees it, and its band includes the noise.",
        figures.prediction,
        tables.prediction,
    ),
    _Part("timeline", "Timeline", figure=figures.timeline, table=tables.events),
    _Part("settings", "Settings", "At the start of the recording.", table=tables.settings),
)
_OWN_FILE = re.compile(
    rf"({'|'.join(part.name for part in _PARTS)})\.(png|pdf|csv|tex)|series_\d+\.csv"
)


def add_optimal_line(drive: Drive, progress: Callable[[float], None]) -> None:
    """Give a drive with a track and limits its optimal line, or else a note that says why not."""
    if drive.track and drive.settings:
        try:
            drive.optimal = raceline(drive.track, drive.car, drive.settings[0][1], progress)
        except Error as error:
            drive.notes.append(printable(f"There is no optimal line: {error}"))


def write_report(
    drives: Sequence[Drive], path: Path, progress: Callable[[float], None]
) -> list[Path]:
    """Write the page to `path`, and the figures and tables into a folder beside it; list those."""
    folder = path.with_name(f"{path.stem}_files")
    written, sections = [], []
    for index, part in enumerate(_PARTS):
        figure, pictures = _drawn(part, drives)
        if figure and part.figure is comparison.along_the_lap:  # the others show the time series
            written.append(folder / f"{part.name}.csv")
            write_numbers(figure, written[-1])
        for suffix, picture in pictures.items():
            written.append(folder / f"{part.name}.{suffix}")
            write_atomically(written[-1], picture)
        table = part.table(drives) if part.table else None
        if table and table.rows:
            written.append(folder / f"{part.name}.csv")
            write_csv(written[-1], *table)
            written.append(folder / f"{part.name}.tex")
            texts = [list(map(cell_text, row)) for row in table.rows]
            write_atomically(written[-1], latex_table(part.title, table.header, texts).encode())
        else:
            table = None
        if pictures or table:
            sections.append(Section(*part[:3], pictures.get("png"), table))
        progress((index + 1) / (len(_PARTS) + 1))
    for number, drive in enumerate(drives, 1):
        written.append(folder / f"series_{number}.csv")
        write_csv(written[-1], [*drive.series, "algorithm"], _samples(drive))
    for file in folder.iterdir():  # figures of an earlier report would pass for this one's
        if _OWN_FILE.fullmatch(file.name) and file not in written:
            file.unlink()
    title = f"Report on {', '.join(drive.name for drive in drives)}"
    write_atomically(path, page(title, _notes(drives), sections).encode())
    return written


def _notes(drives: Sequence[Drive]) -> Iterator[str]:
    for note in dict.fromkeys(note for drive in drives for note in drive.notes):
        names = [drive.name for drive in drives if note in drive.notes]
        yield note if len(names) == len(drives) else f"{', '.join(names)}: {note}"


def _drawn(part: _Part, drives: Sequence[Drive]) -> tuple[Figure | None, dict[str, bytes]]:
    pictures = {}
    with print_style():
        if (figure := part.figure(drives)) is None:
            return None, {}
        for suffix in ("png", "pdf"):
            picture = io.BytesIO()
            figure.savefig(picture, format=suffix, dpi=_DOTS_PER_INCH)
            figure.set_layout_engine("none")  # finding the layout takes as long as drawing
            pictures[suffix] = picture.getvalue()
    return figure, pictures


def _samples(drive: Drive) -> Iterator[list[object]]:
    names = drive.algorithms or itertools.repeat("")
    for algorithm, *values in zip(names, *drive.series.values(), strict=False):
        yield [*(float(value) if math.isfinite(value) else None for value in values), algorithm]

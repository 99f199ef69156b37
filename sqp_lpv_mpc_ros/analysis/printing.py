"""Figures and tables fit for a journal: sizes, fonts, styles for greyscale, and their numbers."""

from __future__ import annotations

import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ..files.atomic import write_atomically
from ..files.tables import write_csv

COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16  # inches, as in the IEEE's two-column journals
_DOTS_PER_INCH = 200
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 8,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # TrueType; publishers refuse Matplotlib's default, Type 3
    "text.usetex": False,  # users' names must not reach LaTeX, whatever their matplotlibrc says
    "savefig.bbox": "standard",
}
_SERIES = (
    ("#000000", "-", "o"),
    ("#0072b2", "--", "s"),
    ("#e69f00", "-.", "^"),
    ("#009e73", ":", "D"),
    ("#d55e00", (0, (6, 1.5)), "v"),
    ("#cc79a7", (0, (3, 1, 1, 1, 1, 1)), "P"),
    ("#56b4e9", (0, (1, 2.5)), "X"),
    ("#777777", (0, (8, 2, 1, 2)), "*"),
)
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after \\ they would be its argument
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{EN DASH}": "--",
    "†": r"\dag{}",
    "±": r"$\pm$",
    "\n": " ",
    "\r": " ",
}
_LINE, _GAP, _NARROWEST = 140, 3, 9  # characters across the page, between columns, and in a title
_NUMBER = re.compile(r"-?\d[\d.]*(e[-+]?\d+)?|[-\N{EN DASH}]")


@contextlib.contextmanager
def print_style() -> Iterator[None]:
    """Within this, or a function that it decorates, figures get 8 pt text and embedded fonts."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def series_style(index: int) -> dict[str, Any]:
    """A colour, dash pattern and marker. The last two tell eight series apart in greyscale."""
    return dict(zip(("color", "linestyle", "marker"), _SERIES[index % len(_SERIES)], strict=True))


@print_style()
def save_for_print(figure: Figure, folder: Path, name: str) -> list[Path]:
    """Write a figure at its own size as PNG and PDF, and the numbers that it shows as CSV."""
    paths = [folder / f"{name}.{suffix}" for suffix in ("png", "pdf", "csv")]
    for path in paths[:2]:
        picture = io.BytesIO()
        figure.savefig(picture, format=path.suffix[1:], dpi=_DOTS_PER_INCH)
        figure.set_layout_engine("none")  # finding the layout takes as long as drawing
        write_atomically(path, picture.getvalue())
    write_numbers(figure, paths[2])
    return paths


def write_numbers(figure: Figure, path: Path) -> None:
    """Write the points of a figure's labelled lines as CSV."""
    write_csv(path, ("panel", "series", "x", "y", "low", "high"), _numbers(figure))


def _numbers(figure: Figure) -> Iterator[list[object]]:
    """Each point of each labelled line, with the ends of its error bar if it has one."""
    for number, axes in enumerate(figure.axes, start=1):
        panel = axes.get_title() or axes.get_ylabel() or number
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            drawn: Any = handle
            line, _, bars = drawn.lines if hasattr(drawn, "has_yerr") else (drawn, (), ())
            if not hasattr(line, "get_xydata"):
                continue
            points = np.asarray(line.get_xydata(), float)
            ends = [np.ravel(bar)[1::2] for bar in bars[0].get_segments()] if bars else []
            for index, point in enumerate(points):
                values = [*point, *(ends[index] if ends else ()), math.nan, math.nan][:4]
                yield [panel, label, *(float(v) if math.isfinite(v) else None for v in values)]


def latex_table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table that fits the page's width, for `booktabs` and `graphicx`. All text is escaped."""
    columns = list(zip(*rows, strict=True)) if rows else [("",)] * len(header)
    sides = ["r" if all(map(_NUMBER.fullmatch, cells)) else "l" for cells in columns]
    widths = [max(map(len, cells)) for cells in columns]
    natural = sum(map(max, widths, map(len, header))) + _GAP * len(header)
    titles = map(_stacked, header, sides, widths) if natural > _LINE else map(_escaped, header)
    lines = [
        *(r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{_escaped(caption)}}}"),
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        *(rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\toprule", _row(titles), r"\midrule"),
        *(_row(map(_escaped, cells)) for cells in rows),
        *(r"\bottomrule", r"\end{tabular}}", r"\end{table*}", ""),
    ]
    return "\n".join(lines)


def _escaped(text: str) -> str:
    plain = "".join(_LATEX.get(char, char if char.isprintable() else "?") for char in text)
    return re.sub(r"^-(?=\d)", "$-$", plain)


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _stacked(title: str, side: str, width: int) -> str:
    """A column's title on several lines, so that it is little wider than the cells."""
    lines = textwrap.wrap(title, max(width, _NARROWEST), break_long_words=False)
    if len(lines) < 2:
        return _escaped(title)
    text = r"\\".join(map(_escaped, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"

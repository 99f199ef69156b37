"""What a study gives, and how it is written out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ...analysis.plotting import save_figure
from ...files.atomic import write_atomically
from ...files.tables import write_csv

Cell = str | int | float | None


class Column(NamedTuple):
    """A column's title, and the format of its numbers in Markdown. CSV keeps every digit."""

    title: str
    style: str = ""

    def beside_the_papers(self) -> tuple[Column, Column]:
        """This column, and one for the paper's value of the same quantity."""
        return self, Column(f"{self.title.partition(' (')[0]}, paper", "g")


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its file. None or NaN is a cell without a value."""

    name: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]

    def markdown(self) -> str:
        """The caption, then the table with its columns aligned."""
        lines = [[column.title for column in self.columns]]
        lines += [list(map(_text, row, self.columns)) for row in self.rows]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = (f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
        return "\n".join([self.caption, "", *body])


@dataclass(frozen=True)
class Study:
    """`summary` holds the numbers by name, for scripts."""

    name: str
    summary: dict[str, Any]
    tables: Sequence[Table]
    figures: dict[str, Figure]

    def markdown(self) -> str:
        """All of its tables."""
        return "\n\n".join(table.markdown() for table in self.tables)

    def write(self, folder: Path) -> list[Path]:
        """Write each table as CSV, each figure as PNG and PDF, and a page that shows them all."""
        paths = []
        for table in self.tables:
            paths.append(folder / f"{table.name}.csv")
            rows = ([None if _missing(cell) else cell for cell in row] for row in table.rows)
            write_csv(paths[-1], [column.title for column in table.columns], rows)
        for name, figure in self.figures.items():
            for suffix in ("png", "pdf"):
                paths.append(folder / f"{name}.{suffix}")
                save_figure(figure, paths[-1])
        pictures = (f"![{name}]({name}.png)" for name in self.figures)
        page = "\n\n".join([f"# {self.name.title()}", self.markdown(), *pictures])
        paths.append(folder / f"{self.name}.md")
        write_atomically(paths[-1], f"{page}\n".encode())
        return paths


def mean(values: Sequence[float]) -> float:
    """NaN where a run ended too soon to give any value."""
    return math.fsum(values) / len(values) if values else math.nan


def _missing(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _text(cell: Cell, column: Column) -> str:
    if _missing(cell):
        return "-"
    return cell if isinstance(cell, str) else format(cell, column.style)

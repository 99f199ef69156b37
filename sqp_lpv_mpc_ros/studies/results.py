"""What a study gives, and how it is written out."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..analysis.printing import latex_table, save_for_print
from ..files.atomic import write_atomically
from ..files.tables import write_csv

Cell = str | int | float | None
_MARKUP = re.compile(r"[|<\[\\`*]")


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
        lines += [[_MARKUP.sub(r"\\\g<0>", cell) for cell in row] for row in self._texts()]
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = (f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
        return "\n".join([self.caption, "", *body])

    def latex(self) -> str:
        """The table as LaTeX. Its caption leaves the numbering to the document."""
        caption = re.sub(r"^Table [IVX]+\. ", "", self.caption)
        return latex_table(caption, [column.title for column in self.columns], self._texts())

    def _texts(self) -> list[list[str]]:
        return [list(map(_text, row, self.columns)) for row in self.rows]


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
        """Write tables as CSV and LaTeX, figures as PNG, PDF and CSV, and a page with them all."""
        paths = []
        for table in self.tables:
            paths.append(folder / f"{table.name}.csv")
            rows = ([None if _missing(cell) else cell for cell in row] for row in table.rows)
            write_csv(paths[-1], [column.title for column in table.columns], rows)
            paths.append(folder / f"{table.name}.tex")
            write_atomically(paths[-1], table.latex().encode())
        for name, figure in self.figures.items():
            paths += save_for_print(figure, folder, name)
        pictures = (f"![{name}]({name}.png)" for name in self.figures)
        page = "\n\n".join([f"# {self.name.title()}", self.markdown(), *pictures])
        paths.append(folder / f"{self.name}.md")
        write_atomically(paths[-1], f"{page}\n".encode())
        return paths


def mean(values: Sequence[float]) -> float:
    """NaN where a run ended too soon to give any value."""
    return math.fsum(values) / len(values) if values else math.nan


def mean_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean, and the ends of its 95 % interval by Student's t, which needs two values."""
    from scipy.special import stdtrit

    centre, reach = mean(values), math.nan
    if (count := len(values)) > 1:
        reach = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    return centre, centre - reach, centre + reach


def share_interval(successes: int, count: int) -> tuple[float, float, float]:
    """The share of successes, and the ends of its 95 % interval by Wilson's score."""
    share, z = successes / count, statistics.NormalDist().inv_cdf(0.975)
    centre, weight = share + z**2 / (2 * count), 1 + z**2 / count
    reach = z * math.sqrt(share * (1 - share) / count + (z / (2 * count)) ** 2)
    low, high = (centre - reach) / weight, (centre + reach) / weight
    return share, min(max(low, 0.0), share), max(min(high, 1.0), share)


def _missing(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _text(cell: Cell, column: Column) -> str:
    if _missing(cell):
        return "-"
    return " ".join(cell.split()) if isinstance(cell, str) else format(cell, column.style)

"""Tables of numbers in text files, as programs and spreadsheets save them."""

from __future__ import annotations

import array
import codecs
import csv
import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from statistics import median_low

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .atomic import replacing
from .text import MEGABYTE, open_text

_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_LINES = 300
_MAX_LINE = 100_000
_PROGRESS_LINES = 20_000
_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]{3,8}[!?]|#{3,})\"?[,;\t]")
_TRUTH = {"true": 1.0, "false": 0.0}
_UNIT = re.compile(
    r"-|1|%|°|[mμun]?s|sec(onds)?|[mck]?m|in(ch)?|ft|rad(ians)?|deg(rees)?|percent|\S{1,3}/[sh]\S{0,2}"
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(([ ']\d{3})+(\.\d*)?|(,\d{3})+\.\d*)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(([ ']\d{3})+(,\d*)?|(\.\d{3})+,\d*)"),
}


def plain_name(name: str) -> str:
    """A column's name in lower case, with `_` for whatever stands between its words."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def _number(cell: str, decimal_mark: str) -> float | None:
    """The cell's value, NaN if it is blank, or None if it is not a number."""
    cell = cell.translate(_TYPOGRAPHY).strip().removeprefix("'")
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal_mark}]", "", cell)
    if "_" in cell or (decimal_mark == "," and "." in cell):
        return None
    try:
        return float(cell.replace(decimal_mark, "."))
    except ValueError:
        return math.nan if cell.lower() in _MISSING else _TRUTH.get(cell.lower())


def parse_number(cell: str) -> float | None:
    """A cell's value with either decimal mark, NaN if it is blank, or None if it is no number."""
    value = _number(cell, ".")
    return _number(cell, ",") if value is None else value


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.replace("\0", "")
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == " " else separator)


def _numeric_share(cells: Sequence[str]) -> float:
    """The share of filled cells that are numbers; 0 unless there are at least two."""
    filled = [cell for cell in cells if cell.strip().lower() not in _MISSING]
    count = sum(parse_number(cell) is not None for cell in filled)
    return count / len(filled) if count >= 2 else 0.0


def _is_comment(line: str) -> bool:
    text = line.lstrip('" \t')
    return text.startswith(("#", "//", "%")) and not _SPREADSHEET_ERROR.match(text)


class Table:
    """A delimited file. Making one reads only its head; `read` streams the columns asked for.

    `names` holds the header's cells and is empty without a header. `width` counts the columns.
    `head` has the cells of the first rows by their line numbers, for formats with a longer header.
    """

    def __init__(
        self, path: str | Path, max_bytes: int = 2000 * MEGABYTE, max_rows: float = math.inf
    ) -> None:
        self.path, self._max_bytes, self._max_rows = Path(path).expanduser(), max_bytes, max_rows
        head = list(itertools.islice(self._lines(), _HEAD_LINES))
        if not head:
            raise InputError(f"{path}: is empty")
        body = [(number, line) for number, line in head if not _is_comment(line)]
        self._separator = max(
            _SEPARATORS,
            key=lambda mark: sum(_numeric_share(_split(line, mark)) for _, line in body[-20:]),
        )
        rows = {number: _split(line, self._separator) for number, line in body}
        self._first_line = self._find_first_line(rows)
        data = [cells for number, cells in rows.items() if number >= self._first_line]
        self._decimal_mark = _decimal_mark(cell for cells in data for cell in cells)
        self._indent = min(_filled_span(cells)[0] for cells in data)
        # The usual row decides, so that a single one with a stray separator is found out.
        self.width = median_low(_filled_span(cells)[1] for cells in data) - self._indent
        above = [line for number, line in head if number < self._first_line]
        self._units = self._find_units(above)
        self.names = self._find_names(above[:-1] if self._units else above)
        self.width = len(self.names) or self.width
        self._cell_count = max(len(data[0]), self._indent + self.width)
        self.head = {number: [cell.strip() for cell in cells] for number, cells in rows.items()}

    def use_header(self, line: int | None, first_line: int | None = None) -> None:
        """Take a line of `head` as the header, and count columns as `head` does.

        The data starts at `first_line`, or else below the header.
        """
        self._first_line, self._indent, self._units = first_line or (line or 0) + 1, 0, ()
        self.names = self._header_cells(self.head[line]) if line else ()
        self.width = self._cell_count = max(map(len, self.head.values()))

    def unit(self, column: int) -> str:
        """What a row of units below the header says of a column, in lower case; often nothing."""
        return self._units[column] if column < len(self._units) else ""

    def find(self, *names: str) -> int | None:
        """The column of the first of `names` in the header, whatever its case and punctuation."""
        plain = [plain_name(name) for name in self.names]
        for name in map(plain_name, names):
            if plain.count(name) > 1:
                raise InputError(f"{self.path}: two columns are called {name!r}")
            if name in plain:
                return plain.index(name)
        return None

    def read(
        self, columns: Sequence[int], progress: Callable[[float], None] | None = None
    ) -> tuple[Array, Array]:
        """The values of `columns`, a row for each line of data, and those lines' numbers.

        Blank cells, and those missing from a short row, are NaN.
        """
        values, lines = array.array("d"), array.array("d")
        places = [column + self._indent for column in columns]
        for number, line in self._lines(progress):
            if number < self._first_line or _is_comment(line):
                continue
            row = self._row(_split(line, self._separator), places, number)
            if row is not None:
                values.extend(row)
                lines.append(number)
            if len(lines) > self._max_rows:
                raise InputError(f"{self.path}: has more than {self._max_rows} rows")
        return np.array(values).reshape(len(lines), len(places)), np.array(lines)

    def _row(self, cells: list[str], places: list[int], line: int) -> list[float] | None:
        if len(cells) > self._cell_count and _numeric_share(["0", *cells[self._cell_count :]]):
            raise InputError(f"{self.path}, line {line}: has more cells than the rows above it")
        if self._decimal_mark == ".":
            try:
                wanted = [cells[place] for place in places]
                if "_" not in "".join(wanted):  # Python would read 1_0 as ten
                    return list(map(float, wanted))
            except (ValueError, IndexError):
                pass
        if self.names and self._header_cells(cells) == self.names:
            return None  # files that were joined repeat their header
        return [self._cell(cells, place, line) for place in places]

    def _cell(self, cells: list[str], place: int, line: int) -> float:
        value = _number(cells[place], self._decimal_mark) if place < len(cells) else math.nan
        if value is not None:
            return value
        column = place - self._indent
        name = repr(self.names[column]) if column < len(self.names) else column + 1
        cell = cells[place].strip()[:40]
        mixed = _number(cell, "," if self._decimal_mark == "." else ".") is not None
        hint = f" with this file's decimal mark '{self._decimal_mark}'" if mixed else ""
        raise InputError(f"{self.path}, line {line}, column {name}: {cell!r} is not a number{hint}")

    def _lines(self, progress: Callable[[float], None] | None = None) -> Iterator[tuple[int, str]]:
        """The lines that hold anything, with their numbers."""
        with open_text(self.path, self._max_bytes) as file:
            for number, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=1):
                if len(line) == _MAX_LINE:
                    raise InputError(f"{self.path}, line {number}: over {_MAX_LINE} characters")
                if progress and number % _PROGRESS_LINES == 0:
                    progress(os.lseek(file.fileno(), 0, os.SEEK_CUR) / self.path.stat().st_size)
                if line.strip(' \t\n,;|"\x1a\0\xa0\ufeff'):
                    yield number, line.strip(" \n\x1a\0\ufeff")

    def _find_first_line(self, rows: dict[int, list[str]]) -> int:
        shares = {number: _numeric_share(cells) for number, cells in rows.items()}
        numeric = sorted(share for share in shares.values() if share)
        if not numeric:
            raise InputError(f"{self.path}: has no rows of numbers")
        # A title may hold numbers too, but a smaller share of them than the data.
        typical = numeric[len(numeric) // 2]
        return next(number for number, share in shares.items() if share > 0.6 * typical)

    def _header_cells(self, cells: list[str]) -> tuple[str, ...]:
        return tuple(cell.strip() for cell in cells[self._indent : _filled_span(cells)[1]])

    def _find_units(self, lines: list[str]) -> tuple[str, ...]:
        """The last line above the data, if it mostly holds units and has a header above it."""
        if not self._find_names(lines[:-1]):
            return ()
        cells = self._header_cells(_split(lines[-1].lstrip("#/ "), self._separator))
        units = tuple(cell.strip("()[] ").casefold() for cell in cells)
        known = sum(bool(_UNIT.fullmatch(unit)) for unit in units)
        return units if 2 * known > sum(map(bool, units)) else ()

    def _find_names(self, lines: list[str]) -> tuple[str, ...]:
        """The header is the last line above the data that names every column."""
        headers = []
        for line in lines:
            text = re.sub(r'^("?)\s*(#+|//|%) *', r"\1", line)
            names = self._header_cells(_split(text, self._separator))
            if len(names) != self.width and self._separator in " \t":
                names = tuple(re.split(r"\s*,\s*", text))  # as in "# x, y" above "1 2"
            if len(names) >= self.width:
                headers.append(names)
        # A row of types or odd units may follow the names, and repeats itself as they do not.
        distinct = [names for names in headers if len(set(names)) == len(names)]
        return (distinct or headers or [()])[-1]


def _filled_span(cells: Sequence[str]) -> tuple[int, int]:
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    return (filled[0], filled[-1] + 1) if filled else (len(cells), 0)


def _decimal_mark(cells: Iterable[str]) -> str:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    commas = sum(_number(cell, ",") is not None for cell in marked if "," in cell)
    if not commas:
        return "."
    return "," if commas > sum(_number(cell, ".") is not None for cell in marked) else "."


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{cell}"
    return cell


def write_csv(path: str | Path, names: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a header and rows. Numbers keep every digit, and text stays text in a spreadsheet."""
    with replacing(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file, "replace"))
        writer.writerows(map(_as_text, row) for row in itertools.chain([names], rows))

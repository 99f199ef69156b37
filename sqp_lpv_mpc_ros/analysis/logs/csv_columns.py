"""Finds a log's signals, and their units, among the columns of a table."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.tables import Table, parse_number, plain_name
from ...settings import unknown_name
from .signals import QUATERNION, RIVALS, UNITS, Source

ARRIVAL = "arrival"  # not a signal: the logger's own clock, beside the stamps of the poses
_MOCAP = r"((vicon|mocap|qualisys|optitrack|car|pos|position)_)?"
_STAMP = r"(.*_)?header_stamp(_secs?)?"
_CLOCKS = (_MOCAP + r"(t|time|stamp|time_?stamp)", r"(elapsed|sim|ros)_time")
# Patterns for a column's plain name without its unit, the likeliest first.
_HEADINGS = {
    **{
        axis: (
            _MOCAP + rf"({axis}|p{axis}|{axis}_pos|{axis}_position)",
            rf"(.*_)?(position|translation)_{axis}",
            f"t{axis}",
        )
        for axis in "xyz"
    },
    "time": (_STAMP, *_CLOCKS),
    "nanoseconds": (r"(.*_)?header_stamp_(nsecs?|nanosec)",),
    ARRIVAL: _CLOCKS,
    "yaw": (_MOCAP + r"(yaw|yaw_angle|psi|heading)", "theta"),
    **{
        name: (rf"(q|quat)_?{name[1]}", rf"(.*_)?(orientation|rotation)_{name[1]}")
        for name in QUATERNION
    },
    "vx": ("vx",),
    "vy": ("vy",),
    "yaw_rate": ("yaw_rate",),
    "gyro": ("gyro(_z)?",),
    "torque": ("torque",),
    "throttle": ("throttle",),
    "steer": ("steer|steer(ing)?_angle|delta",),
    "steering": ("steering",),
    "enabled": ("enabled|armed|safety_value",),
}
_EXTRAS = ("vx", "vy", "yaw_rate", "gyro", *RIVALS, "enabled")
_IN_POSE_MESSAGE = ("time", "nanoseconds", "y", "z", *QUATERNION)
_TUM = ("time", "x", "y", "z", *QUATERNION)
_UNIT = re.compile(r"(.+?)(?:\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|[ _]([^ _]+))")
_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # a date this large is not in seconds


def named_columns(table: Table, named: Mapping[str, Source]) -> dict[str, int]:
    """The columns of the signals that the user has named."""
    return {name: _column(table, source.place) for name, source in named.items() if source.place}


def choose_columns(
    table: Table, named: Mapping[str, Source], body: str | None, warnings: list[str]
) -> dict[str, int]:
    """The column of each signal: the one named, or else the one with a usual heading."""
    search = _Search(table, named, body, warnings)
    columns = search.columns
    search.guess("x")
    if not columns.keys() & set(_TUM) and _is_tum(table):
        return {name: column for column, name in enumerate(_TUM)} | columns
    search.set_other_bodies_aside()
    search.guess("y", "time")
    search.guess("z", optional=True)
    if not columns.keys() & set(QUATERNION):
        search.guess("yaw")
    search.guess(*QUATERNION, optional="yaw" in columns)
    if "yaw" in columns and ("yaw" in named or not columns.keys() >= set(QUATERNION)):
        for name in QUATERNION:
            columns.pop(name, None)
    search.guess(*_EXTRAS)
    search.guess_in_topics(*RIVALS, "enabled")
    heading = QUATERNION if columns.keys() & set(QUATERNION) else ("yaw",)
    for name in ("time", "x", "y", *heading):
        if name not in columns:
            known = ", ".join(repr(heading[:40]) for heading in table.names[:40])
            raise InputError(
                f"{table.path}: found no column for {name}; name it with --signal {name}=COLUMN. "
                + (f"The columns are {known}" if known else "With no header, count them from 1")
            )
    clock = plain_name(heading_of(table, columns["time"]))
    if re.search("stamp_secs?$", clock):
        search.guess("nanoseconds")
    if re.fullmatch(_STAMP, clock):
        search.guess(ARRIVAL, optional=True)
    return columns


def heading_of(table: Table, column: int) -> str:
    """What the user calls a column."""
    return table.names[column] if column < len(table.names) else f"column {column + 1}"


class _Search:
    """The columns that have been given to signals so far, and the rules for finding more."""

    def __init__(
        self, table: Table, named: Mapping[str, Source], body: str | None, warnings: list[str]
    ) -> None:
        self.columns = named_columns(table, named)
        self._table, self._named, self._warnings = table, named, warnings
        self._body = f"_{plain_name(body)}_" if body else ""
        self._words = [f"_{plain_name(name[:200])}_" for name in table.names]
        self._open = list(range(len(table.names)))

    def guess(self, *names: str, optional: bool = False) -> None:
        """Take each signal's usual column. Two candidates are an error unless it is `optional`."""
        for name in filter(self._is_wanted, names):
            found = self._matches(name, _HEADINGS[name], self._open)
            if len(found) > 1 and not optional:
                remedy = " or --body NAME" if name == "x" else ""
                raise InputError(self._ambiguity(name, found) + remedy)
            if len(found) == 1 and found[0] not in self.columns.values():
                self.columns[name] = found[0]

    def guess_in_topics(self, *names: str) -> None:
        """Take the field of a topic, such as `/car/cmd/steer`, if there is just one."""
        fields = [i for i in self._open if re.match(r"/|field\.", self._table.names[i])]
        for name in filter(self._is_wanted, names):
            word = _HEADINGS[name][0]
            patterns = (rf"(.*_)?applied_command_({word})", rf"(.*_)?({word})(_data)?")
            found = self._matches(name, patterns, fields)
            if len(found) > 1:
                self._warnings.append(self._ambiguity(name, found))
            elif found and found[0] not in self.columns.values():
                self.columns[name] = found[0]

    def set_other_bodies_aside(self) -> None:
        """Once x is known, rule out the columns that are named after another body."""
        if not self._body or "x" not in self.columns or not self._words:
            return
        own, heading = self._words[self.columns["x"]], self._table.names[self.columns["x"]]
        if self._body not in own and heading.startswith("/") and "x" not in self._named:
            raise InputError(
                f"{self._table.path}: has no body {self._body[1:-1][:60]!r}; "
                f"its poses are in {heading[:100]!r}"
            )
        rivals = [words for words in self._words if re.search("(position|translation)_x_$", words)]
        foreign = {word for words in rivals for word in words.split("_")} - set(own.split("_"))
        self._open = [i for i in self._open if foreign.isdisjoint(self._words[i].split("_"))]

    def _is_wanted(self, name: str) -> bool:
        return name not in (*self._named, *self.columns) and RIVALS.get(name) not in self.columns

    def _matches(self, name: str, patterns: Sequence[str], among: Sequence[int]) -> list[int]:
        """The columns that fit the first pattern which any fits. The body's own come first."""
        bare = {i: plain_name(_split_unit(name, self._table.names[i])[0]) for i in among}
        own = {
            i: f"_{words}_".replace(self._body, "_", 1).strip("_")
            for i, words in bare.items()
            if self._body and self._body in f"_{words}_"
        }
        for candidates in (own, bare):
            for pattern in patterns:
                found = [i for i, words in candidates.items() if re.fullmatch(pattern, words)]
                if found:
                    return self._beside_x(found) if name in _IN_POSE_MESSAGE else found
        return []

    def _beside_x(self, found: list[int]) -> list[int]:
        """Of several columns, those from the same message as x."""
        if "x" not in self.columns:
            return found
        own = self._words[self.columns["x"]].split("_")
        alike = (map(str.__eq__, own, self._words[i].split("_")) for i in found)
        shared = [sum(itertools.takewhile(bool, words)) for words in alike]
        return [i for i, count in zip(found, shared, strict=True) if count == max(shared)]

    def _ambiguity(self, name: str, found: list[int]) -> str:
        first, second = (self._table.names[column][:60] for column in found[:2])
        return (
            f"{self._table.path}: both {first!r} and {second!r} could be {name}; "
            f"choose with --signal {name}=COLUMN"
        )


def _is_tum(table: Table) -> bool:
    """Whether the rows are those of a TUM trajectory, which end in a unit quaternion."""
    rows = [[cell for cell in cells if cell] for cells in list(table.head.values())[-5:]]
    sizes = [math.hypot(*(parse_number(cell) or 0.0 for cell in cells[4:])) for cells in rows]
    fits = [
        len(cells) == 8 and abs(size - 1) < 0.01 for cells, size in zip(rows, sizes, strict=True)
    ]
    return len(table.names) != len(_TUM) and sum(fits) >= 3


def _column(table: Table, place: str) -> int:
    column = table.names.index(place) if table.names.count(place) == 1 else table.find(place)
    if column is not None:
        return column
    if not re.fullmatch("[0-9]{1,6}", place):
        raise InputError(f"{table.path}: {unknown_name('column', place, table.names)}")
    if not 1 <= int(place) <= table.width:
        raise InputError(f"{table.path}: has columns 1 to {table.width}, and no column {place}")
    return int(place) - 1


def _units(name: str) -> dict[str, float]:
    return UNITS["time" if name == ARRIVAL else name]


def _split_unit(name: str, heading: str) -> tuple[str, str]:
    """A heading such as `x (mm)` or `yaw_deg` without its unit, and that unit."""
    match = _UNIT.fullmatch(heading[:200].casefold())
    if match and match[2] is not None:
        return match[1], match[2]
    if match and (match[3] in _units(name) or (name == "steering" and match[3] in UNITS["steer"])):
        return match[1], match[3]
    return heading[:200], ""


def unit_factor(
    table: Table, name: str, column: int, source: Source | None, numbers: Array
) -> float | None:
    """The factor to SI units that the user, the heading or a row of units gives, if any does."""
    if source and source.factor is not None:
        return source.factor
    heading = heading_of(table, column)
    unit = _split_unit(name, heading)[1] or table.unit(column)
    if unit in _units(name):
        return _units(name)[unit]
    if source is None and unit not in ("", "-", "1") and name not in ("z", ARRIVAL, *QUATERNION):
        meant = "steer" if name == "steering" and unit in UNITS["steer"] else name
        raise InputError(
            f"{table.path}: cannot tell the unit of column {heading[:60]!r}; "
            f"state it with --signal '{meant}={heading[:60]}@UNIT'"
        )
    finite = numbers[np.isfinite(numbers)]
    typical = np.median(finite) if name in ("time", ARRIVAL) and len(finite) else 0.0
    return next((factor for least, factor in _EPOCHS if typical > least), None)

"""The points of a track file as they were read, before any mending."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...errors import InputError

MAX_POINTS = 200_000
MIN_POINTS = 8
NO_WIDTH = "gives no width; name one with --width (or --set mpcc.track_width=), in metres"
_MAX_COORDINATE = 1e8  # m; map projections stay below this


@dataclass(frozen=True)
class Survey:
    """Centre points as (x, y) rows, and (left, right) distances to the borders if known."""

    points: Array
    sides: Array | None
    lines: Array | None = None

    def __post_init__(self) -> None:
        if not MIN_POINTS <= len(self.points) <= MAX_POINTS:
            raise InputError(
                f"has {len(self.points)} points, and a track needs {MIN_POINTS} to {MAX_POINTS}"
            )
        self._require(np.isfinite(self.points), "x or y is missing or not finite")
        self._require(abs(self.points) < _MAX_COORDINATE, f"x or y is over {_MAX_COORDINATE:g} m")

    def checked_sides(self) -> Array:
        """The distances to the borders, which must be known and positive."""
        if self.sides is None:
            raise InputError(NO_WIDTH)
        self._require(np.isfinite(self.sides), "a width is missing or not finite")
        self._require(self.sides > 0, "a width is zero or negative; --width replaces the widths")
        self._require(self.sides < _MAX_COORDINATE, f"a width is over {_MAX_COORDINATE:g} m")
        return self.sides

    def place(self, index: int) -> str:
        """Where the user finds a point in the file."""
        return f"point {index + 1}" if self.lines is None else f"line {self.lines[index]:.0f}"

    def _require(self, holds: NDArray[np.bool_], cause: str) -> None:
        faulty = np.flatnonzero(~holds.all(axis=1))
        if len(faulty):
            raise InputError(f"{self.place(faulty[0])}: {cause}")

"""Makes a track from laps along its middle or along its two borders."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial import KDTree

from ...arrays import Array
from ...errors import InputError
from ...files.tables import write_csv
from .pushed_laps import STEP, closed_laps, evenly_spaced, tangents
from .survey import Survey

_SIZE_IN_CARS = 4.0  # car widths that stand for the track's width until that is known
_WOBBLE = 13  # points, or one and a half widths, over which the centre line is smoothed
_LEAST_GAP = 0.5  # car widths between two laps that are along different borders
_MOST_LAPS = 10  # that are searched for the second border


class RecordedTrack(NamedTuple):
    """A track's points, and the laps that they were made from."""

    survey: Survey
    laps: list[Array]


def find_laps(runs: Sequence[Array], car_width: float, width: float | None) -> list[Array]:
    """The laps that a track needs, as far as `runs` of (x, y, yaw) rows hold them.

    With the track's `width` that is one lap. Without, it is two that lie apart.
    """
    size = width or _SIZE_IN_CARS * car_width
    laps = itertools.chain.from_iterable(
        itertools.islice(closed_laps(poses, size), _MOST_LAPS) for poses in runs
    )
    found = list(itertools.islice(laps, 1))
    if found and width is None:
        first = KDTree(evenly_spaced(found[0], car_width / 10))
        apart = (lap for lap in laps if np.median(first.query(lap)[0]) > _LEAST_GAP * car_width)
        found += itertools.islice(apart, 1)
    return found


def record_track(
    runs: Sequence[Array], car_width: float, width: float | None = None, margin: float = 0.0
) -> RecordedTrack:
    """The track that the car went round, less `margin` on each side, or `InputError`.

    With `width`, the car went along the middle. Without, its side touched one border for a lap,
    and the other border for another. The first lap gives the finish line and the direction.
    """
    laps = find_laps(runs, car_width, width)
    if not laps:
        raise InputError(
            "the car never came round to where it had been; go a little past the start"
        )
    if width:
        centre = _smoothed(laps[0])
        sides = np.full(centre.shape, width / 2)
    elif len(laps) == 2:
        centre, sides = _between(laps[0], laps[1], car_width)
    else:
        raise InputError(
            "found laps along one line only. If that is the middle, give the track's --width; "
            "if it is a border, add a lap along the other"
        )
    sides = sides - margin
    if sides.sum(axis=1).min() <= car_width or sides.min() <= 0:
        raise InputError(
            f"less its margins the track is {sides.sum(axis=1).min():.3g} m wide, which leaves no "
            f"room for a car of {car_width:g} m; check --width, --margin and --car"
        )
    return RecordedTrack(Survey(centre, sides), laps)


def save_survey(path: Path, survey: Survey) -> None:
    """Write the points in the layout of the F1TENTH and TUM tracks."""
    table = np.column_stack((survey.points, survey.checked_sides()[:, ::-1]))
    write_csv(path, ("x_m", "y_m", "w_tr_right_m", "w_tr_left_m"), table.round(5).tolist())


def _smoothed(loop: Array) -> Array:
    """Local cubics take out a hand's wobble, and unlike a mean they do not cut the corners."""
    return savgol_filter(loop, _WOBBLE, 3, axis=0, mode="wrap")


def _between(first: Array, second: Array, car_width: float) -> tuple[Array, Array]:
    """The centre line between two laps, and the distances from it to the left and right walls."""
    gap = float(np.median(KDTree(second).query(first)[0]))
    step = STEP * (gap + car_width)
    if _beside(first, second[::-1], gap)[1] < _beside(first, second, gap)[1]:
        second = second[::-1]  # it was pushed the other way round
    centre = (first + _beside(first, second, gap)[0]) / 2
    for _ in range(2):
        centre = _smoothed(evenly_spaced(centre, step))
        centre = (_beside(centre, first, gap)[0] + _beside(centre, second, gap)[0]) / 2
    centre = _smoothed(evenly_spaced(centre, step))
    normals = tangents(centre, 1) @ [[0.0, 1.0], [-1.0, 0.0]]
    offsets = [
        np.sum((_beside(centre, lap, gap)[0] - centre) * normals, 1) for lap in (first, second)
    ]
    right, left = sorted(offsets, key=np.median)
    if (left - right).min() < 0:
        x, y = centre[(left - right).argmin()]
        raise InputError(f"the two laps cross near ({x:.2f}, {y:.2f}) m; keep each to its border")
    return centre, np.column_stack((left, -right)) + car_width / 2


def _beside(line: Array, lap: Array, gap: float) -> tuple[Array, float]:
    """For each point of `line` the nearest of `lap` that runs its way, and how near on average.

    Direction counts, so that a crossing leg is not taken.
    """
    fine = evenly_spaced(lap, gap / 40)
    tree = KDTree(np.hstack((fine, gap * tangents(fine, 10))))
    distances, rows = tree.query(np.hstack((line, gap * tangents(line, 2))))
    return fine[rows], float(distances.mean())

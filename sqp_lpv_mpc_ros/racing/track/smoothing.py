"""Fits a smooth closed centre line to the points of a lap.

The line is a periodic cubic spline with a penalty on bending. How stiff it is follows from
cross-validation, so clean points are kept and noisy ones averaged.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from ...arrays import Array
from .geometry import Track, table_progress
from .lap import Lap, turn_angles

_KNOTS_PER_WIDTH = 12
_MIN_KNOTS = 100
_SMOOTHING_LENGTHS = 0.025 * 1.6 ** np.arange(7)  # widths
_AS_GOOD = 1.1  # take the stiffest line whose squared error is within this factor of the least
_STRAIGHT_IN_STEPS = 3.0
_NOTABLE_NOISE = 0.002  # widths


def _fit(distance: Array, points: Array, length: float, width: float, smoothing: float) -> BSpline:
    """The closed curve through `points` that ignores ripples shorter than about `smoothing`."""
    count = max(math.ceil(_KNOTS_PER_WIDTH * length / width), _MIN_KNOTS)
    step = length / count
    knots = step * np.arange(-3, count + 4)
    # The last three coefficients are the first three again.
    wrap = sparse.eye(count + 3, count) + sparse.eye(count + 3, count, k=-count)
    basis = BSpline.design_matrix(np.minimum(distance % length, knots[-4]), knots, 3) @ wrap
    bending = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(count, count + 3)) @ wrap
    stiffness = len(points) / length * smoothing**4 / step**3
    normal = sparse.csc_matrix(basis.T @ basis + stiffness * (bending.T @ bending))
    coefficients = spsolve(normal, basis.T @ points, permc_spec="NATURAL")
    return BSpline(knots, wrap @ coefficients, 3, extrapolate="periodic")


def _offsets(curve: BSpline, distance: Array, points: Array) -> tuple[Array, Array]:
    """Each point's offset from the curve: along it in units of `distance`, and to its left."""
    (dx, dy), (tx, ty) = (points - curve(distance)).T, curve(distance, 1).T
    speed = np.maximum(np.hypot(tx, ty), 0.5)
    return (dx * tx + dy * ty) / speed**2, (dy * tx - dx * ty) / speed


def _best_smoothing(lap: Lap, points: Array, width: float) -> float:
    """Fit every other point, and see which stiffness predicts the rest."""
    errors = []
    for smoothing in _SMOOTHING_LENGTHS * width:
        curve = _fit(lap.distance[::2], points[::2], lap.length, width, smoothing)
        errors.append(np.mean(_offsets(curve, lap.distance[1::2], points[1::2])[1] ** 2))
    good = np.flatnonzero(np.array(errors) <= _AS_GOOD * min(errors))
    return float(_SMOOTHING_LENGTHS[good[-1]] * width)


def _with_straights(lap: Lap, points: Array, width: float) -> tuple[Array, Array]:
    """Add points along straights given only by their ends, where a spline would bulge."""
    edges = np.roll(points, -1, axis=0) - points
    lengths = np.hypot(*edges.T)
    turns = turn_angles(np.roll(edges, 1, axis=0), edges)
    neighbour = np.minimum(np.roll(lengths, 1), np.roll(lengths, -1))
    # On a curve the line turns most at the ends of a long edge; at a straight it turns less there.
    straight = (lengths > np.maximum(_STRAIGHT_IN_STEPS * neighbour, width / 2)) & (
        turns + np.roll(turns, -1) <= np.roll(turns, 1) + np.roll(turns, -2)
    )
    distances, filled = [lap.distance], [points]
    for edge in np.flatnonzero(straight):
        shares = np.linspace(0.0, 1.0, math.ceil(4 * lengths[edge] / width) + 1)[1:-1]
        distances.append(lap.distance[edge] + shares * lengths[edge])
        filled.append(points[edge] + np.outer(shares, edges[edge]))
    return np.concatenate(distances), np.concatenate(filled)


def _even_steps(curve: BSpline, period: float, width: float) -> tuple[Array, float]:
    """The curve's parameter at even steps of arc length, and its whole length."""
    fine = np.linspace(0.0, period, 2 * len(table_progress(period, width)) + 1)
    speed = np.hypot(*curve((fine[:-1] + fine[1:]) / 2, 1).T)
    arc = np.concatenate([[0.0], np.cumsum(speed * np.diff(fine))])
    return np.interp(table_progress(arc[-1], width), arc, fine), float(arc[-1])


def smooth_track(name: str, lap: Lap) -> Track:
    """The track along the smooth line through `lap`."""
    width = float(np.median(lap.sides.sum(axis=1)))
    origin = lap.points[0]  # keeps the digits of a track in map coordinates
    points = lap.points - origin
    smoothing = _best_smoothing(lap, points, width)
    distance, filled = _with_straights(lap, points, width)
    curve = _fit(distance, filled, lap.length, width, smoothing)
    distance = distance + _offsets(curve, distance, filled)[0]
    curve = _fit(distance, filled, lap.length, width, smoothing)

    parameter, length = _even_steps(curve, lap.length, width)
    tangent = curve(parameter, 1)
    heading = np.unwrap(np.arctan2(tangent[:, 1], tangent[:, 0]))
    sides = [np.interp(parameter, lap.distance, side, period=lap.length) for side in lap.sides.T]
    noise = float(np.sqrt(np.mean(_offsets(curve, distance, filled)[1] ** 2)))
    notes = list(lap.notes)
    if noise > _NOTABLE_NOISE * width:
        notes.append(f"smoothed the centre line, moving it by {noise:.2g} m (root mean square)")
    return Track(name, length, [*(curve(parameter) + origin).T, heading, *sides], notes)

"""The constraints that keep the corners of a long car on the track."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ..horizon import Horizon
from ..stage import Stage
from .corridor import wall_margin
from .term import Expressions, Term

_ENDS = {"nose": 1.0, "tail": -1.0}
_HALF_LENGTH = "half_length"
_CORNERS = np.array([[1 + 1j], [1 - 1j], [-1 + 1j], [-1 - 1j]])  # ahead + i left, in half sizes
_LEAST_STRETCH = 0.3  # of 1 - curvature * lateral, which vanishes at a corner's centre


class Corners(Term):
    """Soft constraints on lateral + heading_error * length / 2, and the same with a minus, in m.

    These are the sideways places of the car's nose and tail, to first order. Each may move from its
    planned value by the room that its left and right corner have there, less the corridor's margin.
    The problem has this term if it has a corridor and the car states its length.
    """

    def constraints(self, stage: Stage) -> Expressions:
        swing = stage.parameter(_HALF_LENGTH) * stage.heading_error
        return {end: stage.lateral + sign * swing for end, sign in _ENDS.items()}

    def configure(self, horizon: Horizon) -> None:
        horizon.parameter(_HALF_LENGTH)[:] = horizon.car.length / 2
        for end in _ENDS:
            horizon.set_bounds(end, soft=True)

    def update(self, horizon: Horizon) -> None:
        car, centre, yaw = horizon.car, horizon.centre, horizon.planned("yaw")
        position = horizon.planned("x") + 1j * horizon.planned("y")
        body = (_CORNERS.real * car.length + 1j * _CORNERS.imag * car.width) / 2
        left, right = _room(horizon, position + body * np.exp(1j * yaw)) - wall_margin(horizon)
        lateral = ((position - centre.x - 1j * centre.y) * np.exp(-1j * centre.heading)).imag
        swing = car.length / 2 * (yaw - centre.heading)
        for row, (end, sign) in zip((0, 2), _ENDS.items(), strict=True):
            planned, (lower, upper) = lateral + sign * swing, horizon.bounds(end)
            low, high = planned - right[row + 1], planned + left[row]
            # Where the margins leave no room, the car is kept in the middle.
            middle = (low + high) / 2
            np.minimum(low, middle - 0.02 * car.width, out=lower)
            np.maximum(high, middle + 0.02 * car.width, out=upper)


def _room(horizon: Horizon, points: Array) -> Array:
    """The distances from points x + iy, a row for each corner, to the left and right border."""
    place, progress = horizon.centre, horizon.planned("progress")
    offset = (points - place.x - 1j * place.y) * np.exp(-1j * place.heading)
    for _ in range(2):  # Newton's method, from the stage's own piece of centre line
        stretch = np.maximum(1 - place.curvature * offset.imag, _LEAST_STRETCH)
        progress = progress + np.clip(
            offset.real / stretch, -horizon.car.length, horizon.car.length
        )
        place = horizon.track.sample(progress)
        offset = (points - place.x - 1j * place.y) * np.exp(-1j * place.heading)
    return np.array((place.left - offset.imag, place.right + offset.imag))

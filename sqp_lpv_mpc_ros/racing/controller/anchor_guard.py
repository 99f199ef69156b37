"""Keeps LPV-MPC from trusting a secant where the tyres have saturated.

An integrated Jacobian is the slope from the anchor to the iterate. Near the peak of a tyre's curve
that slope is still steep while the true one is flat, so the QP asks for force that is not there,
and the iteration stops contracting. The sign is a step that breaks the nonlinear dynamics. The cure
is to shorten the secant: anchors at the iterate give SQP.
"""

from __future__ import annotations

import math
import operator

import numpy as np

from ...arrays import Array
from ..vehicle import VELOCITIES
from ..vehicle.car import Car

_TOLERATED = 0.05  # RMS share of the grip that a plan may assume and not have
_RELEASE_TIME = 1.0  # s for the anchors to go all the way back


class AnchorGuard:
    """The rule for `Solver.anchor_pull`: pull = RMS(defect / (period * grip)) / 0.05 - 1.

    The pull stays between 0 and 1, and takes a second to fall from one to the other.
    """

    def __init__(self, car: Car, period: float) -> None:
        self._weights = [(period * grip) ** -2 for grip in car.grip]
        self._release = period / _RELEASE_TIME

    def next_pull(self, pull: float, defects: Array) -> float:
        """The pull for the next QP, after a step that left these `Solver.defects`."""
        squares = np.add.reduce(defects * defects).tolist()[VELOCITIES]
        share = math.sqrt(sum(map(operator.mul, squares, self._weights)) / len(defects))
        excess = share / _TOLERATED - 1
        return min(max(excess, pull - self._release, 0.0), 1.0)


Guard = AnchorGuard  # its name in 0.1.0

"""The one thing in which SQP and LPV-MPC differ: the rule for each stage's matrices (Table I)."""

from __future__ import annotations

from dataclasses import dataclass

from .anchors import Anchor, MeasuredAnchor
from .quadrature import GaussLegendre, Quadrature


@dataclass(frozen=True)
class Sqp:
    """Jacobians at the iterate."""


@dataclass(frozen=True)
class Lpv:
    """Jacobians averaged along the line from each stage's anchor to the iterate.

    The states listed in `own_states` are anchored at each stage's own value, whatever the rule.
    The embedding stays exact. Use it for coordinates, such as a pose, that the dynamics only
    rotate or shift. A residual model is integrated by `residual_quadrature`.
    """

    anchor: Anchor = MeasuredAnchor()
    quadrature: Quadrature = GaussLegendre(20)
    own_states: tuple[int, ...] = ()
    residual_quadrature: Quadrature = GaussLegendre(20)


Method = Sqp | Lpv

"""The one thing in which SQP and LPV-MPC differ: the rule for each stage's matrices (Table I)."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from dataclasses import dataclass

from ..errors import InputError
from .anchors import Anchor, MeasuredAnchor
from .quadrature import GaussLegendre, Quadrature


@dataclass(frozen=True)
class Sqp:
    """Jacobians at the iterate."""


@dataclass(frozen=True)
class Lpv:
    """Jacobians averaged along the line from each stage's anchor to the iterate: equation (9).

    The states listed in `own_states` are anchored at each stage's own value, whatever the rule.
    The embedding stays exact. Use it for coordinates, such as a pose, that the dynamics only
    rotate or shift. A residual model is integrated by `residual_quadrature`.
    """

    anchor: Anchor = MeasuredAnchor()
    quadrature: Quadrature = GaussLegendre(20)
    own_states: tuple[int, ...] = ()
    residual_quadrature: Quadrature = GaussLegendre(20)

    def __post_init__(self) -> None:
        if isinstance(self.anchor, type) or not hasattr(self.anchor, "place"):
            raise InputError(f"anchor must be a rule such as OriginAnchor(), not {self.anchor!r}")
        for name in ("quadrature", "residual_quadrature"):
            if not isinstance(rule := getattr(self, name), Quadrature):
                raise InputError(f"{name} must be a rule such as GaussLegendre(20), not {rule!r}")
        if not isinstance(self.own_states, Collection) or not all(
            isinstance(index, numbers.Integral) for index in self.own_states
        ):
            raise InputError(f"own_states must list indices of states, not {self.own_states!r}")


Method = Sqp | Lpv

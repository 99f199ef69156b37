"""From the settings to the rule by which the solver linearises."""

from __future__ import annotations

from ...mpc import (
    Anchor,
    ConstantAnchor,
    GaussLegendre,
    IterateAnchor,
    Lpv,
    MeasuredAnchor,
    OriginAnchor,
    Rectangular,
    Sqp,
)
from ..vehicle import State
from .settings import MpccSettings

_POSE_AND_PROGRESS = (State.X, State.Y, State.YAW, State.PROGRESS)


def method(settings: MpccSettings) -> Sqp | Lpv:
    """How the chosen algorithm linearises."""
    if not settings.choices.lpv:
        return Sqp()
    lpv = settings.lpv
    anchors: dict[str, Anchor] = {
        "measured": MeasuredAnchor(),
        "origin": OriginAnchor(),
        "constant": ConstantAnchor(lpv.constant[: len(State)], lpv.constant[len(State) :]),
        "previous": IterateAnchor(),
    }
    rule = GaussLegendre if lpv.quadrature == "gauss_legendre" else Rectangular
    own_states = _POSE_AND_PROGRESS if lpv.frame == "stage" else ()
    gp_rule = rule(lpv.gp_nodes, lpv.tolerance * settings.rate)  # the GP's outputs are per second
    return Lpv(anchors[lpv.anchor], rule(lpv.nodes, lpv.tolerance), own_states, gp_rule)

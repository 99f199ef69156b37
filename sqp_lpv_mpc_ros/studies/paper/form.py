"""The paper's form of the method, and what is left to tune within it."""

from __future__ import annotations

from typing import Any

from ..runs import as_text
from ..tuning import Range

# Whatever the defaults are, these are the paper's cost and its LPV-MPC on the car.
PAPERS_COST_AND_QUADRATURE: dict[str, Any] = {
    "mpcc.delay_error": 0.0,
    "mpcc.weights.slide": 0.0,
    "mpcc.weights.final_heading": 0.0,
    "mpcc.lpv.guard": False,
    "mpcc.lpv.quadrature": "gauss_legendre",
    "mpcc.lpv.nodes": 40,
    "mpcc.lpv.gp_nodes": 20,
    "mpcc.lpv.tolerance": 0.0,
}
PAPERS_FORM: dict[str, Any] = {
    **PAPERS_COST_AND_QUADRATURE,
    "mpcc.lpv.frame": "world",
    "mpcc.lpv.anchor": "measured",
    "mpcc.gp.caution": 0,
    "mpcc.gp.points": 50,
    "mpcc.gp.selection": "random",
}
# Of these the paper states only the horizon. The damping's range is a factor on `UNIT_DAMPING`.
UNIT_DAMPING = {"mpcc.weights.damping": (1.0, 1.0, 1.0, 1.0, 1.0, 0.1, 1.0, 10.0, 0.0)}
RANGES = (
    Range("mpcc.horizon", 15, 40),
    Range("mpcc.weights.damping", 0.1, 30.0),
    Range("mpcc.weights.contouring", 1.0, 100.0),
    Range("mpcc.weights.progress", 1.0, 5.0),
    Range("mpcc.weights.steer_rate", 0.1, 3.0),
    Range("mpcc.limits.torque_min", -1.0, 0.0),
    Range("mpcc.limits.torque_rate", 0.5, 8.0),
    Range("mpcc.limits.track_margin", 0.01, 0.06),
)
# What `reproduce fairness` found for all four controllers together; config/paper.yaml states it.
TUNED: dict[str, Any] = {
    "mpcc.horizon": 31,
    "mpcc.weights.damping": (0.64, 0.64, 0.64, 0.64, 0.64, 0.064, 0.64, 6.4, 0.0),
    "mpcc.weights.contouring": 11.5,
    "mpcc.weights.progress": 1.39,
    "mpcc.weights.steer_rate": 0.111,
    "mpcc.limits.torque_min": -0.886,
    "mpcc.limits.torque_rate": 2.83,
    "mpcc.limits.track_margin": 0.0356,
}


def as_overrides(settings: dict[str, Any]) -> tuple[str, ...]:
    """Each setting as `NODE.NAME=VALUE`."""
    return tuple(f"{name}={as_text(value)}" for name, value in settings.items())

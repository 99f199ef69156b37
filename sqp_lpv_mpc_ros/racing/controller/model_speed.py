"""Tells at start-up whether a user's residual model is quick enough for the control rate."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

from ...errors import InputWarning
from ...mpc import Lpv
from ...mpc.residual import residual_stages
from .embedding import method
from .residuals import OUTPUTS
from .settings import MpccSettings

_SHARE = 0.8  # of a period; the QP and the rest of the tick need the remainder
_TRIALS = 4  # the quickest counts, so that a first call or a busy computer does not


def warn_if_slow(model: Any, point: np.ndarray, settings: MpccSettings) -> None:
    """Time `model` around `point`, and say what would keep the rate if the algorithm cannot."""
    allowed = _SHARE * settings.period
    if not settings.choices.gp or (needed := _tick_time(model, point, settings)) <= allowed:
        return
    remedies = [f"mpcc.rate up to {_SHARE / needed:.2g} Hz"]
    if settings.choices.lpv:
        without_nodes = _tick_time(model, point, settings.updated({"algorithm": "gp_sqp"}))
        if without_nodes <= allowed:
            remedies.append(f"gp_sqp ({1e3 * without_nodes:.0f} ms)")
            remedies.append("gp_lpv with fewer mpcc.lpv.gp_nodes")
    if any(
        hasattr(each, "train_inputs") for each in (model, *getattr(model, "__dict__", {}).values())
    ):
        remedies.append("our compiled GP, which learning.from_gpytorch makes of a plain exact GP")
    warnings.warn(
        f"{settings.gp.model} takes {1e3 * needed:.0f} ms in each tick of {settings.algorithm}, so "
        f"it cannot keep {settings.rate:g} Hz in real time. What can: {'; '.join(remedies)}",
        InputWarning,
        stacklevel=2,
    )


def _tick_time(model: Any, point: np.ndarray, settings: MpccSettings) -> float:
    """Seconds for a tick's three calls: to build the QP, to evaluate the plan, and for a sample."""
    points, rule = np.tile(point, (settings.horizon, 1)), method(settings)
    quadrature = rule.residual_quadrature if isinstance(rule, Lpv) else None
    stages = residual_stages(model, len(OUTPUTS), points, 0.5 * points)
    sample = residual_stages(model, len(OUTPUTS), points[:1], points[:1])
    quickest = np.inf
    for _ in range(_TRIALS):
        start = time.perf_counter()
        stages.linearise(quadrature, with_variance=True)
        stages.linearise(None, with_variance=False)
        sample.linearise(None, with_variance=True)
        quickest = min(quickest, time.perf_counter() - start)
        if quickest <= _SHARE * settings.period:
            break
    return quickest

"""The four algorithms, as two independent choices."""

from __future__ import annotations

from typing import NamedTuple


class Algorithm(NamedTuple):
    """What tells the algorithms apart. They share the problem, the solver and the iterate."""

    lpv: bool  # Jacobians are integrated from an anchor, and not taken at the iterate as in SQP
    gp: bool  # a residual model corrects the dynamics, and its variance tightens the corridor


ALGORITHM_BY_NAME = {
    "sqp": Algorithm(lpv=False, gp=False),
    "lpv": Algorithm(lpv=True, gp=False),
    "gp_sqp": Algorithm(lpv=False, gp=True),
    "gp_lpv": Algorithm(lpv=True, gp=True),
}
GP_ALGORITHMS = tuple(name for name, choices in ALGORITHM_BY_NAME.items() if choices.gp)

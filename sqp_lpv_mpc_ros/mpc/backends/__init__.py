"""What solves the stage QP. Each back end is one module here; see `docs/backends.md`."""

from __future__ import annotations

from typing import Protocol

from ...arrays import Array
from ...errors import InputError
from ...settings import unknown_name
from ..result import Status
from ..stage_qp import StageQp

BACKENDS = ("riccati", "hpipm", "acados", "l4acados")
MOST_RICCATI_VARIABLES = 64  # states and inputs; with more, HPIPM's iterations are the faster


class Backend(Protocol):
    """Solves one `StageQp` again and again, as its numbers change."""

    def load(self, costates: Array, multipliers: Array) -> None:
        """Take all of the QP but its `initial_step`, and the last duals as a warm start."""

    def solve(self) -> tuple[Status, int]:
        """Solve for the QP's `initial_step`, and write its solution. Also gives the iterations."""


def make_backend(name: str, qp: StageQp, tolerance: float, points: Array) -> Backend:
    """The back end called `name`, for the QP in the steps from the iterate `points`."""
    if name == "riccati" and qp.sizes.variables <= MOST_RICCATI_VARIABLES:
        from .riccati import Riccati

        return Riccati(qp, tolerance)
    if name in ("riccati", "hpipm"):
        from .hpipm import Hpipm

        return Hpipm(qp, tolerance)
    if name == "acados":
        from .acados import Acados

        return Acados(qp, tolerance, points)
    if name == "l4acados":
        from .l4acados import L4acados

        return L4acados(qp, tolerance, points)
    raise InputError(unknown_name("back end", name, BACKENDS))

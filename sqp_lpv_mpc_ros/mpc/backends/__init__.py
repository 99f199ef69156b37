"""What solves the stage QP. Each back end is one module here."""

from __future__ import annotations

from typing import Protocol

from ...arrays import Array
from ...errors import InputError
from ...settings import unknown_name
from ..result import Status
from ..stage_qp import StageQp


class Backend(Protocol):
    """Solves one `StageQp` again and again, as its numbers change."""

    def load(self, costates: Array, multipliers: Array) -> None:
        """Take all of the QP but its `initial_step`, and the last duals as a warm start."""

    def solve(self) -> tuple[Status, int]:
        """Solve for the QP's `initial_step`, and write its solution. Also gives the iterations."""


def make_backend(name: str, qp: StageQp, tolerance: float) -> Backend:
    """The back end called `name`, for this QP."""
    if name == "hpipm":
        from .hpipm import Hpipm

        return Hpipm(qp, tolerance)
    raise InputError(unknown_name("back end", name, ("hpipm",)))

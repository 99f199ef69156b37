"""One optimal control problem with its initial state, and one attempt at solving it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import mpc
from ...arrays import Array


@dataclass(frozen=True, eq=False)
class Case:
    """Every solver starts with `state` at all stages and `input` throughout: no tuned guess."""

    problem: mpc.Problem
    state: ArrayLike
    input: ArrayLike = 0.0

    @property
    def start(self) -> Array:
        """The initial state."""
        return np.array(self.state, dtype=float).ravel()

    @property
    def guess(self) -> Array:
        """The state, then the input, that each stage starts from."""
        return np.r_[self.start, np.broadcast_to(self.input, self.problem.sizes.inputs)]


class Run(NamedTuple):
    """What one solver made of a case."""

    solved: bool
    cost: float
    iterations: int
    milliseconds: float

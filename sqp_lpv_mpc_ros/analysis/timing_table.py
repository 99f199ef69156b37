"""The paper's Table IV: computing times, cost and safety of each algorithm that drove."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

HEADER = ("Algorithm", "T_sol (ms)", "T_prep (ms)", "T_fb (ms)", "Cost", "Safe")


class TimingRow(NamedTuple):
    """Means over the ticks of one algorithm. `cost` is that of the first stage."""

    algorithm: str
    ticks: int
    solve_ms: float
    preparation_ms: float
    feedback_ms: float
    cost: float
    wall_contacts: int

    @property
    def safe(self) -> bool:
        """Whether the car kept off the walls."""
        return self.wall_contacts == 0

    def cells(self) -> tuple[str, float, float, float, float, str]:
        """The row under `HEADER`."""
        times = self.solve_ms, self.preparation_ms, self.feedback_ms
        return self.algorithm, *times, self.cost, "yes" if self.safe else "no"


def timing_table(
    algorithms: Sequence[str],
    preparation_time: ArrayLike,
    feedback_time: ArrayLike,
    stage_cost: ArrayLike,
    contacts: Mapping[str, int],
) -> list[TimingRow]:
    """A row for each algorithm, in order of appearance.

    The first four arguments have an entry for each tick that drove, with times in seconds. A failed
    QP has no cost, so such a tick counts towards the times alone.
    """
    names = np.asarray(algorithms)
    ticks = np.array([preparation_time, feedback_time, stage_cost], dtype=float)
    rows = []
    for name in dict.fromkeys(map(str, algorithms)):
        own = ticks[:, names == name]
        preparation, feedback = (1e3 * own[:2].mean(axis=1)).tolist()
        costs = own[2, np.isfinite(own[2])]
        cost = float(costs.mean()) if len(costs) else np.nan
        times = preparation + feedback, preparation, feedback
        rows.append(TimingRow(name, own.shape[1], *times, cost, contacts.get(name, 0)))
    return rows

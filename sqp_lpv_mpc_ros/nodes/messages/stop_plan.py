"""The stop plan as a message."""

from __future__ import annotations

import numpy as np

from sqp_lpv_mpc_ros import msg

from ...racing.stop_plan import Entry, StopPlan
from .convert import to_seconds

_FIELDS = [entry.name.lower() for entry in Entry]


def to_stop_plan(message: msg.StopPlan) -> StopPlan:
    """The stop plan in a message. With arrays of different lengths it is empty, and so invalid."""
    columns = [getattr(message, name) for name in _FIELDS]
    whole = len(set(map(len, columns))) == 1
    return StopPlan(
        to_seconds(message.header.stamp),
        message.period,
        message.delay,
        message.lead,
        message.speed,
        np.array(columns).T if whole else np.empty((0, len(Entry))),
    )

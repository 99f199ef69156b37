"""The piece of centre line at each stage's planned progress, looked up in compiled code."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...mpc.binding import Struct
from ...mpc.compiler import load_library
from ..track import Track
from ..track.geometry import TrackSamples
from ..vehicle import State

_SOURCE = Path(__file__).with_name("c") / "centre_line.c"


class CentreLine:
    """`samples` is `track.sample` of the progress in `points`, as of the last `follow`.

    `follow` also writes x, y, the tangent, progress and heading to these `columns` of the
    `stage_parameters`.
    """

    def __init__(
        self, track: Track, points: Array, stage_parameters: Array, columns: Sequence[int]
    ) -> None:
        samples = np.array(track.sample(points[:, State.PROGRESS]))
        self.samples = TrackSamples(*samples)
        self._follow = load_library(_SOURCE).follow
        self._call = Struct(
            _SOURCE,
            "centre_line",
            rows=len(track.table),
            stages=len(points),
            variables=points.shape[1],
            parameters=stage_parameters.shape[1],
            step=track.length / len(track.table),
            turning=track.turning,
            table=track.table,
            points=points,
            progress=State.PROGRESS,
            places=np.array(columns, dtype=np.intc),
            samples=samples,
            stage_parameters=stage_parameters,
        )

    def follow(self) -> None:
        """Look up the plan as it is now."""
        self._follow(self._call.pointer)

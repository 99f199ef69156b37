"""The one rule for following a car along the track."""

from __future__ import annotations

from .geometry import Projection, Track


class TrackFollower:
    """Finds each pose of one car on the leg of the track where the pose before it was.

    The car thus keeps its leg at a crossing, and its progress counts on from lap to lap. A car that
    is outside its own leg but inside another has been put down there. With `may_jump` it is then
    followed from its new place; without, it stays outside its own leg.

    `progress` is where the next search starts, and None searches the whole lap. `jumped` says
    whether the last place came from such a search, and not from sliding along the track.
    """

    def __init__(self, track: Track, *, may_jump: bool = True) -> None:
        self.progress: float | None = None
        self.jumped = False
        self._track, self._may_jump = track, may_jump

    def follow(self, x: float, y: float, yaw: float) -> Projection:
        """The place of the car's next pose."""
        place = self._track.project(x, y, near=self.progress, yaw=yaw)
        self.jumped = self.progress is None
        if self._may_jump and not self.jumped and not place.clearance >= 0:
            elsewhere = self._track.project(x, y, yaw=yaw)
            if elsewhere.clearance > 0:
                place, self.jumped = elsewhere, True
        self.progress = place.progress
        return place

"""The controller's settings for traffic."""

from __future__ import annotations

from dataclasses import dataclass

from ...settings import Settings, setting


@dataclass(frozen=True)
class TrafficSettings(Settings):
    """Where traffic comes from, and how closely it is raced."""

    file: str = setting("", "A traffic file; its opponents run only in simulation")
    poses: tuple[str, ...] = setting(
        (), "`PoseStamped` topics of opponents, with the centre of each in the track's frame"
    )
    cars: tuple[str, ...] = setting(
        (), "Namespaces of other cars that run this controller, whose plans are then used"
    )
    margin: float = setting(
        0.12, "Gap kept beside an obstacle or opponent", "car widths", within=(0, 10), live=True
    )
    headway: float = setting(
        0.13, "Time gap at which an opponent is trailed", "s", within=(0.0, 10.0), live=True
    )
    overtake: bool = setting(True, "Pass moving opponents; false trails them", live=True)
    give_way: bool = setting(
        True, "Leave a lane free for a car that our top speed holds up", live=True
    )
    forget_after: float = setting(
        0.0,
        "Time after which an unseen opponent counts as gone; 0 waits until it is seen again",
        "s",
        within=(0.0, 1e6),
        live=True,
    )

"""The traffic of a race in real time: the opponents' own graphs, and the score."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable

from sqp_lpv_mpc_ros.msg import Traffic

from ...racing.traffic.referee import OUR_CAR, Score
from ..launch.rivals import Rivals
from ..launch.supervisor import Supervisor
from ..messages import topics
from .remote import Remote

_LONGEST_WAIT = 10.0  # s before a blocked track, in which someone may clear it


class RaceTraffic(contextlib.ExitStack):
    """Runs the `rivals` from `start` until it is closed. `score` is None on an empty track."""

    def __init__(self, remote: Remote, rivals: Rivals, say: Callable[[str], None]) -> None:
        super().__init__()
        self.score: Score | None = None
        self._remote, self._rivals, self._say = remote, rivals, say
        self._supervisors: dict[str, Supervisor] = {}
        self._waiting_since: float | None = None

    @property
    def blocked(self) -> bool:
        """Whether the car has waited long before a blocked track."""
        since = self._waiting_since
        return since is not None and time.monotonic() > since + _LONGEST_WAIT

    def start(self) -> None:
        """Start each rival in a namespace within ours. It sees the traffic that our car sees."""
        home = self._remote.namespace.rstrip("/")
        self._remote.subscribe(topics.TRAFFIC, self._on_traffic)
        shared = (topics.OBSTACLES.name, topics.OPPONENTS.name)
        remappings = [part for name in shared for part in ("-r", f"{name}:={home}/{name}")]
        for name, specs in self._rivals.items():
            supervisor = Supervisor(f"{home}/{name}", functools.partial(self._on_line, name))
            self._supervisors[name] = self.enter_context(supervisor)
            supervisor.start(specs, remappings)

    def failure(self) -> str:
        """Why a rival's node has ended. Empty while they all run."""
        ended = ((name, node) for name, its in self._supervisors.items() for node in its.ended())
        return next((f"{name}: {node.failure()}" for name, node in ended), "")

    def _on_line(self, rival: str, node: str, line: str) -> None:
        if line and not line.startswith(("INFO: ", "error: ")):
            self._say(f"{rival}/{node}: {line}")

    def _on_traffic(self, traffic: Traffic) -> None:
        before, names = self.score or Score(), (name or OUR_CAR for name in traffic.standings)
        standings = list(zip(names, traffic.laps, strict=False))
        self.score = Score(traffic.collisions, traffic.overtakes, standings)
        if traffic.collisions > before.collisions:
            self._say("collision")
        if traffic.overtakes > before.overtakes:
            self._say("overtake")
        if not traffic.waiting:
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = time.monotonic()
            self._say("waiting: the track is blocked")

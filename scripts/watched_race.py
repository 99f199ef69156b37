"""What the measuring scripts share: a simulated race that they can watch and end."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sqp_lpv_mpc_ros.nodes.client.race import Race
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import plan_race


class _Enough(Exception):
    pass


@contextlib.contextmanager
def own_namespace() -> Iterator[Remote]:
    """A client in a namespace that no car uses."""
    with Remote(f"/measuring_{os.getpid()}") as remote:
        yield remote


def race_until(
    remote: Remote, overrides: Sequence[str], is_enough: Callable[[Race], bool]
) -> tuple[Race, str]:
    """Race until `is_enough`, which is asked ten times a second. Also returns any failure."""
    race = Race(remote, sys.maxsize, hardware=False, say=_say)

    def look(*_: object) -> None:
        if is_enough(race):
            raise _Enough

    try:
        return race, race.run(plan_race(viewer=False, overrides=overrides), look)
    except _Enough:
        return race, ""


def megabytes(race: Race, node: str, field: str = "VmRSS") -> float:
    """A node's resident memory; with VmHWM, its peak."""
    status = Path(f"/proc/{race.supervisor.nodes[node].process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def _say(line: str) -> None:
    if not line.startswith("lap ") and " = " not in line:
        print(line, file=sys.stderr)

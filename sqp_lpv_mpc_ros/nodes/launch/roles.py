"""What both launchers know of a node by its name. This needs only the standard library."""

from __future__ import annotations

import os
from collections.abc import Collection

OBSERVERS = ("viewer", "recorder")  # the car drives on without them

# A node ends when the process with this id, its parent, has died.
LAUNCHER_VARIABLE = "SQP_LPV_MPC_LAUNCHER"

_USUAL_PATIENCE = 3.0  # s
_PATIENCE = {
    "car_interface": 8.0,  # s; it has a car to bring to rest
    "recorder": 30.0,  # s; it has a file to finish
}
_TURNS = {"car_interface": -1, "recorder": 1}


def patience(node: str) -> float:
    """Seconds that a node may take to end by itself, before it is killed."""
    return _PATIENCE.get(node, _USUAL_PATIENCE)


def next_to_end(running: Collection[str]) -> list[str]:
    """The nodes whose turn it is: first the one that stops the car, last the one that records."""
    turn = min((_TURNS.get(node, 0) for node in running), default=0)
    return [node for node in running if _TURNS.get(node, 0) == turn]


def node_environment() -> dict[str, str]:
    """What a launcher adds to each node's environment."""
    # The matrices are tiny, and idle BLAS threads spin on cores that the nodes need.
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "1")
    return {LAUNCHER_VARIABLE: str(os.getpid()), "OPENBLAS_NUM_THREADS": threads}

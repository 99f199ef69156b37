"""Keeps two launchers on one computer from starting the same node, or recording the same bag.

DDS shows a node only seconds after its launcher has started. A claim holds from the first moment.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import socket
import sys
from collections.abc import Iterable

from ...errors import InputError
from .roles import OBSERVERS


def namespace_taken(namespace: str, nodes: Iterable[str]) -> InputError:
    """The error for starting `nodes` a second time."""
    return InputError(
        f"{namespace} already has {', '.join(sorted(nodes))}; end that graph, or choose another "
        "namespace or ROS_DOMAIN_ID"
    )


def claim(namespace: str, nodes: Iterable[str], domain: int, bag: str = "") -> contextlib.ExitStack:
    """Hold the names until the result is closed or this process ends, or raise `InputError`."""
    with contextlib.ExitStack() as held:
        wanted = [node for node in nodes if node not in OBSERVERS]
        if taken := [node for node in wanted if not _hold(f"{domain} {namespace} {node}", held)]:
            raise namespace_taken(namespace, taken)
        if bag and not _hold(os.path.realpath(os.path.expanduser(bag)), held):
            raise InputError(f"{bag}: another graph records there; give each its own folder")
        return held.pop_all()


def _hold(name: str, held: contextlib.ExitStack) -> bool:
    """Linux's abstract sockets are locks that leave no file behind. Nothing can connect to them."""
    if sys.platform != "linux":
        return True
    lock = held.enter_context(socket.socket(socket.AF_UNIX))
    try:
        lock.bind(f"\0sqp-lpv-mpc-{hashlib.sha256(os.fsencode(name)).hexdigest()}")
    except OSError:
        return False
    return True

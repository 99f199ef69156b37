"""The life of a node's process: start, spin, and a clean end."""

from __future__ import annotations

import contextlib
import gc
import inspect
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ...errors import Error, InputError, RunError
from ..base import BaseNode
from .graph import LAUNCHER_VARIABLE
from .transport import udp_only

_STOP_POLL = 0.02  # s; with the radio's delay, well within the 100 ms allowed for stopping
_LOW_PRIORITY = 10  # added niceness


class _StopRequest:
    """True after a signal, or once the launcher has died. A second signal changes nothing."""

    def __init__(self) -> None:
        self._signalled = False
        self._launcher = int(os.environ.get(LAUNCHER_VARIABLE, "0"))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def _on_signal(self, *_: object) -> None:
        self._signalled = True

    def __bool__(self) -> bool:
        return self._signalled or (self._launcher != 0 and os.getppid() != self._launcher)


def run_node(create: Callable[[], BaseNode[Any]], *, low_priority: bool = False) -> int:
    """Spin a node until it has finished or is told to stop, and return the exit status.

    `low_priority` begins after start-up, which on a busy computer would otherwise outlast a race.
    """
    stop = _StopRequest()
    try:
        with udp_only():
            _join_ros()
            node = create()
        try:
            if low_priority:
                _lower_priority()
            _spin(node, stop)
        finally:
            node.close()
            node.destroy_node()
    except (Error, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, RunError) else 2
    finally:
        rclpy.try_shutdown()
    return 0


def _join_ros() -> None:
    try:
        # rclpy's own handlers shut the context down at once, before `close` can publish.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS refuses its arguments or environment: {error}") from None


def _lower_priority() -> None:
    """On Linux each thread has its own, and DDS has started several."""
    niceness = os.getpriority(os.PRIO_PROCESS, 0) + _LOW_PRIORITY
    threads = [int(task.name) for task in Path("/proc/self/task").glob("*")]
    for thread in threads or [0]:
        with contextlib.suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _spin(node: BaseNode[Any], stop: _StopRequest) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # rclpy's logger looks up its caller. The first such look-up resolves the path of every
    # loaded module, which would silence the node for longer than the car's watchdog allows.
    inspect.stack()
    # A full collection over all that start-up has made would take longer than a tick.
    gc.collect()
    gc.freeze()
    while not stop and not node.finished:
        executor.spin_once(timeout_sec=_STOP_POLL)

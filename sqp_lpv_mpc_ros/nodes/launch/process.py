"""The life of a node's process: start, spin, and a clean end."""

from __future__ import annotations

import gc
import inspect
import math
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ...errors import Error, InputError, RunError
from ..base import BaseNode
from . import event_loop
from .graph import LAUNCHER_VARIABLE
from .scheduling import lower_priority, raise_priority
from .transport import udp_only

_STOP_POLL = 0.1  # s; the nodes that drive the car wake far more often, and look each time
_SHUTDOWN_POLL = 0.02  # s
_LONGEST_SHUTDOWN = 4.0  # s; `ros2 launch` turns to SIGTERM after 5 s
_ECHO = 0.5  # s within which a terminal and a launcher both deliver one Ctrl-C


class _StopRequest:
    """True after a signal, or once the launcher has died. A later Ctrl-C makes it `urgent`."""

    def __init__(self) -> None:
        self.urgent = False
        self._since = math.inf
        self._launcher = int(os.environ.get(LAUNCHER_VARIABLE, "0"))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        now = time.monotonic()
        self.urgent |= number == signal.SIGINT and now - self._since > _ECHO
        self._since = min(self._since, now)

    def __bool__(self) -> bool:
        return self._since < math.inf or (self._launcher != 0 and os.getppid() != self._launcher)


def run_node(create: Callable[[], BaseNode[Any]], *, low_priority: bool = False) -> int:
    """Spin a node until it has finished or is told to stop, and return the exit status.

    `low_priority` begins after start-up, which on a busy computer would otherwise outlast a race.
    """
    stop = _StopRequest()
    try:
        with udp_only(brief_replies=_runs_on_event_loop(create)):
            _join_ros()
            node = create()
        try:
            if low_priority:
                lower_priority()
            _spin(node, stop, prompt=bool(node.priority) and not low_priority)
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


def _runs_on_event_loop(node_or_class: object) -> bool:
    return bool(getattr(node_or_class, "priority", 0)) and event_loop.is_supported()


def _executor(node: BaseNode[Any]) -> event_loop.EventLoop | SingleThreadedExecutor:
    if _runs_on_event_loop(node):
        return event_loop.EventLoop(node)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    return executor


def _spin(node: BaseNode[Any], stop: _StopRequest, *, prompt: bool) -> None:
    executor = _executor(node)
    # rclpy's logger looks up its caller. The first such look-up resolves the path of every
    # loaded module, which would silence the node for longer than the car's watchdog allows.
    inspect.stack()
    # A full collection over all that start-up has made would take longer than a tick.
    gc.collect()
    gc.freeze()
    # A replay has no car to keep up with, and may ask for all of a core.
    if prompt and not node.get_parameter("use_sim_time").value:
        node.scheduling = raise_priority(node.priority)
    while not stop and not node.finished:
        executor.spin_once(timeout_sec=_STOP_POLL)
    if node.finished:
        return
    node.begin_shutdown()
    end = time.monotonic() + _LONGEST_SHUTDOWN
    while not (node.ready_to_end() or node.finished or stop.urgent) and time.monotonic() < end:
        executor.spin_once(timeout_sec=_SHUTDOWN_POLL)

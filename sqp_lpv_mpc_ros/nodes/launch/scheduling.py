"""Asks the operating system to run a node promptly, or to let it wait. It needs no ROS."""

from __future__ import annotations

import contextlib
import ctypes
import os
import platform
import resource
import struct
import sys
import time
from enum import IntEnum
from pathlib import Path

_OBSERVER_NICENESS = 10  # added
_SLICE = 500_000  # ns; shorter than Linux's default, so that a node that wakes runs at once
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # the numbers of this system call
_FIRST_WITH_SLICES = (6, 12)
_PROBE_PERIOD = 0.002  # s


class Priority(IntEnum):
    """Real-time priorities, all below the 50 of the kernel's interrupt threads.

    The nodes that take least time come first, so that no long tick can hold up a stop.
    """

    NONE = 0
    CONTROLLER = 40
    ESTIMATOR = 41
    LINK = 42  # the nodes that talk to the car and the cameras, and the simulator of both


def raise_priority(priority: Priority) -> str:
    """Take the best scheduling that this process is granted, for all threads, and name it.

    A process that the user has started under `nice` or `chrt` is left as it is.
    """
    if sys.platform != "linux":
        return "normal"
    if os.sched_getscheduler(0) != os.SCHED_OTHER or os.getpriority(os.PRIO_PROCESS, 0) > 0:
        return "as started"
    # A lower limit moves all nodes down together, and keeps their order as far as it can.
    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    for level in (priority, max(limit - (max(Priority) - priority), 1)):
        with contextlib.suppress(OSError):
            for thread in _threads():
                with contextlib.suppress(ProcessLookupError):
                    os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(level))
            return "real-time"
    return "short slices" if _shorten_slices() else "normal"


def lower_priority() -> None:
    """Give way to the nodes that drive the car."""
    niceness = os.getpriority(os.PRIO_PROCESS, 0) + _OBSERVER_NICENESS
    for thread in _threads():
        with contextlib.suppress(ProcessLookupError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def wake_up_delays(duration: float) -> list[float]:
    """Sleep again and again for `duration`, and return how late each wake-up was, in seconds."""
    delays = []
    end = time.monotonic() + duration
    while (before := time.monotonic()) < end:
        time.sleep(_PROBE_PERIOD)
        delays.append(time.monotonic() - before - _PROBE_PERIOD)
    return delays


def _threads() -> list[int]:
    """On Linux each thread has its own priority, and DDS has started several."""
    return [int(task.name) for task in Path("/proc/self/task").glob("*")] or [0]


def _shorten_slices() -> bool:
    """This needs no privilege, as it gives the same share of the CPU, only sooner."""
    call = _SCHED_SETATTR.get(platform.machine())
    major, minor, *_ = platform.release().replace("-", ".").split(".")
    if call is None or (int(major), int(minor)) < _FIRST_WITH_SLICES:
        return False
    niceness = os.getpriority(os.PRIO_PROCESS, 0)
    # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period
    attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, niceness, 0, _SLICE, 0, 0)
    syscall = ctypes.CDLL(None).syscall
    return 0 in [syscall(call, thread, attributes, 0) for thread in _threads()]

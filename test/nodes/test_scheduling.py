"""What a node asks of the operating system. Each case is a process of its own."""

import json
import os
import subprocess
import sys

import pytest

ASKING = """
import ctypes, json, os, resource, threading
from sqp_lpv_mpc_ros.nodes.launch.scheduling import Priority, raise_priority

done = threading.Event()
other = threading.Thread(target=done.wait)
other.start()
{before}
granted = raise_priority(Priority.ESTIMATOR)
threads = 0, other.native_id
print(json.dumps([granted, [os.sched_getparam(thread).sched_priority for thread in threads]]))
done.set()
"""


def ask(before):
    return json.loads(subprocess.check_output([sys.executable, "-c", ASKING.format(before=before)]))


def as_root(before):
    if os.geteuid() or subprocess.run(["chrt", "-f", "41", "true"]).returncode:
        return None
    return ask(f"os.setpriority(os.PRIO_PROCESS, 0, 0)\n{before}")


def test_a_process_under_nice_is_left_alone():
    assert ask("os.setpriority(os.PRIO_PROCESS, 0, 19)") == ["as started", [0, 0]]


def test_every_thread_gets_real_time_priority_if_it_is_granted_and_none_if_not():
    if (privileged := as_root("")) is None:
        assert ask("resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))")[1] == [0, 0]
        return
    assert privileged == ["real-time", [41, 41]]
    granted, levels = as_root(
        "resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0)); os.setuid(65534)"
    )
    assert granted in ("short slices", "normal") and levels == [0, 0]


@pytest.mark.parametrize(
    ("scheduling", "worst", "status", "advice"),
    [
        ("real-time", 0.001, "ok", "at worst 1.0 ms (scheduling: real-time)"),
        ("normal", 0.001, "ok", "limits.d"),
        ("short slices", 0.03, "warning", "close busy programs; for real-time priority"),
        ("as started", 0.03, "warning", "`nice` or `chrt`"),
        ("real-time", 0.03, "warning", "the whole computer pauses"),
    ],
)
def test_doctor_says_what_to_do_about_late_wake_ups(scheduling, worst, status, advice):
    from sqp_lpv_mpc_ros.cli.doctor import _judge_delays

    finding = _judge_delays(scheduling, [1e-4, worst, 1e-4])
    assert finding.status == status and advice in finding.message

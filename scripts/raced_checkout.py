"""`sqp-lpv-mpc race` from any checkout of this project, so that two releases can be compared."""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from sqp_lpv_mpc_ros.msg import SafetyState
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES
from sqp_lpv_mpc_ros.nodes.messages import topics

THIS_CHECKOUT = Path(__file__).resolve().parents[1]
_PR_SET_PDEATHSIG, _PR_CAPBSET_DROP, _CAP_SYS_NICE, _SIGTERM = 1, 24, 23, 15
_prctl = ctypes.CDLL(None).prctl


def _end_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, _SIGTERM, 0, 0, 0)


def _as_plain_user() -> None:
    """Give up every right to a higher priority, even root's."""
    _end_with_parent()
    for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_NICE):
        resource.setrlimit(limit, (0, 0))
    if os.geteuid() == 0 and _prctl(_PR_CAPBSET_DROP, _CAP_SYS_NICE, 0, 0, 0):
        raise OSError("cannot give up CAP_SYS_NICE")


@contextlib.contextmanager
def busy_processes(count: int) -> Iterator[None]:
    """That many processes that only compute, at the priority of this one."""
    command = ["sh", "-c", "while :; do :; done"]
    processes = [subprocess.Popen(command, preexec_fn=_end_with_parent) for _ in range(count)]
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


class CheckoutRace:
    """A simulated race in the namespace of `remote`. Entering waits until the car drives."""

    def __init__(
        self, remote: Remote, checkout: Path, laps: int, overrides: Sequence[str], privileged: bool
    ) -> None:
        self._remote = remote
        self._output, self._log = tempfile.TemporaryFile("w+"), tempfile.TemporaryFile("w+")  # noqa: SIM115
        self._safety: list[SafetyState] = []
        remote.subscribe(topics.SAFETY, self._safety.append)
        command = [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--no-viewer", "--json"]
        command += [f"--laps={laps}", f"--namespace={remote.namespace}"]
        self._process = subprocess.Popen(
            [*command, *(f"--set={text}" for text in overrides)],
            cwd=checkout,
            env={**os.environ, "PYTHONPATH": str(checkout.resolve())},
            stdout=self._output,
            stderr=self._log,
            preexec_fn=_end_with_parent if privileged else _as_plain_user,
        )

    def __enter__(self) -> CheckoutRace:
        while not self._remote.wait(1.0, self._has_driven):
            if self.is_over():
                self._log.seek(0)
                sys.exit(f"error: the race did not start:\n{self._log.read()}")
        children = psutil.Process(self._process.pid).children()
        self.nodes = {
            name: child
            for child in children
            for name in SIMULATION_NODES
            if name in child.cmdline()
        }
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        self._process.wait()
        self._output.close()
        self._log.close()

    def _has_driven(self) -> bool:
        return any(item.state == SafetyState.DRIVING for item in self._safety)

    def is_over(self) -> bool:
        return self._process.poll() is not None

    def wait(self, seconds: float) -> bool:
        """Let the race run for that long. False if it is over."""
        return not self._remote.wait(seconds, self.is_over)

    def cpu_seconds(self, node: str) -> float:
        """The time that all threads of a node have run so far."""
        threads = Path(f"/proc/{self.nodes[node].pid}/task").glob("*/schedstat")
        return 1e-9 * sum(int(thread.read_text().split()[0]) for thread in threads)

    def result(self) -> dict:
        """Wait for the end, and return the JSON result with `stopped`: why the race failed."""
        while self.wait(1.0):
            pass
        self._output.seek(0)
        self._log.seek(0)
        stopped = self._log.read().splitlines()[-1] if self._process.returncode else ""
        return {"wall_contacts": 0, **json.loads(self._output.read() or "{}"), "stopped": stopped}

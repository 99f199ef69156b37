"""Runs the graph's nodes as processes, where there is no `ros2 launch`."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from ... import nodes
from ...errors import InputError, RunError
from .graph import NodeSpec
from .roles import next_to_end, node_environment

_KEPT_LINES = 200
_BAD_INPUT = 2


class NodeProcess:
    """One running node and the last lines that it wrote."""

    def __init__(
        self,
        spec: NodeSpec,
        arguments: Sequence[str],
        environment: Mapping[str, str],
        on_line: Callable[[str, str], None],
    ) -> None:
        self.name, self._patience = spec.name, spec.patience
        self._interrupted = False
        self.lines: deque[str] = deque(maxlen=_KEPT_LINES)
        self.process = subprocess.Popen(
            [sys.executable, "-m", nodes.__name__, self.name, "--ros-args", *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            # Out of the terminal's reach, so that the supervisor decides the order of stopping.
            preexec_fn=os.setpgrp,
        )
        self._reader = threading.Thread(target=self._read, args=(on_line,), daemon=True)
        self._reader.start()

    def failure(self) -> InputError | RunError:
        """Why the process has ended, as the error to raise."""
        self._reader.join(timeout=1.0)
        status = self.process.returncode
        errors = [line.removeprefix("error: ") for line in self.lines if line.startswith("error: ")]
        if errors:
            return (InputError if status == _BAD_INPUT else RunError)(errors[-1])
        how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
        return RunError(f"{self.name} {how}")

    def interrupt(self) -> None:
        """Ask the node to end, even if it is paused. Asking again changes nothing."""
        if not self._interrupted:
            self._interrupted = True
            self.process.send_signal(signal.SIGTERM)
        self.process.send_signal(signal.SIGCONT)

    def hurry(self) -> None:
        """Pass on a second Ctrl-C, which ends the node without waiting for the car to stop."""
        self.process.send_signal(signal.SIGINT)

    def reap(self, interrupted: float) -> None:
        """Wait for a node that was interrupted at that monotonic time, and kill it if it hangs."""
        try:
            self.process.wait(max(interrupted + self._patience - time.monotonic(), 0.0))
        except subprocess.TimeoutExpired:
            os.killpg(self.process.pid, signal.SIGKILL)  # with any compiler that it started
            self.process.wait()
        self._reader.join(timeout=1.0)

    def _read(self, on_line: Callable[[str, str], None]) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line.rstrip())
                on_line(self.name, line.rstrip())


class Supervisor:
    """Starts nodes in one namespace and ends them all. They also end if this process dies."""

    def __init__(
        self,
        namespace: str,
        on_line: Callable[[str, str], None] = lambda node, line: None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.nodes: dict[str, NodeProcess] = {}
        self._namespace = namespace
        self._on_line = on_line
        self._environment = {
            **os.environ,
            **node_environment(),
            "PYTHONUNBUFFERED": "1",
            "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity}: {message}",
            **(environment or {}),
        }
        self._folder = tempfile.TemporaryDirectory(prefix="sqp-lpv-mpc-")

    def __enter__(self) -> Supervisor:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self, specs: Iterable[NodeSpec], ros_arguments: Sequence[str] = ()) -> None:
        """Start a process for each node. Call this from the main thread."""
        for spec in specs:
            parameters = spec.write_parameters(Path(self._folder.name))
            arguments = [
                *("-r", f"__ns:={self._namespace}", "--params-file", str(parameters)),
                *("--disable-external-lib-logs", *ros_arguments),
            ]
            self.nodes[spec.name] = NodeProcess(spec, arguments, self._environment, self._on_line)

    def ended(self) -> list[NodeProcess]:
        """The nodes that are no longer running."""
        return [node for node in self.nodes.values() if node.process.poll() is not None]

    def close(self) -> None:
        """End every node: first the one that stops the car, last the one that records it."""
        left = list(self.nodes)
        while names := next_to_end(left):
            self._end([self.nodes[name] for name in names])
            left = [name for name in left if name not in names]
        self._folder.cleanup()

    def _end(self, nodes: Sequence[NodeProcess]) -> None:
        for node in nodes:
            node.interrupt()
        interrupted = time.monotonic()
        for node in nodes:
            node.reap(interrupted)

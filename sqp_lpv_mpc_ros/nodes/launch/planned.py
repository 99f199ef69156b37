"""Has a launch file's graph planned by the nodes' Python, as that of `ros2` may lack SciPy."""

from __future__ import annotations

import atexit
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, SetupError

PLAN_FILE = "plan.json"


class PlannedNode(NamedTuple):
    """A `NodeSpec` whose settings have been checked, and turned into a ROS parameter file."""

    name: str
    parameters: str

    def write_parameters(self, folder: Path) -> Path:
        """Write the node's parameter file into `folder`."""
        path = folder / f"{self.name}.yaml"
        path.write_text(self.parameters, encoding="utf-8")
        return path


def scratch_folder() -> Path:
    """A new folder that lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="sqp-lpv-mpc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def run_planner(planner: Sequence[str], graph: str, values: Mapping[str, str]) -> list[PlannedNode]:
    """The nodes of the `graph` sim, lab or replay. Any refusal is an `Error` of one line."""
    folder = scratch_folder()
    command = [*planner, graph, json.dumps(dict(values)), str(folder)]
    run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    lines = run.stderr.decode(errors="replace").splitlines()
    if not (folder / PLAN_FILE).is_file():
        cause = lines[-1] if lines else f"it ended with status {run.returncode}"
        raise SetupError(f"{planner[0]} has failed: {cause}")
    for line in lines:
        print(line, file=sys.stderr)
    plan = json.loads((folder / PLAN_FILE).read_text())
    if "error" in plan:
        raise InputError(plan["error"])
    return [PlannedNode(*node) for node in plan["nodes"]]

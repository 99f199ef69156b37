"""The executable `plan_launch`, which checks a launch file's arguments for `run_planner`."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import Error
from .arguments import plan_launch
from .planned import PLAN_FILE, PlannedNode


def main() -> int:
    """Write the graph's nodes, or why there are none, into the folder named last."""
    if len(sys.argv) != 4:
        print("error: this program serves the launch files; use `ros2 launch`", file=sys.stderr)
        return 2
    graph, values, folder = sys.argv[1], json.loads(sys.argv[2]), Path(sys.argv[3])
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    plan: dict[str, Any]
    try:
        plan = {"nodes": _plan(graph, values, folder)}
    except (Error, OSError) as error:
        plan = {"error": str(error)}
    except ImportError as error:
        plan = {
            "error": f"the nodes' Python, {sys.executable}, lacks a library ({error}). Install "
            "requirements.txt there, or activate the environment that has it and build again with "
            "--cmake-clean-cache"
        }
    (folder / PLAN_FILE).write_text(json.dumps(plan))
    return 2 if "error" in plan else 0


def _plan(graph: str, values: Mapping[str, str], folder: Path) -> list[PlannedNode]:
    if graph == "replay":
        from .replay_graph import plan_replay

        specs = plan_replay(values, folder)
    else:
        specs = plan_launch(values, hardware=graph == "lab")
    from ..client.remote import Remote

    # Look as far as the nodes will, which is ROS's default and not that of our commands.
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    with Remote(values["namespace"]) as remote:
        remote.refuse_running(spec.name for spec in specs)
    return [
        PlannedNode(spec.name, spec.write_parameters(folder).read_text("utf-8")) for spec in specs
    ]


if __name__ == "__main__":
    sys.exit(main())

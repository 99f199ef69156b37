"""Turns the description of the graph into actions for `ros2 launch`."""

from __future__ import annotations

import atexit
import functools
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from ...namespaces import parse_namespace
from .arguments import NAMESPACE, Argument, plan_launch, race_arguments
from .graph import OBSERVERS, NodeSpec, node_environment

_PACKAGE = "sqp_lpv_mpc_ros"


def race_description(default_file: Path, *, hardware: bool) -> LaunchDescription:
    """The content of `lab.launch.py` or `sim.launch.py`."""
    arguments = race_arguments(str(default_file), hardware=hardware)
    return launch_description(arguments, functools.partial(plan_launch, hardware=hardware))


def launch_description(
    arguments: Sequence[Argument], plan: Callable[[Mapping[str, str]], Sequence[NodeSpec]]
) -> LaunchDescription:
    """Declare `arguments`, which include `NAMESPACE`, and start what `plan` makes of the values."""

    def start(context: LaunchContext) -> list[Node]:
        values = {item.name: context.launch_configurations[item.name] for item in arguments}
        namespace, specs = parse_namespace(values[NAMESPACE.name]), plan(values)
        folder = Path(tempfile.mkdtemp(prefix="sqp-lpv-mpc-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return [_node(spec, namespace, folder) for spec in specs]

    declarations = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.description)
        for item in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _node(spec: NodeSpec, namespace: str, folder: Path) -> Node:
    observer = spec.name in OBSERVERS
    return Node(
        package=_PACKAGE,
        executable=spec.name,
        namespace=namespace,
        parameters=[str(spec.write_parameters(folder))],
        output="screen",
        additional_env=node_environment(),
        sigterm_timeout=str(spec.patience),
        on_exit=None if observer else Shutdown(reason=f"{spec.name} has ended"),
    )

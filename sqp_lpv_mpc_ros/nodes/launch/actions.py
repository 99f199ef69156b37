"""The content of the launch files. It runs on the Python of `ros2`, and needs only ROS."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.substitutions import ExecutableInPackage

from ...namespaces import parse_domain
from .arguments import (
    REPLAY_ARGUMENTS,
    SHUTDOWN_ON_EXIT,
    Argument,
    argument_values,
    is_true,
    race_arguments,
)
from .claims import claim
from .launched_nodes import PACKAGE, LaunchedNodes
from .planned import PlannedNode, run_planner

if TYPE_CHECKING:
    from .graph import NodeSpec

_Plan = Callable[[Mapping[str, str]], "Sequence[NodeSpec | PlannedNode]"]


def race_description(default_file: Path, *, hardware: bool) -> LaunchDescription:
    """The content of `lab.launch.py` or `sim.launch.py`."""
    arguments = race_arguments(str(default_file), hardware=hardware)
    return launch_description(arguments, _planner("lab" if hardware else "sim"))


def replay_description() -> LaunchDescription:
    """The content of `replay.launch.py`."""
    return launch_description(REPLAY_ARGUMENTS, _planner("replay"))


def launch_description(arguments: Sequence[Argument], plan: _Plan) -> LaunchDescription:
    """Declare `arguments`, which include `NAMESPACE`, and start what `plan` makes of the values."""

    def start(context: LaunchContext) -> list[Any]:
        configurations, passed = context.launch_configurations, _passed_names(context)
        given = {name: configurations[name] for name in passed}
        values = argument_values(arguments, given, configurations.get("ros_namespace", ""))
        ends_launch = is_true(SHUTDOWN_ON_EXIT.name, values.get(SHUTDOWN_ON_EXIT.name, "true"))
        namespace, domain = values["namespace"], parse_domain(os.environ)
        specs = plan(values)
        held = claim(namespace, [spec.name for spec in specs], domain, values.get("record", ""))
        # The plan states every setting, and our nodes refuse a parent's parameters as misspelt.
        configurations.pop("global_params", None)
        typed = {word.partition(":=")[0] for word in context.argv}
        notes = [
            LogInfo(msg=f"{namespace}: the parent launch file does not pass on `{name}`")
            for name in sorted(typed.intersection(values) - passed)
        ]
        return [*notes, *LaunchedNodes(specs, namespace, ends_launch, held.close).actions()]

    declarations = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.description)
        for item in arguments
    ]
    # The group keeps our defaults from becoming the parent's values.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=start)])])


def _planner(graph: str) -> _Plan:
    def plan(values: Mapping[str, str]) -> list[PlannedNode]:
        program = ExecutableInPackage("plan_launch", PACKAGE).perform(LaunchContext())
        return run_planner([program], graph, values)

    return plan


def _passed_names(context: LaunchContext) -> set[str]:
    """The arguments that the command line or the including file has passed to this very file.

    `launch` keeps those of all files in one dictionary, so a parent's own `config`, or an earlier
    car's `record`, looks like ours. Only the include that is being visited knows the difference.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if isinstance(include := frame.f_locals.get("entity"), IncludeLaunchDescription):
            names = (normalize_to_list_of_substitutions(n) for n, _ in include.launch_arguments)
            return {perform_substitutions(context, name) for name in names}
    return set(context.launch_configurations)

"""The arguments of the launch files, and the graph that they ask for. Needs no `launch`.

The Python of `ros2` imports this module, so only `plan_launch` may use our libraries.
"""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...errors import InputError
from ...namespaces import DEFAULT_NAMESPACE, parse_namespace
from ...settings import Declaration
from .bag_settings import REPLAY_NAMESPACE

if TYPE_CHECKING:
    from .graph import NodeSpec


class Argument(NamedTuple):
    """One `name:=value` of a launch file. A default of None makes it required."""

    name: str
    default: str | None
    description: str


NAMESPACE = Argument("namespace", DEFAULT_NAMESPACE, "The car's ROS namespace")
SHUTDOWN_ON_EXIT = Argument(
    "shutdown_on_exit", "true", "Whether the end of these nodes also ends a parent's launch"
)
REPLAY_ARGUMENTS = (
    Argument("bag", None, "The bag to play"),
    Argument("algorithm", "", "sqp, lpv, gp_sqp or gp_lpv; by default as recorded"),
    Argument("set", "", "Changes to mpcc and estimator as NODE.NAME=VALUE, separated by spaces"),
    Argument("speed", "1.0", "Simulated seconds per real second"),
    Argument("recorded_namespace", "", "Which car to play, if the bag holds several"),
    Argument("namespace", REPLAY_NAMESPACE, f"Where to play: {REPLAY_NAMESPACE} or below it"),
    Argument("viewer", "true", "Whether to start the live view"),
    Argument("record", "", "A new folder to record the replay in"),
    SHUTDOWN_ON_EXIT,
)
_PLANT = Argument("plant", "", "The simulated car: a shipped name or a file; by default `car`")


def race_arguments(default_file: str, *, hardware: bool) -> list[Argument]:
    """The arguments of `lab.launch.py` or `sim.launch.py`. An empty one leaves the file's value."""
    return [
        Argument("config", default_file, "A YAML file of settings"),
        Argument("algorithm", "", "sqp, lpv, gp_sqp or gp_lpv"),
        Argument("track", "", "A shipped track's name, or a file"),
        Argument("car", "", "The car that the nodes assume: a shipped name or a file"),
        *([] if hardware else [_PLANT]),
        Argument("set", "", "Changes as NODE.NAME=VALUE, separated by spaces"),
        NAMESPACE,
        Argument("nodes", "", "The nodes to run on this computer, with commas; by default all"),
        Argument("viewer", "true", "Whether to start the live view"),
        Argument("record", "", "A new folder to record a bag in"),
        SHUTDOWN_ON_EXIT,
    ]


def argument_values(
    arguments: Sequence[Argument], given: Mapping[str, str], parent_namespace: str = ""
) -> dict[str, str]:
    """Each argument's value or default, with the namespace made absolute.

    The default `/car`, and a namespace without a leading slash, go below one that a parent pushed.
    """
    values = {item.name: given.get(item.name, item.default or "") for item in arguments}
    namespace = values["namespace"].strip()
    if "namespace" not in given and namespace == DEFAULT_NAMESPACE:
        namespace = namespace.lstrip("/")
    if not namespace.startswith("/"):
        namespace = f"{parent_namespace.rstrip('/')}/{namespace}"
    return {**values, "namespace": parse_namespace(namespace)}


def is_true(name: str, text: str) -> bool:
    """The value of an argument that is true or false, or `InputError`."""
    return bool(Declaration(True, "").parse(name, text))


def split_changes(text: str) -> list[str]:
    """The `NODE.NAME=VALUE` words of the argument `set`."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"set: {error}") from None


def plan_launch(values: Mapping[str, str], *, hardware: bool) -> list[NodeSpec]:
    """The processes that the values of `race_arguments` ask for, or `InputError`."""
    from .graph import plan_race

    return plan_race(
        hardware=hardware,
        nodes=values["nodes"],
        viewer=is_true("viewer", values["viewer"]),
        record=values["record"] or None,
        file=values["config"] or None,
        overrides=split_changes(values["set"]),
        namespace=values["namespace"],
        **{name: values.get(name) or None for name in ("algorithm", "track", "car", "plant")},
    )

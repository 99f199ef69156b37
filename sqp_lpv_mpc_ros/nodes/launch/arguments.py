"""The arguments of the launch files, and the graph that they ask for. Needs no `launch`."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import NamedTuple

from ...errors import InputError
from ...namespaces import DEFAULT_NAMESPACE
from ...settings import Declaration
from .graph import NodeSpec, plan_race


class Argument(NamedTuple):
    """One `name:=value` of a launch file. A default of None makes it required."""

    name: str
    default: str | None
    description: str


NAMESPACE = Argument("namespace", DEFAULT_NAMESPACE, "The car's ROS namespace")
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
    ]


def plan_launch(values: Mapping[str, str], *, hardware: bool) -> list[NodeSpec]:
    """The processes that the values of `race_arguments` ask for, or `InputError`."""
    try:
        overrides = shlex.split(values["set"])
    except ValueError as error:
        raise InputError(f"set: {error}") from None
    return plan_race(
        hardware=hardware,
        nodes=values["nodes"],
        viewer=bool(Declaration(True, "").parse("viewer", values["viewer"])),
        record=values["record"] or None,
        file=values["config"] or None,
        overrides=overrides,
        namespace=values["namespace"],
        **{name: values.get(name) or None for name in ("algorithm", "track", "car", "plant")},
    )

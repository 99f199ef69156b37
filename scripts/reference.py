"""Write docs/reference.md from the declarations of nodes, topics, settings and launch arguments."""

from __future__ import annotations

import dataclasses
import importlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType

from rclpy.qos import DurabilityPolicy

from sqp_lpv_mpc_ros.nodes.launch import replay_graph
from sqp_lpv_mpc_ros.nodes.launch.arguments import race_arguments
from sqp_lpv_mpc_ros.nodes.launch.bag_settings import PlayerSettings
from sqp_lpv_mpc_ros.nodes.launch.graph import NODES, GraphConfig
from sqp_lpv_mpc_ros.nodes.messages import odometry, topics
from sqp_lpv_mpc_ros.nodes.viewer import standard
from sqp_lpv_mpc_ros.racing.track_and_car import TrackAndCarSettings
from sqp_lpv_mpc_ros.settings import Declaration, Value

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
INTRODUCTION = """\
# Reference

Nodes, topics, services, launch arguments and parameters. `make reference` writes this page from
their declarations, and a test fails when it is out of date.

Names without a leading slash are in the car's namespace, `/car` by default. Units are SI. The
fields of our own messages are described in [msg/](../msg).
"""
PARAMETERS = """\
## Parameters

Each place overrides those before it: the defaults below, the car's tuning, `--config FILE`, flags
such as `--track`, and `--set NODE.NAME=VALUE`. The launch arguments of the same names act alike.

- A file is a ROS parameter file, as in [config/](../config), or has plain sections named after the
  nodes. It may have up to 1 MB. Relative paths in it are relative to the file. A section may be
  empty, and a file without any setting gives a warning.
- `50`, `50.0` and `1e-5` are all numbers. In `--set` and `param set`, a list is written `1,2,3`.
- A *live* parameter can be changed while the car drives, with `ros2 param set` or
  `sqp-lpv-mpc param set`. A bad value is refused with its reason and changes nothing.

### Track and car

`mpcc`, `car_interface` and `simulator` have these. What `mpcc` is given goes for the others too,
and for the estimator's `car`.
"""


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def declared(kind: type, *modules: ModuleType) -> list:
    found = (item for module in modules for item in vars(module).values())
    return list(dict.fromkeys(item for item in found if isinstance(item, kind)))


def node_row(name: str) -> tuple[str, str]:
    summary = importlib.import_module(f"sqp_lpv_mpc_ros.nodes.{name}").__doc__ or ""
    job = summary.splitlines()[0].partition(": ")[2].rstrip(".")
    return f"`{name}`", job[0].upper() + job[1:]


def topic_row(topic: topics.Topic) -> tuple[str, ...]:
    if topic is odometry.TRANSFORMS:  # whether or not tf2_msgs is installed here
        kind = "tf2_msgs/TFMessage"
    else:
        kind = f"{topic.type.__module__.partition('.')[0]}/{topic.type.__name__}"
    latched = " (latched)" * (topic.qos.durability == DurabilityPolicy.TRANSIENT_LOCAL)
    kind = kind.removeprefix("sqp_lpv_mpc_ros/")
    return f"`{topic.name}`{latched}", f"`{kind}`", topic.source, topic.meaning


def literal(value: Value | None) -> str:
    if value is None or value == "":
        return "required" if value is None else ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def parameter_table(declarations: Mapping[str, Declaration]) -> str:
    def row(name: str, item: Declaration) -> tuple[str, ...]:
        span = "" if item.low is None else f"{item.low:.10g} to {item.high:.10g}"
        allowed = ", ".join(map(literal, item.choices)) or span
        live = "yes" * item.live
        return f"`{name}`", literal(item.default), item.unit, allowed, live, item.meaning

    columns = ("name", "default", "unit", "range", "live", "meaning")
    return table(columns, (row(*entry) for entry in declarations.items()))


def sections() -> Iterator[str]:
    yield INTRODUCTION
    yield "## Nodes\n\nEach is also an executable for `ros2 run sqp_lpv_mpc_ros`.\n"
    yield table(("node", "job"), map(node_row, NODES))
    yield "## Topics\n\nPublishers are reliable. Live inputs also take best-effort publishers.\n"
    rows = map(topic_row, declared(topics.Topic, topics, odometry, standard))
    yield table(("topic", "type", "from", "content"), rows)
    yield "## Services\n\nAll are `std_srvs/Trigger`. A refusal carries its reason.\n"
    services = declared(topics.Service, topics)
    yield table(
        ("service", "node", "job"), ((f"`{s.name}`", s.source, s.meaning) for s in services)
    )
    yield "## Launch arguments\n\nOne that is empty leaves its setting alone.\n"
    for file, arguments in {
        "sim": race_arguments("config/sim.yaml", hardware=False),
        "lab": race_arguments("config/lab.yaml", hardware=True),
        "replay": replay_graph.ARGUMENTS,
    }.items():
        yield f"### {file}.launch.py\n"
        rows = ((f"`{item.name}`", literal(item.default), item.description) for item in arguments)
        yield table(("argument", "default", "meaning"), rows)
    yield PARAMETERS
    shared = TrackAndCarSettings.declarations()
    yield parameter_table(shared)
    nodes = {field.name: field.default for field in dataclasses.fields(GraphConfig)}
    for node, settings in {**nodes, "player": PlayerSettings()}.items():
        own = settings.declarations()
        yield f"### {node}\n"
        yield parameter_table({name: own[name] for name in own if name not in shared})


if __name__ == "__main__":
    PAGE.write_text("\n".join(sections()), encoding="utf-8")

"""The one description of the graph, for `sqp-lpv-mpc race` and for the launch files."""

from __future__ import annotations

import json
import socket
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...config import Config, configure, split_override
from ...errors import InputError
from ...hardware.settings import LINKS, LOOPBACK, SIMULATED_DRIVE
from ...racing.traffic.files import load_layout
from ...settings import Settings, unknown_name
from ...sim.opponents import check_grid
from ..viewer.settings import ViewerSettings
from .bag_settings import RecorderSettings
from .roles import LAUNCHER_VARIABLE as LAUNCHER_VARIABLE
from .roles import OBSERVERS, patience
from .roles import node_environment as node_environment

LAB_NODES = ("mocap_bridge", "estimator", "mpcc", "car_interface")
SIMULATION_NODES = (*LAB_NODES, "simulator")
NODES = (*SIMULATION_NODES, *OBSERVERS, "player")

_WIRED = ("simulator", "mocap_bridge", "car_interface")  # over loopback, in simulation
# What must be named in a lab, by pose source and car link.
_ADDRESSES = {
    "qualisys": "mocap_bridge.host",
    "topic": "mocap_bridge.topic",
    "chronos": "car_interface.address",
}


@dataclass(frozen=True)
class GraphConfig(Config):
    """The settings of every node that can be in a live graph."""

    viewer: ViewerSettings = ViewerSettings()
    recorder: RecorderSettings = RecorderSettings()


@dataclass(frozen=True)
class NodeSpec:
    """One process of the graph."""

    name: str
    settings: Settings
    sim_time: bool = False  # whether the node follows /clock

    @property
    def patience(self) -> float:
        """Seconds that the node may take to end by itself."""
        return patience(self.name)

    def write_parameters(self, folder: Path) -> Path:
        """Write a ROS parameter file with all of the node's settings into `folder`."""
        # JSON is YAML in which text stays text. ROS cannot read an empty list.
        values = {key: "" if item == () else item for key, item in self.settings.values().items()}
        values["use_sim_time"] = self.sim_time
        text = json.dumps({"/**": {"ros__parameters": values}}, ensure_ascii=False, indent=1)
        path = folder / f"{self.name}.yaml"
        try:
            path.write_text(text, encoding="utf-8")
        except UnicodeError:
            raise InputError(f"{self.name}: ROS takes only names and paths in UTF-8") from None
        return path


def plan_race(
    *,
    hardware: bool = False,
    nodes: str = "",
    viewer: bool = True,
    record: str | Path | None = None,
    overrides: Iterable[str] | None = (),
    **sources: Any,
) -> list[NodeSpec]:
    """The processes of a race on this computer. Bad input raises `InputError` and starts nothing.

    `nodes` is a comma-separated choice, by default all. `sources` are those of `configure`.
    """
    available = (*(LAB_NODES if hardware else SIMULATION_NODES), "viewer")
    names = [name for name in _choose(nodes, available) if viewer or name != "viewer"]
    if not names:
        raise InputError("no node is left to start")
    overrides = [*(overrides or ()), *([f"recorder.path={record}"] if record else [])]
    if hardware:
        if sources.get("plant"):
            raise InputError("plant is the simulated car, and there is none with hardware")
        config = _lab_config(names, overrides=overrides, **sources)
    else:
        if 0 < sum(name in names for name in _WIRED) < len(_WIRED):
            raise InputError(f"in simulation {', '.join(_WIRED)} must be started together")
        config = simulation_config(overrides=overrides, **sources)
    if config.recorder.path:
        config.recorder.check_free()
        names.insert(0, "recorder")
    track, layout = config.mpcc.load_track(), load_layout(config.mpcc.traffic.file)
    if "simulator" in names:
        check_grid(layout, track, config.simulator, config.simulator.load_plant())
    return [NodeSpec(name, getattr(config, name)) for name in names]


def simulation_config(*, overrides: Iterable[str] | None = (), **sources: Any) -> GraphConfig:
    """Settings that wire the nodes to a simulator of their own, whatever lab the file names."""
    overrides = list(overrides or ())
    stated = dict(map(split_override, overrides))
    qtm_port = stated.get("simulator.qtm_port") or free_port(socket.SOCK_STREAM)
    radio_port = stated.get("simulator.radio_port") or free_port(socket.SOCK_DGRAM)
    wiring = {
        "simulator.qtm_port": qtm_port,
        "simulator.radio_port": radio_port,
        "mocap_bridge.source": "qualisys",
        "mocap_bridge.up_axis": "z",
        "mocap_bridge.scale": 1,
        "mocap_bridge.host": LOOPBACK,
        "mocap_bridge.port": qtm_port,
        "mocap_bridge.body": "car",
        "mocap_bridge.track_body": "",
        "mocap_bridge.opponents": "",
        "mocap_bridge.marker_offset": "0, 0, 0",
        "car_interface.address": LOOPBACK,
        "car_interface.port": radio_port,
        "car_interface.car_address": "",
        "car_interface.topic": SIMULATED_DRIVE,
    }
    config = configure(
        GraphConfig().updated({"car_interface.auto_arm": True}),
        overrides=[*(f"{name}={value}" for name, value in wiring.items()), *overrides],
        **sources,
    )
    link = config.car_interface
    if link.link not in LINKS and "car_interface.link" not in stated:
        link = link.updated({"link": "chronos"})  # a lab's own link leads to a real car
    link.check_auto_arm()
    drive_topic = link.topic if link.link == "ackermann" else ""
    config = config.updated({"simulator.traffic_file": config.mpcc.traffic.file})
    return config.updated({"car_interface.link": link.link, "simulator.drive_topic": drive_topic})


def _lab_config(nodes: Sequence[str], **sources: Any) -> GraphConfig:
    """Settings for real hardware, which the user must name for the `nodes` that talk to it."""
    config = configure(GraphConfig(), **sources)
    members = {
        "mocap_bridge": config.mocap_bridge.source,
        "car_interface": config.car_interface.link,
    }
    used = [member for node, member in members.items() if node in nodes]
    configure(GraphConfig(), required=[_ADDRESSES[m] for m in used if m in _ADDRESSES], **sources)
    if config.car_interface.auto_arm:
        raise InputError("car_interface.auto_arm is for simulation; a real car is armed by hand")
    return config


def _choose(names: str, available: Sequence[str]) -> tuple[str, ...]:
    """The nodes in a comma-separated list. An empty list means all that are `available`."""
    chosen = tuple(dict.fromkeys(names.replace(",", " ").split()))
    for name in chosen:
        if name not in available:
            raise InputError(unknown_name("node", name, available))
    return chosen or tuple(available)


def free_port(kind: socket.SocketKind) -> int:
    """A loopback port that nothing uses now."""
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]

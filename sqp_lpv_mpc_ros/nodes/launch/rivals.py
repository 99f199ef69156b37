"""The graphs of the simulated opponents that race with our controller."""

from __future__ import annotations

import dataclasses
import socket
from collections.abc import Sequence

from ...config import Config
from ...racing.traffic.files import load_layout
from ...sim.opponents import rival_configs
from .graph import SIMULATION_NODES, NodeSpec, free_port

Rivals = dict[str, list[NodeSpec]]  # by their namespace within ours


def with_rivals(specs: Sequence[NodeSpec], namespace: str) -> tuple[list[NodeSpec], Rivals]:
    """Our nodes, told of the traffic file's racing opponents, and the nodes of each of those."""
    settings = {spec.name: spec.settings for spec in specs if spec.name in SIMULATION_NODES}
    if len(settings) < len(SIMULATION_NODES):
        return list(specs), {}
    ours = dataclasses.replace(Config(), **settings)  # type: ignore[arg-type]
    configs, rivals = rival_configs(load_layout(ours.mpcc.traffic.file), ours), {}
    home = "/" + namespace.strip("/")
    for name, config in configs.items():
        qtm, radio = free_port(socket.SOCK_STREAM), free_port(socket.SOCK_DGRAM)
        wired = config.updated(
            {
                "simulator": {"qtm_port": qtm, "radio_port": radio, "traffic_file": ""},
                "mocap_bridge.port": qtm,
                "car_interface.port": radio,
                "mpcc.traffic.cars": [home, *(f"{home}/{it}" for it in configs if it != name)],
            }
        )
        rivals[name] = [NodeSpec(node, getattr(wired, node)) for node in SIMULATION_NODES]
    mpcc = ours.mpcc.updated({"traffic.cars": (*ours.mpcc.traffic.cars, *rivals)})
    return [NodeSpec("mpcc", mpcc) if spec.name == "mpcc" else spec for spec in specs], rivals

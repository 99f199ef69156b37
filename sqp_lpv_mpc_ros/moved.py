"""Keeps the import paths of released modules and names working after they have moved."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = f"{__package__}."

# Released module: its place now. A package's entry covers its modules; the first that fits wins.
MODULES = {
    "analysis.bags": "bags",
    "analysis.bench.heats": "studies.bench.runs",
    "analysis.bench": "studies.bench",
    "analysis.paper.results": "studies.results",  # ahead of their package
    "analysis.paper.workers": "studies.cluster",
    "analysis.paper": "studies.paper",
    "hardware.battery": "hardware.chronos.battery",
    "hardware.datagrams": "hardware.chronos.datagrams",
    "hardware.qtm_session": "hardware.qualisys.session",
    "hardware.radio": "hardware.chronos.radio",
    "hardware.rigid_bodies": "hardware.qualisys.rigid_bodies",
    "nodes.bag_settings": "nodes.launch.bag_settings",
    "nodes.controller_log": "nodes.messages.controller_log",
    "nodes.convert": "nodes.messages.convert",
    "nodes.deadlines": "racing.controller.deadlines",
    "nodes.graph": "nodes.launch.graph",
    "nodes.launch_arguments": "nodes.launch.arguments",
    "nodes.launching": "nodes.launch.actions",
    "nodes.mpcc_messages": "nodes.messages.mpcc",
    "nodes.parameters": "nodes.messages.parameters",
    "nodes.process": "nodes.launch.process",
    "nodes.race": "nodes.client.race",
    "nodes.remote": "nodes.client.remote",
    "nodes.replay_graph": "nodes.launch.replay_graph",
    "nodes.round_trip": "nodes.client.round_trip",
    "nodes.supervisor": "nodes.launch.supervisor",
    "nodes.topics": "nodes.messages.topics",
    "nodes.transport": "nodes.launch.transport",
    "racing.car": "racing.vehicle.car",
    "racing.car_files": "racing.vehicle.car_files",
    "racing.contouring": "racing.controller.contouring",
    "racing.guard": "racing.controller.anchor_guard",
    "racing.learner": "racing.controller.learner",
    "racing.locator": "racing.controller.delay_predictor",
    "racing.mpcc_settings": "racing.controller.settings",
    "racing.planner": "racing.controller.planner",
    "racing.referee": "racing.track.referee",
    "racing.residuals": "racing.controller.residuals",
    "racing.snapshots": "racing.controller.snapshots",
    "racing.tick": "racing.controller.tick",
    "racing.venue": "racing.track_and_car",
}

# Released module: {released name: "module:name" now}, for names that the module no longer has.
# A module that has not moved needs `__getattr__ = moved_names(__name__)` for its entry to act.
NAMES: dict[str, dict[str, str]] = {
    "nodes.viewer.standard": {
        name: f"nodes.messages.odometry:{name}"
        for name in ("ODOMETRY", "TRANSFORMS", "TFMessage", "body_frame", "odometry", "transform")
    },
    "racing.venue": {"VenueSettings": "racing.track_and_car:TrackAndCarSettings"},
}


def moved_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module, which finds its entries in `NAMES`."""

    def find(name: str) -> Any:
        place = NAMES.get(module.removeprefix(_ROOT), {}).get(name)
        if place is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        new_module, _, new_name = place.partition(":")
        return getattr(importlib.import_module(_ROOT + new_module), new_name)

    return find


def _new_place(module: str) -> str | None:
    for old, new in MODULES.items():
        if f"{module}.".startswith(f"{_ROOT}{old}."):
            return _ROOT + new + module.removeprefix(_ROOT + old)
    return None


class _MovedModules:
    """An import hook. The old name gives the very module, so its classes exist only once."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        new = _new_place(name) if name.startswith(_ROOT) else None
        if new is None or importlib.util.find_spec(new) is None:
            return None
        return ModuleSpec(name, self, loader_state=new)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        assert placeholder.__spec__ is not None
        old = placeholder.__name__
        module = sys.modules[old] = importlib.import_module(placeholder.__spec__.loader_state)
        if old.removeprefix(_ROOT) in NAMES:
            vars(module)["__getattr__"] = moved_names(old)


def install() -> None:
    """Put the hook first, ahead of any file that an older installation has left behind."""
    sys.meta_path.insert(0, _MovedModules())

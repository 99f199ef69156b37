"""The settings of a whole run, gathered from every place that a user can state them.

Each layer overrides those before it: defaults, those derived from the car and the track, the
car's tuning, the file, flags, `--set`.
"""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .config_rules import fitted_settings
from .errors import InputError, InputWarning
from .files.parameter_files import EVERY_NODE, read_parameter_file
from .hardware.settings import CarInterfaceSettings, MocapSettings
from .namespaces import DEFAULT_NAMESPACE
from .racing.controller.scaling import derived_defaults
from .racing.controller.settings import TERM_PREFIX, MpccSettings
from .racing.controller.speed_limits import limit_in_settings
from .racing.estimator.settings import EstimatorSettings
from .racing.track_and_car import TrackAndCarSettings
from .racing.vehicle.car_files import car_tuning
from .settings import Declaration, Settings, Value, flatten, unknown_name
from .sim.settings import SimulatorSettings
from .user_code import relative_to

_S = TypeVar("_S", bound=Settings)
_Layer = dict[str, Value]
_Known = Mapping[str, Declaration]

# The nodes must agree on these, so what mpcc is given goes for the others too.
_SHARED = tuple(TrackAndCarSettings.declarations())
_NAMES_OR_FILES = ("track", "car", "plant")
# One file serves `race` and `simulate`, though only the ROS graph has these nodes.
_GRAPH_ONLY_NODES = ("viewer", "recorder", "player")


@dataclass(frozen=True)
class Config(Settings):
    """The settings of each node."""

    mpcc: MpccSettings = MpccSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    mocap_bridge: MocapSettings = MocapSettings()
    car_interface: CarInterfaceSettings = CarInterfaceSettings()
    simulator: SimulatorSettings = SimulatorSettings()


_C = TypeVar("_C", bound=Config)


def load_config(**sources: Any) -> Config:
    """The defaults with the user's changes. See `configure` for the arguments."""
    return configure(Config(), **sources)


def configure(
    defaults: _C,
    *,
    algorithm: str | None = None,
    track: str | Path | None = None,
    car: str | Path | None = None,
    plant: str | Path | None = None,
    file: str | Path | None = None,
    overrides: Iterable[str] | None = (),
    namespace: str = DEFAULT_NAMESPACE,
    required: Iterable[str] = (),
) -> _C:
    """Apply a file, flags and `NODE.NAME=VALUE` overrides, or raise `InputError`.

    `namespace` picks the sections of a file that describes several cars. The settings named in
    `required` may not be left at their defaults.
    """
    known = defaults.declarations()
    flags = {
        "mpcc.algorithm": algorithm,
        "mpcc.track": track,
        "mpcc.car": car,
        "simulator.plant": plant,
    }
    stated = {
        **(_file_layer(Path(file), namespace, known) if file else {}),
        **_layer({name: str(value) for name, value in flags.items() if value is not None}, known),
        **_layer(dict(map(split_override, overrides or ())), known, "--set: "),
    }
    for name in required:
        if name not in stated:
            raise InputError(f"{name} is not set: {known[name].meaning}")
    tuning = _tuning_layer(str(stated.get("mpcc.car", defaults.mpcc.car)), known)
    values = {**tuning, **stated}
    groups: dict[str, Any] = {}
    for node in (field.name for field in dataclasses.fields(defaults)):
        try:
            groups[node] = getattr(defaults, node).updated(_section(values, node)).with_user_code()
        except InputError as error:
            raise InputError(f"{node}: {error}") from None
    groups["mpcc"] = _scaled(groups["mpcc"], _section(tuning, "mpcc"), _section(stated, "mpcc"))
    config = dataclasses.replace(defaults, **groups)
    changes = fitted_settings(config.mpcc, config.values(), stated)
    return config.updated(changes) if changes else config


def node_settings(node: str, defaults: _S, given: Mapping[str, object]) -> _S:
    """One node's settings from its ROS parameters, on top of the tuning of the car they name."""
    own = defaults.declarations()
    # A `/**` section reaches every node, so another node's setting is no mistake.
    foreign = {name.partition(".")[2] for name in Config.declarations()} | {"version"}
    foreign |= {name for name in given if name.startswith(TERM_PREFIX) and node != "mpcc"}
    given = {name: value for name, value in given.items() if name in own or name not in foreign}
    try:
        tuning: _Layer = {}
        if "car" in own:
            car = own["car"].parse("car", given.get("car", own["car"].default))
            tuning = _section(_tuning_layer(str(car), Config.declarations()), node)
        settings: Any = defaults.updated({**tuning, **given}).with_user_code()
        return _scaled(settings, tuning, flatten(given)) if node == "mpcc" else settings
    except InputError as error:
        raise InputError(f"{node}: {error}") from None


def _scaled(mpcc: Any, tuning: Collection[str], stated: Collection[str]) -> Any:
    """The controller's settings with the defaults for its car and track, where none are given."""
    if isinstance(mpcc, MpccSettings):
        mpcc = mpcc.updated(derived_defaults(mpcc, tuning, stated))
        if "limits.vx_max" in stated and (reason := limit_in_settings(mpcc)):
            warnings.warn(reason, InputWarning, stacklevel=3)
    return mpcc


def _layer(values: Mapping[str, object], known: _Known, place: str = "") -> _Layer:
    layer: dict[str, Any] = {}
    for name, value in values.items():
        if name in known:
            try:
                layer[name] = known[name].parse(name, value)
            except InputError as error:
                raise InputError(f"{place}{error}") from None
        elif value is None and any(f".{name}." in f".{full}" for full in known):
            continue  # a group whose lines are all commented out
        elif name.startswith(f"mpcc.{TERM_PREFIX}"):  # checked once the terms are loaded
            layer[name] = value
        elif not _is_for_absent_node(name, known):
            raise InputError(place + unknown_name("setting", name, known))
    for name in _SHARED:
        if f"mpcc.{name}" in layer:
            layer = {**dict.fromkeys(_holders(name, known), layer[f"mpcc.{name}"]), **layer}
    return layer


def _is_for_absent_node(name: str, known: _Known) -> bool:
    node = name.partition(".")[0]
    return node in _GRAPH_ONLY_NODES and not _section(known, node)


def _holders(name: str, known: _Known) -> list[str]:
    """The full names of the setting `name` in every node that has it."""
    return [full for full in known if full.partition(".")[2] == name]


def _section(values: Mapping[str, Any], node: str) -> dict[str, Any]:
    prefix = f"{node}."
    return {
        key.removeprefix(prefix): item for key, item in values.items() if key.startswith(prefix)
    }


def split_override(text: str) -> tuple[str, str]:
    """The name and the value in `NODE.NAME=VALUE`."""
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set needs NODE.NAME=VALUE, not {text[:100]!r}")
    return name.strip(), value.strip()


def _tuning_layer(car: str, known: _Known) -> _Layer:
    return _layer(flatten(car_tuning(car)), known, f"{car}: settings: ")


def _file_layer(path: Path, namespace: str, known: _Known) -> _Layer:
    sections = read_parameter_file(path, namespace)
    values: dict[str, object] = {}
    for name, value in sections.pop(EVERY_NODE, {}).items():
        holders = [f"mpcc.{name}"] if name.startswith(TERM_PREFIX) else _holders(name, known)
        values.update(dict.fromkeys(holders or [name], value))
    for node, section in sections.items():
        values.update({f"{node}.{name}": value for name, value in section.items()})
    layer = _layer(values, known, f"{path}: ")
    return {name: _beside(path, name, value) for name, value in layer.items()}


def _beside(file: Path, name: str, value: Value) -> Value:
    """Take a relative path in a file as relative to that file."""
    if name == "mpcc.terms" and isinstance(value, tuple):
        return tuple(relative_to(file.parent, str(term)) for term in value)
    if not isinstance(value, str) or not _is_path(name.partition(".")[2], value):
        return value
    return os.path.join(file.absolute().parent, os.path.expanduser(value))


def _is_path(name: str, value: str) -> bool:
    if name in _NAMES_OR_FILES:
        return "/" in value or "." in value
    if name in ("gp.model", "driver", "link", "source"):
        return ".py:" in value
    return value != "" and name.endswith(("path", "file"))

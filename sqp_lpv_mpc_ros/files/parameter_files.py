"""Settings files: ROS 2 parameter files, or plain sections named after the nodes."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, InputWarning
from ..namespaces import parse_namespace
from .documents import read_yaml

EVERY_NODE = "**"
ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_VERSION = 1
_ROS_KEY = "ros__parameters"


class Section(NamedTuple):
    """The values that a file states for one node, by dotted name."""

    namespace: str  # empty for any
    node: str
    values: dict[str, object]


def read_parameter_file(path: Path, namespace: str) -> dict[str, dict[str, object]]:
    """Each node's values by dotted name. `EVERY_NODE` has those that name no node.

    A file for one car applies in any namespace. Of a file for several, `namespace` picks one.
    """
    sections = read_sections(path)
    nodes: dict[str, dict[str, object]] = {}
    with _naming(path):
        for section in _for_namespace(sections, parse_namespace(namespace)):
            nodes.setdefault(section.node, {}).update(_without_file_keys(section.values))
    if all(value is None for values in nodes.values() for value in values.values()):
        warnings.warn(f"{path}: holds no settings, so the defaults are used", InputWarning, 2)
    return nodes


def read_sections(path: Path) -> list[Section]:
    """Every section of a file, for whichever namespace."""
    document = read_yaml(path)
    with _naming(path):
        if not isinstance(document, Mapping | None):
            raise InputError("expected a section for each node, such as `mpcc:`")
        return list(_sections(document or {}))


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sections(document: Mapping[Any, Any]) -> Iterator[Section]:
    for key, value in document.items():
        if key == _ROS_KEY:
            raise InputError(f"{_ROS_KEY} must stand under a node's name, or under /**")
        if isinstance(value, Mapping):
            yield from _node_sections(str(key), value)
        elif value is not None:
            yield Section("", EVERY_NODE, {key.lower(): value})


def _node_sections(name: str, content: Mapping[Any, Any]) -> Iterator[Section]:
    if _ROS_KEY in content:
        values = content[_ROS_KEY] or {}
        if not isinstance(values, Mapping):
            raise InputError(f"{name}: {_ROS_KEY} must hold names and values")
        yield _section(name, values)
    elif "ros_parameters" in content:
        raise InputError(f"{name}: {_ROS_KEY} is spelt with two underscores")
    elif not _holds_ros_sections(content):
        yield _section(name, content)
        return
    for key, value in content.items():
        if key == _ROS_KEY or value in (None, {}):
            continue
        if not (isinstance(value, Mapping) and _holds_ros_sections(value)):
            raise InputError(f"{name}: {str(key)[:100]!r} must stand under {_ROS_KEY}")
        yield from _node_sections(f"{name}/{key}", value)


def _holds_ros_sections(content: Mapping[Any, Any]) -> bool:
    nested = (value for value in content.values() if isinstance(value, Mapping))
    return _ROS_KEY in content or any(map(_holds_ros_sections, nested))


def _section(name: str, values: Mapping[str, object]) -> Section:
    *spaces, node = [part for part in name.split("/") if part] or [name]
    namespace = "".join(f"/{part}" for part in spaces if part not in ("*", "**"))
    flat: dict[str, object] = {}
    for key, value in _leaves(values):
        if key in flat:
            raise InputError(f"{node}.{key} is given twice")
        flat[key] = value
    return Section(namespace, EVERY_NODE if node == "*" else node.lower(), flat)


def _leaves(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key.lower()}.")
        else:
            yield prefix + key.lower(), value


def _for_namespace(sections: list[Section], namespace: str) -> list[Section]:
    """The sections that apply, with the more specific ones last."""
    named = sorted({section.namespace for section in sections} - {""})
    # A parent launch file may have put the car below a namespace of its own.
    own = sorted((name for name in named if namespace.endswith(name)), key=len)
    if len(named) > 1 and not own:
        raise InputError(f"has sections for {', '.join(named)}, but none for {namespace}")
    return [
        item for wanted in ("", *(own or named)) for item in sections if item.namespace == wanted
    ]


def _without_file_keys(values: dict[str, object]) -> dict[str, object]:
    version = values.pop("version", _VERSION)
    if version != _VERSION:
        raise InputError(f"version {str(version)[:20]} is not known; this release reads {_VERSION}")
    if values.pop("use_sim_time", False) is not False:
        raise InputError(
            "use_sim_time must be false, since the simulator and the lab run in real time; "
            "give it to a node that you start alone"
        )
    # `ros2 param dump` writes these beside ours.
    return {key: item for key, item in values.items() if not key.startswith(ROS_OWN_PARAMETERS)}

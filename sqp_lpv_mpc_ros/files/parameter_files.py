"""Settings files: ROS 2 parameter files, or plain sections named after the nodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..namespaces import parse_namespace
from .documents import read_yaml

EVERY_NODE = "**"
ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_VERSION = 1
_ROS_KEY = "ros__parameters"


class _Section(NamedTuple):
    namespace: str  # empty for any
    node: str
    values: dict[str, object]


def read_parameter_file(path: Path, namespace: str) -> dict[str, dict[str, object]]:
    """Each node's values by dotted name. `EVERY_NODE` has those that name no node.

    A file for one car applies in any namespace. Of a file for several, `namespace` picks one.
    """
    document = read_yaml(path)
    try:
        if not isinstance(document, Mapping | None):
            raise InputError("expected a section for each node, such as `mpcc:`")
        sections = _for_namespace(list(_sections(document or {})), parse_namespace(namespace))
        nodes: dict[str, dict[str, object]] = {}
        for section in sections:
            nodes.setdefault(section.node, {}).update(_without_file_keys(section.values))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return nodes


def _sections(document: Mapping[Any, Any]) -> Iterator[_Section]:
    for key, value in document.items():
        if key == _ROS_KEY:
            raise InputError(f"{_ROS_KEY} must stand under a node's name, or under /**")
        if isinstance(value, Mapping):
            yield from _node_sections(str(key), value)
        elif value is not None:
            yield _Section("", EVERY_NODE, {key.lower(): value})


def _node_sections(name: str, content: Mapping[Any, Any]) -> Iterator[_Section]:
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
        if key == _ROS_KEY:
            continue
        if not (isinstance(value, Mapping) and _holds_ros_sections(value)):
            raise InputError(f"{name}: {str(key)[:100]!r} must stand under {_ROS_KEY}")
        yield from _node_sections(f"{name}/{key}", value)


def _holds_ros_sections(content: Mapping[Any, Any]) -> bool:
    nested = (value for value in content.values() if isinstance(value, Mapping))
    return _ROS_KEY in content or any(map(_holds_ros_sections, nested))


def _section(name: str, values: Mapping[str, object]) -> _Section:
    *spaces, node = [part for part in name.split("/") if part] or [name]
    namespace = "".join(f"/{part}" for part in spaces if part not in ("*", "**"))
    flat: dict[str, object] = {}
    for key, value in _leaves(values):
        if key in flat:
            raise InputError(f"{node}.{key} is given twice")
        flat[key] = value
    return _Section(namespace, EVERY_NODE if node == "*" else node.lower(), flat)


def _leaves(values: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key.lower()}.")
        else:
            yield prefix + key.lower(), value


def _for_namespace(sections: list[_Section], namespace: str) -> list[_Section]:
    """The sections that apply, with the more specific ones last."""
    named = sorted({section.namespace for section in sections} - {""})
    if len(named) > 1 and namespace not in named:
        raise InputError(f"has sections for {', '.join(named)}, but none for {namespace}")
    own = named[0] if len(named) == 1 else namespace
    return [item for wanted in ("", own) for item in sections if item.namespace == wanted]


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

"""Message definitions: those that a bag brings, and those that ship with the package."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from ..errors import SetupError
from ..files.text import read_text
from .storage import Channel

PACKAGE = "sqp_lpv_mpc_ros"
_MAX_DEFINITION_CHARACTERS = 200_000
_MAX_VALUES = 100_000  # in the fixed part of one message, not counting arrays of numbers
_NAME = re.compile(r"[A-Za-z]\w*(/\w+)*", re.ASCII)
_IDL_SEPARATOR = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_IDL_DIRECTIVE = re.compile(r"^[ \t]*#.*", re.MULTILINE)  # what it includes is in the bag too
# Common on racing cars, but not part of ROS itself.
_ACKERMANN = {
    "ackermann_msgs/msg/AckermannDrive": "\n".join(
        f"float32 {field}"
        for field in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}


def own_type(name: str) -> str:
    """The full name of one of this package's message types."""
    return f"{PACKAGE}/msg/{name}"


def full_type(name: str) -> str:
    """A type's name as ROS 2 spells it."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


@functools.cache
def shipped_types() -> Typestore:
    """The standard types, those of `ackermann_msgs`, and this package's own."""
    package = Path(__file__).resolve().parents[1]
    # An installed package has a copy of the definitions, and a checkout has the originals.
    files = [*package.glob("data/msg/*.msg")] or [*package.parent.glob("msg/*.msg")]
    if not files:
        raise SetupError(f"{package} has no message definitions; install the package again")
    types = {}
    for file in files:
        types.update(get_types_from_msg(file.read_text("utf-8"), own_type(file.stem)))
    for name, text in _ACKERMANN.items():
        types.update(get_types_from_msg(text, name))
    # Humble is the one supported release whose bags hold no definitions.
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(types)
    return store


@functools.lru_cache(maxsize=256)
def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """The function that decodes the messages of `channel`."""
    name, store = full_type(channel.type), _types_of(channel)
    if channel.encoding == "cdr":
        return functools.partial(store.deserialize_cdr, typename=name)
    if channel.encoding == "ros1":
        return functools.partial(store.deserialize_ros1, typename=name)
    raise ValueError(f"its encoding is {channel.encoding[:20]!r}, not cdr or ros1")


def _types_of(channel: Channel) -> Typestore:
    text, name = channel.definition, full_type(channel.type)
    if len(text) > _MAX_DEFINITION_CHARACTERS:
        raise ValueError(f"its definition is over {_MAX_DEFINITION_CHARACTERS} characters long")
    types: dict[str, Any] = {}
    if text and channel.definition_format in ("ros2msg", "ros1msg"):
        with _parsing(name):
            types = get_types_from_msg(text, name)
    elif text and channel.definition_format in ("ros2idl", "omgidl"):
        for part in filter(str.strip, _IDL_SEPARATOR.split(text.replace("\r\n", "\n"))):
            with _parsing(name):
                types.update(get_types_from_idl(_IDL_DIRECTIVE.sub("", part)))
    elif name in shipped_types().fielddefs:
        return shipped_types()
    else:
        _add_installed(name, types)
    store = get_typestore(Stores.EMPTY)
    # ROS 1 has these two built in, and some writers of ROS 2 bags leave them out.
    for clock in ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration"):
        if clock not in types:
            types.update(get_types_from_msg("int32 sec\nuint32 nanosec", clock))
    store.register(_vetted(types, name))
    return store


@contextlib.contextmanager
def _parsing(name: str) -> Iterator[None]:
    try:
        yield
    except TypesysError:
        raise ValueError(f"the definition of {name[:100]!r} is not valid .msg or IDL") from None


def _add_installed(name: str, types: dict[str, Any]) -> None:
    """Add a type and those that it uses, from the shipped ones or the sourced ROS workspaces."""
    if name in shipped_types().fielddefs:
        types[name] = shipped_types().fielddefs[name]
    else:
        with _parsing(name):
            types.update(get_types_from_msg(_installed_definition(name), name))
    for _, (kind, detail) in types[name][1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME and detail not in types:
            _add_installed(detail, types)


def _installed_definition(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(f"the type {name[:100]!r} has a name that ROS does not allow")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (file := Path(prefix, "share", f"{name}.msg")).is_file():
            return read_text(file, _MAX_DEFINITION_CHARACTERS)
    raise ValueError(
        f"the bag does not define the type {name!r}; source the workspace that has it, or set "
        f"AMENT_PREFIX_PATH to a folder with share/{name}.msg"
    )


def _vetted(types: dict[str, Any], root: str) -> dict[str, Any]:
    """The fields that `root` uses. `rosbags` makes code of them, so only plain names may pass."""
    vetted: dict[str, Any] = {}

    @functools.cache
    def count_values(name: str) -> int:
        if name not in types:
            raise ValueError(f"the bag does not define the type {name[:100]!r}")
        if name in vetted:
            raise ValueError(f"the type {name[:100]!r} contains itself")
        fields = types[name][1]
        vetted[name] = ([], fields)
        if not all(_NAME.fullmatch(word) for word in (name, *(field for field, _ in fields))):
            raise ValueError(f"the type {name[:100]!r} has a name that ROS does not allow")
        return max(1, sum(count_field(*description) for _, description in fields))

    def count_field(kind: Nodetype, detail: Any) -> int:
        if kind == Nodetype.BASE:
            return 1
        if kind == Nodetype.NAME:
            return count_values(detail)
        item, length = detail
        numbers = item[0] == Nodetype.BASE and "string" not in item[1][0]
        return count_field(*item) * (length if kind == Nodetype.ARRAY and not numbers else 1)

    if count_values(root) > _MAX_VALUES:
        raise ValueError(f"the type {root[:100]!r} has over {_MAX_VALUES} fields")
    return vetted

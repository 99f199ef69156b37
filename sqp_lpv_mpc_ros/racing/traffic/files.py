"""The traffic file: obstacles, and opponents to simulate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...errors import InputError
from ...files.documents import check_version, read_yaml
from ...settings import Declaration, flatten, unknown_name
from ..track.formats import lower_keys
from .scene import MAX_OBSTACLES, MAX_OPPONENTS, Obstacle

_T = TypeVar("_T")
_FORMAT_VERSION = 1
_NUMBERS = {
    "x": Declaration(0.0, "", "m", -1e7, 1e7),
    "y": Declaration(0.0, "", "m", -1e7, 1e7),
    "radius": Declaration(0.0, "", "m", 1e-4, 1e3),
    "progress": Declaration(0.0, "", "m", -1e6, 1e6),
    "lateral": Declaration(0.0, "", "m", -1e3, 1e3),
    "speed": Declaration(0.0, "", "m/s", 0.0, 100.0),
}


class Entrant(NamedTuple):
    """A simulated opponent. It keeps its `lateral` and `speed`, or without a speed it races.

    One that races has our own settings, but for `changes`, which are by `NODE.NAME`.
    """

    progress: float
    lateral: float = 0.0
    speed: float | None = None
    changes: Mapping[str, object] = {}


class Layout(NamedTuple):
    """What a traffic file holds."""

    obstacles: tuple[Obstacle, ...] = ()
    opponents: tuple[Entrant, ...] = ()

    def named(self) -> dict[str, Entrant]:
        """The opponents by name: `opponent_1` and so on."""
        return {f"opponent_{n}": entrant for n, entrant in enumerate(self.opponents, start=1)}


def load_layout(path: str | Path) -> Layout:
    """Read a traffic file, or raise `InputError`. An empty path gives an empty track."""
    if not path:
        return Layout()
    content = read_yaml(path)
    try:
        document = lower_keys(content, "a traffic file")
        check_version(document, _FORMAT_VERSION)
        _check_keys(document, ("version", "obstacles", "opponents"))
        return Layout(
            _entries(document, "obstacle", _obstacle, MAX_OBSTACLES),
            _entries(document, "opponent", _entrant, MAX_OPPONENTS),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(
    document: Mapping[str, Any], kind: str, read: Callable[[dict[str, Any]], _T], most: int
) -> tuple[_T, ...]:
    entries, found = document.get(f"{kind}s"), []
    if not isinstance(entries, list | None) or len(entries or ()) > most:
        raise InputError(f"{kind}s must be a list of at most {most}, each starting with '- '")
    for number, entry in enumerate(entries or (), start=1):
        try:
            found.append(read(lower_keys(entry, "it")))
        except InputError as error:
            raise InputError(f"{kind} {number}: {error}") from None
    return tuple(found)


def _obstacle(entry: dict[str, Any]) -> Obstacle:
    _check_keys(entry, Obstacle._fields)
    return Obstacle(*(_number(entry, name) for name in Obstacle._fields))


def _entrant(entry: dict[str, Any]) -> Entrant:
    _check_keys(entry, ("progress", "lateral", "speed", "set"))
    place = _number(entry, "progress"), _number({"lateral": 0.0, **entry}, "lateral")
    if "speed" in entry and "set" in entry:
        raise InputError("it has both speed, to keep its line, and set, to race; choose one")
    if "speed" in entry:
        return Entrant(*place, _number(entry, "speed"))
    if not isinstance(changes := entry.get("set") or {}, Mapping):
        raise InputError("write set as {NODE.NAME: VALUE}")
    return Entrant(*place, None, flatten(changes))


def _number(entry: Mapping[str, Any], name: str) -> float:
    if name not in entry:
        raise InputError(f"{name} is missing")
    number: Any = _NUMBERS[name].parse(name, entry[name])
    return number


def _check_keys(mapping: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in mapping:
        if key not in known:
            raise InputError(unknown_name("key", key, known))

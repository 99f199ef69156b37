"""YAML and JSON documents, as plain dictionaries, lists, numbers and text.

Unlike PyYAML's loaders, this reads `1e-5` as a number, refuses a repeated key, bounds nesting and
the expansion of aliases, and leaves `no`, `010` and dates with the meaning they have in YAML 1.2.
"""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError
from .text import MEGABYTE, read_text

_MAX_DEPTH = 40
_MAX_ALIASED_VALUES = 100_000
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": float("inf"),
    "-.inf": float("-inf"),
    ".nan": float("nan"),
}
_SPACING = re.compile(r"^[ \t\xa0]+|(?<=[:,-])\xa0+", re.MULTILINE)
_JSON_COMMENT = re.compile(r"^[ \t]*//.*", re.MULTILINE)


def read_yaml(path: str | Path, max_bytes: int = MEGABYTE) -> Any:
    """The content of a YAML or JSON file; None if it is empty."""
    return parse_yaml(read_text(path, max_bytes), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """The content of YAML or JSON `text`. Errors name `source` and the line."""
    text = _JSON_COMMENT.sub("", text)
    if text.lstrip().startswith("{"):
        # If this fails it may be YAML's flow style; if not, the YAML parser names the place.
        with contextlib.suppress(ValueError, RecursionError):
            content = json.loads(text, object_pairs_hook=_without_repeats)
            if _is_shallow(content):
                return content
    hint = "; do not mix tabs and spaces" if "\n\t" in text and "\n " in text else ""
    if "\t" in text or "\xa0" in text:
        text = _SPACING.sub(lambda space: " " * len(space[0].expandtabs(4)), text)
    try:
        return _Builder(yaml.parse(text, _PARSER), source).document()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{source}{line}: not valid YAML or JSON: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{source}: not valid YAML or JSON: {reason}") from None


def check_version(document: Mapping[str, Any], version: int) -> None:
    """Refuse a document that states another version of its format."""
    stated = document.get("version", version)
    if stated not in (version, str(version)):
        raise InputError(f"has version {stated!r:.20}; only version {version} can be read")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError("repeated key")
    return mapping


def _is_shallow(content: Any) -> bool:
    level = [content]
    for _ in range(_MAX_DEPTH):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in members for item in group if isinstance(item, dict | list)]
    return not level


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if _REAL.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    return _WORDS.get(text.lower(), text)


class _Builder:
    """Builds values straight from the parser's events, which is also several times faster."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events, self._source = events, source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = self._aliased = 0

    def document(self) -> Any:
        content = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if content is not None and value is not None:
                    raise self._error(event, "a second document starts here")
                content = content if value is None else value
        return content

    def _value(self, event: Any, depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise self._error(event, f"nested more than {_MAX_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._count
        self._count += 1
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be a name")
            if key.value in mapping:
                raise self._error(key, f"the key {key.value[:100]!r} is given twice")
            mapping[key.value] = self._value(next(self._events), depth)
        inherited = mapping.pop("<<", [])
        for parent in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(parent, dict):
                raise self._error(key, "'<<' must refer to a mapping")
            mapping = {**parent, **mapping}
        return mapping

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} refers to nothing above it")
        value, size = self._anchors[event.anchor]
        self._count += size
        self._aliased += size
        if self._aliased > _MAX_ALIASED_VALUES:
            raise self._error(event, f"aliases expand to more than {_MAX_ALIASED_VALUES} values")
        return value

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")

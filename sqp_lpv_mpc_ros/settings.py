"""Settings that are declared once, as fields of frozen dataclasses.

ROS parameters, file checks, `--set` and the reference page all come from these declarations.
Nested groups are addressed by dotted names, such as `weights.lag`.
"""

from __future__ import annotations

import array
import dataclasses
import difflib
import functools
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from .errors import InputError

Value = bool | int | float | str | tuple[float, ...] | tuple[str, ...]
_V = TypeVar("_V", bound=Value)
_S = TypeVar("_S", bound="Settings")

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Declaration:
    """What one setting means and accepts. Its type is that of its default."""

    default: Value
    meaning: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    def parse(self, name: str, value: object) -> Value:
        """Convert `value` to this setting's type, or raise `InputError` naming `name`."""
        if not isinstance(self.default, tuple):
            return self._parse_item(name, value, type(self.default))
        if isinstance(value, str):
            value = [item.strip(" '\"") for item in value.strip("[] ").split(",") if item.strip()]
        if not isinstance(value, Iterable) or isinstance(value, Mapping):
            raise InputError(f"{name} must be a list, not {reprlib.repr(value)}")
        kind = type(self.default[0]) if self.default else str
        items = tuple(self._parse_item(name, item, kind) for item in value)
        if kind is float and len(items) != len(self.default):
            raise InputError(f"{name} needs {len(self.default)} numbers, not {len(items)}")
        return items

    def _parse_item(self, name: str, value: object, kind: type) -> Any:
        if kind is bool:
            if not isinstance(value, bool | str) or str(value).lower() not in _TRUTH:
                raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}")
            return _TRUTH[str(value).lower()]
        if kind is str:
            return self._parse_text(name, value)
        return self._parse_number(name, value, kind)

    def _parse_text(self, name: str, value: object) -> str:
        # YAML reads a body called 7 as a number.
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(f"{name} must be text, not {reprlib.repr(value)}")
        if not self.choices:
            return str(value)
        choice = str(value).strip().lower()
        if choice not in self.choices:
            raise InputError(
                f"{name} must be one of {', '.join(self.choices)}, not {reprlib.repr(value)}"
            )
        return choice

    def _parse_number(self, name: str, value: object, kind: type) -> float:
        number = math.nan
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            try:
                number = float(value)
            except (ValueError, OverflowError):
                number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{name} must be a finite number, not {reprlib.repr(value)}")
        if kind is int and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {number:g}")
        unit = f" {self.unit}" if self.unit else ""
        if self.low is not None and number < self.low:
            raise InputError(f"{name} must be at least {self.low:g}{unit}, not {number:g}")
        if self.high is not None and number > self.high:
            raise InputError(f"{name} must be at most {self.high:g}{unit}, not {number:g}")
        return int(number) if kind is int else number


def setting(
    default: _V,
    meaning: str,
    unit: str = "",
    *,
    within: tuple[float, float] | None = None,
    choices: Iterable[str] = (),
    live: bool = False,
) -> _V:
    """Declare a field of a `Settings` class. Only `live` settings can change while running."""
    low, high = within or (None, None)
    declaration = Declaration(default, meaning, unit, low, high, tuple(choices), live)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


class _Declarations:
    """`declarations()`: every setting by dotted name. An instance adds its `UserSettings`."""

    def __get__(self, instance: Any, owner: Any) -> Callable[[], Mapping[str, Declaration]]:
        def declarations() -> Mapping[str, Declaration]:
            found = _declarations(owner)
            for path, group in () if instance is None else instance._user_groups():
                found = found | {path + name: item for name, item in group.described().items()}
            return found

        return declarations


@dataclass(frozen=True)
class Settings:
    """Base of a group of settings. An instance always holds valid values.

    A field is either made by `setting` or has another `Settings` instance as its default.
    """

    declarations = _Declarations()

    if TYPE_CHECKING:  # or mypy takes the classes for unhashable, though caches are keyed by them
        __hash__: ClassVar[Any]

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "declaration" in field.metadata:
                value = field.metadata["declaration"].parse(field.name, getattr(self, field.name))
                object.__setattr__(self, field.name, value)
        self.check()

    def check(self) -> None:
        """Raise `InputError` if values contradict each other."""

    def with_user_code(self: _S) -> _S:
        """A copy whose `UserSettings` are checked and completed. Only this runs a user's code."""
        return self

    def values(self) -> dict[str, Value]:
        """Every value, by dotted name."""
        values: dict[str, Any] = {
            name: functools.reduce(getattr, name.split("."), self)
            for name in type(self).declarations()
        }
        for path, group in self._user_groups():
            values |= {path + name: value for name, value in group.stated}
        return values

    def updated(self: _S, changes: Mapping[str, object]) -> _S:
        """A copy with `changes`, given by dotted name or as nested mappings."""
        known, open_paths = self.declarations(), _user_paths(type(self))
        parsed: dict[str, Any] = {}
        for name, value in flatten(changes).items():
            if name.startswith(open_paths):
                parsed[name] = value
            elif name in known:
                parsed[name] = known[name].parse(name, value)
            else:
                raise InputError(unknown_name("setting", name, known))
        return self._replaced(parsed)

    def updated_live(self: _S, changes: Mapping[str, object]) -> _S:
        """As `updated`, but refuse to change a setting that is read only at start-up."""
        result, known = self.updated(changes), self.declarations()
        before = self.values()
        for name, value in result.values().items():
            if name not in known:
                raise InputError(unknown_name("setting", name, known))
            if not known[name].live and before[name] != value:
                raise InputError(f"{name} is read only at start-up")
        return result

    def _user_groups(self) -> list[tuple[str, Any]]:
        paths = _user_paths(type(self))
        return [(path, functools.reduce(getattr, path.split(".")[:-1], self)) for path in paths]

    def _replaced(self: _S, values: Mapping[str, Value]) -> _S:
        fields: dict[str, Any] = {}
        groups: dict[str, dict[str, Value]] = {}
        for name, value in values.items():
            head, _, rest = name.partition(".")
            if rest:
                groups.setdefault(head, {})[rest] = value
            else:
                fields[head] = value
        for head, members in groups.items():
            fields[head] = getattr(self, head)._replaced(members)
        return dataclasses.replace(self, **fields)


@dataclass(frozen=True)
class UserSettings(Settings):
    """A group whose settings a user's code declares.

    It takes any name until it is given the declarations, so a bag opens without running that code.
    """

    stated: tuple[tuple[str, Value], ...] = ()
    declared: Mapping[str, Declaration] = dataclasses.field(default_factory=dict, compare=False)

    def values(self) -> dict[str, Value]:
        return dict(self.stated)

    def described(self) -> dict[str, Declaration]:
        """The declaration of each value, or a stand-in while its code is not loaded."""
        return {
            name: self.declared.get(name) or Declaration(value, "A user's setting", live=True)
            for name, value in self.stated
        }

    def declaring(self, declared: Mapping[str, Declaration], path: str) -> UserSettings:
        """A copy with exactly these settings. Messages put `path` before their names."""
        values = {name: item.default for name, item in declared.items()} | self.values()
        for name, value in values.items():
            if name not in declared:
                raise InputError(unknown_name("setting", path + name, (path + n for n in declared)))
            values[name] = declared[name].parse(path + name, value)
        return UserSettings(tuple(sorted(values.items())), declared)

    def _replaced(self, values: Mapping[str, Any]) -> UserSettings:
        merged = self.values()
        for name, value in values.items():
            if name in self.declared:
                merged[name] = self.declared[name].parse(name, value)
            else:
                merged[name] = tuple(value) if isinstance(value, list | array.array) else value
        return UserSettings(tuple(sorted(merged.items())), self.declared)


@functools.cache
def _declarations(cls: Any) -> dict[str, Declaration]:
    found = {}
    for field in dataclasses.fields(cls):
        if isinstance(field.default, Settings):
            for name, declaration in _declarations(type(field.default)).items():
                found[f"{field.name}.{name}"] = declaration
        elif cls is not UserSettings:
            found[field.name] = field.metadata["declaration"]
    return found


@functools.cache
def _user_paths(cls: Any) -> tuple[str, ...]:
    """The dotted name of each `UserSettings` within `cls`, with a dot at its end."""
    if cls is UserSettings:
        return ("",)
    return tuple(
        f"{field.name}.{path}"
        for field in dataclasses.fields(cls)
        if isinstance(field.default, Settings)
        for path in _user_paths(type(field.default))
    )


def flatten(nested: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Turn nested mappings into one mapping with dotted names."""
    flat: dict[str, object] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a misspelt name, with the nearest right one."""
    names = list(known)
    wanted = name.lower()[:100]
    # The right last name in the wrong group, or with its group left out.
    last = wanted.rpartition(".")[2]
    alike = [other for other in names if other.lower().endswith(f".{last}")]
    nearest = difflib.get_close_matches(wanted, alike, n=1, cutoff=0.0)
    by_lower = {other.lower(): other for other in names}
    similar = difflib.get_close_matches(wanted, by_lower, n=1, cutoff=0.0)
    nearest = nearest or [by_lower[other] for other in similar]
    hint = f"; the nearest is '{nearest[0]}'" if nearest else ""
    return f"unknown {kind} {name[:100]!r}{hint}"

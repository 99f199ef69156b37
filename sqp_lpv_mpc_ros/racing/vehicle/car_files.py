"""Car files: our own, CRS's `model.yaml` of both generations, and ORCA's `model.json`."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ...errors import InputError
from ...files.atomic import write_atomically
from ...files.documents import check_version, read_yaml
from ...files.shipped import locate, shipped_files
from ...settings import flatten, unknown_name
from ...user_code import relative_to
from .car import Car
from .models import model_name, vehicle_model

_FORMAT_VERSION = 1
_REQUIRED = ("m", "I", "lf", "lr", "Bf", "Cf", "Df", "Br", "Cr", "Dr", "Cm1", "Cm2")
_NAMES = {
    **{name.lower(): name for name in Car.declarations()},
    "cd": "Cd2",
    "croll": "Cd0",
    "car_width": "width",  # CRS
    "iz": "I",
    "cr0": "Cd0",
    "cr2": "Cd2",
    "car_w": "width",  # ORCA
}
# What those projects keep in the same file for other parts of their software.
_UNUSED = frozenset((
    *("eps", "tau", "a", "b", "size", "type", "car_l", "g", "r_in", "r_out", "max_dist_proj"),
    *("e_long", "e_eps", "maxalpha", "initial_velocity", "s_trust_region", "vx_zero"),
))  # fmt: skip
# A model without these terms has no such resistance, and drives the rear axle.
_ABSENT = {"Cd0": 0.0, "Cd1": 0.0, "Cd2": 0.0, "gamma": 1.0}
_SECTIONS = ("version", "base", "model", "model_params", "settings")
_MAX_GYRATION = 3.0  # wheelbases
_MAX_GRIP = 100.0  # m/s^2


def load_car(name_or_path: str | Path) -> Car:
    """A shipped car, or the one in a file."""
    return _load(name_or_path)[0]


def car_tuning(name_or_path: str | Path) -> dict[str, object]:
    """The settings that come with a car, by `node.setting`."""
    return _load(name_or_path)[1]


def save_car(path: str | Path, car: Car, tuning: Mapping[str, object] | None = None) -> None:
    """Write a file from which `load_car` and `car_tuning` give back `car` and `tuning`."""
    document: dict[str, object] = {"version": _FORMAT_VERSION}
    if type(car) is not Car:
        document["model"] = model_name(car)
    document["model_params"] = dataclasses.asdict(car)
    if tuning:
        document["settings"] = dict(tuning)
    write_atomically(path, yaml.safe_dump(document, sort_keys=False).encode())


def _load(name_or_path: str | Path) -> tuple[Car, dict[str, object]]:
    path = locate("car", name_or_path)
    document = read_yaml(path)
    try:
        return _interpret(_sections(document), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _mapping(value: object, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping of names to values")
    return value


def _is_section(key: str, value: object) -> bool:
    # Our `model` is a name. In another project's file it may be a group of anything.
    return key.lower() in _SECTIONS and not (key.lower() == "model" and isinstance(value, Mapping))


def _sections(document: object) -> dict[str, Any]:
    """The file's sections. Parameters may stand at the top, or under `model_params`."""
    entries = _mapping(document, "a car file")
    sections = {key.lower(): value for key, value in entries.items() if _is_section(key, value)}
    rest = {key: value for key, value in entries.items() if not _is_section(key, value)}
    # A CRS file has more sections, but one of ours has not.
    closed = "model_params" in sections and len(sections) > 1
    for key in rest:
        alike = difflib.get_close_matches(key.lower()[:100], _SECTIONS, cutoff=0.75)
        if closed or (alike and _is_section(alike[0], rest[key])):
            raise InputError(unknown_name("section", key, _SECTIONS))
    for group in rest.values():
        for key in group if isinstance(group, Mapping) else ():
            if key.lower() == "model_params":
                sections.setdefault("model_params", group[key])
    return {"model_params": rest, **sections}


def _unknown_parameter(key: str, model: type[Car]) -> str:
    """Someone who writes `mass` means `m`, however unlike the two look."""
    declarations = model.declarations()
    meant = [name for name, item in declarations.items() if key.lower() in item.meaning.lower()]
    return unknown_name("car parameter", key, meant[:1] if meant and len(key) > 3 else declarations)


def _parameters(entries: Mapping[str, Any], model: type[Car]) -> dict[str, object]:
    own = {name.lower(): name for name in model.declarations()}
    parameters: dict[str, object] = {}
    for key, value in entries.items():
        name = key if key in model.declarations() else (_NAMES | own).get(key.lower())
        if name is None and key.lower() in _UNUSED:
            continue
        if name is None:
            raise InputError(_unknown_parameter(key, model))
        if name in parameters:
            raise InputError(f"{name} is given twice, the second time as {key}")
        parameters[name] = value
    return parameters


def _interpret(sections: Mapping[str, Any], folder: Path) -> tuple[Car, dict[str, object]]:
    check_version(sections, _FORMAT_VERSION)
    model = vehicle_model(relative_to(folder, str(sections.get("model", "pacejka"))))
    parameters = _parameters(_mapping(sections["model_params"], "model_params"), model)
    tuning = flatten(_mapping(sections.get("settings") or {}, "settings"))
    if "base" in sections:
        base, inherited = _load(_shipped_base(sections["base"]))
        car, tuning = model().updated(base.values() | parameters), {**inherited, **tuning}
    else:
        car = model().updated({**_ABSENT, **parameters})
        missing = [name for name in _REQUIRED if name not in parameters]
        if missing:
            raise InputError(
                f"lacks {', '.join(missing)}; add them, or 'base: chronos' to take that car's"
            )
    _check_possible(car)
    return car, tuning


def _shipped_base(name: object) -> Path:
    shipped = shipped_files("car")
    if str(name).lower() not in shipped:
        raise InputError(unknown_name("base car", str(name), shipped))
    return shipped[str(name).lower()]


def _check_possible(car: Car) -> None:
    """Refuse values that are each in range but fit no car together, as when units are mixed."""
    if car.Cm1 <= car.Cd0:
        raise InputError(f"Cm1 ({car.Cm1:g} N) must exceed Cd0 ({car.Cd0:g} N) for the car to move")
    if (car.I / car.m) ** 0.5 > _MAX_GYRATION * (car.lf + car.lr):
        raise InputError(f"I ({car.I:g} kg m^2) is too large for m, lf and lr; check the units")
    grip = (car.Df + car.Dr) / car.m
    if not _MAX_GRIP / 1000 <= grip <= _MAX_GRIP:
        raise InputError(f"Df, Dr and m give a grip of {grip:.3g} m/s^2; check the units")

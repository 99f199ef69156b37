"""Car files: our own, CRS's and ORCA's, which share our model, and those that `importers` knows."""

from __future__ import annotations

import dataclasses
import difflib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ...errors import InputError, InputWarning
from ...files.atomic import write_atomically
from ...files.documents import check_version, read_yaml
from ...files.shipped import locate, shipped_files
from ...settings import flatten, unknown_name
from ...user_code import relative_to
from .car import Car
from .importers import GRAVITY, import_car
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
_SECTIONS = ("version", "base", "tuning", "model", "model_params", "settings")
_MAX_GYRATION = 3.0  # wheelbases
_MAX_GRIP = 100.0  # m/s^2
_NO_GRIP, _LITTLE_GRIP = 1.0, 2.0  # m/s^2; less than on ice, and than on snow
_FRICTION_COEFFICIENTS = (0.2, 3.0)
_CALIBRATION = ("torque_deadband", "steer_gain", "steer_offset")
_TUNED = ("mpcc.limits.", "mpcc.weights.", "mpcc.horizon", "mpcc.rate", "mpcc.substeps")


class CarFile(NamedTuple):
    """What a file holds. `notes` say what was converted, inherited or left out."""

    car: Car
    tuning: dict[str, object]
    source: str  # the project whose format it has
    notes: list[str]


def read_car(name_or_path: str | Path) -> CarFile:
    """A shipped car or a car file. What is probably a mistake gives an `InputWarning`."""
    if ".py:" in str(name_or_path):
        return CarFile(vehicle_model(str(name_or_path))(), {}, "a vehicle model's defaults", [])
    path = locate("car", name_or_path)
    document, doubts = read_yaml(path), list[str]()
    try:
        found = _imported(document) or _interpret(_sections(document), path.parent, doubts)
        doubts += _check_possible(found.car)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=1)
    return found._replace(notes=found.notes + doubts)


def load_car(name_or_path: str | Path) -> Car:
    """A shipped car, or the one in a file."""
    return read_car(name_or_path).car


def car_tuning(name_or_path: str | Path) -> dict[str, object]:
    """The settings that come with a car, by `node.setting`."""
    return read_car(name_or_path).tuning


def save_car(path: str | Path, car: Car, tuning: Mapping[str, object] | None = None) -> None:
    """Write a file from which `load_car` and `car_tuning` give back `car` and `tuning`."""
    document: dict[str, object] = {"version": _FORMAT_VERSION}
    if type(car) is not Car:
        document["model"] = model_name(car)
    document["model_params"] = dataclasses.asdict(car)
    if tuning:
        document["settings"] = dict(tuning)
    write_atomically(path, yaml.safe_dump(document, sort_keys=False).encode())


def _imported(document: object) -> CarFile | None:
    keys = {key.lower() for key in document} if isinstance(document, Mapping) else set()
    imported = None if keys & {"model_params", "base"} else import_car(document)
    if imported is None:
        return None
    car = Car().updated(_ABSENT | imported.parameters)
    return CarFile(car, dict(imported.tuning), imported.source, imported.notes)


def _controller_tuning(name: object) -> dict[str, object]:
    """A shipped car's limits and weights, without what describes its own radio and delays."""
    tuning = car_tuning(_shipped(name, "car to take the tuning from"))
    return {key: value for key, value in tuning.items() if key.startswith(_TUNED)}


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


def _interpret(sections: Mapping[str, Any], folder: Path, doubts: list[str]) -> CarFile:
    check_version(sections, _FORMAT_VERSION)
    model = vehicle_model(relative_to(folder, str(sections.get("model", "pacejka"))))
    entries = _mapping(sections["model_params"], "model_params")
    parameters, notes = _parameters(entries, model), []
    tuning = _controller_tuning(sections["tuning"]) if "tuning" in sections else {}
    tuning |= flatten(_mapping(sections.get("settings") or {}, "settings"))
    if "base" in sections:
        base = read_car(_shipped(name := sections["base"], "base car"))
        car, tuning = model().updated(base.car.values() | parameters), base.tuning | tuning
        inherited = {key: item for key, item in base.car.values().items() if key not in parameters}
        notes.append(f"took from {name}: {', '.join([*inherited, 'the tuning'])}")
        doubts += _inherited_calibration(name, inherited)
    else:
        car = model().updated({**_ABSENT, **parameters})
        missing = [name for name in _REQUIRED if name not in parameters]
        if missing:
            raise InputError(
                f"lacks {', '.join(missing)}; add them, or 'base: chronos' to take that car's"
            )
        if "width" not in parameters:
            notes.append(f"states no width, so the Chronos's {car.width:g} m is taken")
    keys = {key.lower() for key in entries}
    if "car_l" in keys:
        notes.append("left out car_l; state it as length to keep the corners on the track")
    crs = keys & {"tau", "eps", "croll", "car_width"}
    source = "Liniger's MPCC" if "cr0" in keys else "CRS" if crs else "this package"
    return CarFile(car, tuning, source, notes)


def _inherited_calibration(base: object, inherited: Mapping[str, Any]) -> list[str]:
    """A radio's calibration belongs to one car, and sends another the wrong commands."""
    neutral = Car().values()
    odd = [name for name in _CALIBRATION if inherited.get(name, neutral[name]) != neutral[name]]
    if not odd:
        return []
    values = ", ".join(f"{name} {inherited[name]:g}" for name in odd)
    return [
        f"'base: {base}' brings that car's radio calibration ({values}). State these values "
        f"yourself, or write 'tuning: {base}' in place of it to take the tuning alone"
    ]


def _shipped(name: object, role: str) -> Path:
    shipped = shipped_files("car")
    if str(name).lower() not in shipped:
        raise InputError(unknown_name(role, str(name), shipped))
    return shipped[str(name).lower()]


def _check_possible(car: Car) -> list[str]:
    """Refuse values that are each in range but fit no car together. Returns what is only odd."""
    if car.Cm1 <= car.Cd0:
        raise InputError(f"Cm1 ({car.Cm1:g} N) must exceed Cd0 ({car.Cd0:g} N) for the car to move")
    if (car.I / car.m) ** 0.5 > _MAX_GYRATION * (car.lf + car.lr):
        raise InputError(f"I ({car.I:g} kg m^2) is too large for m, lf and lr; check the units")
    grip = (car.Df + car.Dr) / car.m
    cause = f"Df, Dr and m give a grip of {grip:.3g} m/s^2; check the units"
    low, high = _FRICTION_COEFFICIENTS
    unitless = grip < _LITTLE_GRIP and low <= min(car.Df, car.Dr) <= max(car.Df, car.Dr) <= high
    if unitless:
        load = car.m * GRAVITY / (car.lf + car.lr)
        cause += (
            ". D is a force in N. If these are friction coefficients, the axle loads make them "
            f"Df: {car.Df * load * car.lr:.4g} and Dr: {car.Dr * load * car.lf:.4g}"
        )
    if not (_NO_GRIP if unitless else _MAX_GRIP / 1000) <= grip <= _MAX_GRIP:
        raise InputError(cause)
    if 0 < car.length < (car.lf + car.lr) / 2:
        raise InputError(f"length ({car.length:g} m) is far below lf + lr; check the units")
    return [cause] if unitless else []

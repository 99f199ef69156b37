"""The file that describes a sweep."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..config import Config
from ..errors import InputError
from ..files.documents import check_version, read_yaml
from ..racing.controller.settings import TERM_PREFIX
from ..settings import Declaration, flatten, unknown_name
from ..user_code import relative_to
from .attachments import names_a_file
from .runs import FLAGS, RUN_OPTIONS, Choices, Job, JobMaker, as_text

MOST_RUNS = 100_000
_VERSION = 1
_TEXT = Declaration("", "A name or a file")
_SAME = {
    "mpcc.algorithm": "algorithm",
    "mpcc.track": "track",
    "mpcc.car": "car",
    "simulator.plant": "plant",
    "simulator.seed": "seed",
    "mpcc.seed": "seed",
}


class Sweep(NamedTuple):
    """The values of each axis, the choices that all runs share, and the job of each combination."""

    grid: dict[str, list[Any]]
    shared: Choices
    combinations: list[Choices]
    jobs: list[Job]


def read_sweep(path: str | Path) -> Sweep:
    """A sweep whose every combination has been checked, or an `InputError` with the cause."""
    document, folder = read_yaml(path), Path(path).expanduser().absolute().parent
    try:
        grid, shared = _sections(document)
        if (count := math.prod(map(len, grid.values()))) > MOST_RUNS:
            raise InputError(f"the grid has {count:,} runs, and a sweep at most {MOST_RUNS:,}")
        products = itertools.product(*grid.values())
        combinations: list[Choices] = [dict(zip(grid, row, strict=True)) for row in products]
        maker = JobMaker()
        jobs = [_job(maker, shared, own, folder) for own in combinations]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Sweep(grid, shared, combinations, jobs)


def _sections(document: object) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    if not isinstance(document, Mapping):
        raise InputError("a sweep is a mapping with a `grid` of names and their values")
    sections = {key.strip().lower(): value for key, value in document.items()}
    check_version(sections, _VERSION)
    sections.pop("version", None)
    axes, stated = (_group(key, sections.pop(key, None)) for key in ("grid", "set"))
    shared = {}
    for name, value in [*flatten(sections).items(), *stated.items()]:
        if (name := _name(name)) in shared:
            raise InputError(f"{name} is given twice")
        shared[name] = _value(name, value)
    grid = {}
    for name, values in axes.items():
        if (name := _name(name)) in shared or name in grid:
            raise InputError(f"{name} is given twice; a name in the grid may stand nowhere else")
        grid[name] = _axis(name, values)
    if not grid:
        raise InputError("needs a `grid`, such as `grid: {seed: [0, 1, 2]}`")
    return grid, shared


def _group(key: str, content: object) -> dict[str, object]:
    if not isinstance(content, Mapping | None):
        raise InputError(f"`{key}` must be a mapping of names to values")
    return flatten(content or {})


def _name(written: str) -> str:
    name = written.strip()
    if name.startswith(f"mpcc.{TERM_PREFIX}"):
        return name
    known = (*FLAGS, *RUN_OPTIONS, *Config.declarations())
    if name.lower() not in known:
        raise InputError(unknown_name("name", name, (*known, "grid", "set")))
    return _SAME.get(name.lower(), name.lower())


def _axis(name: str, values: object) -> list[Any]:
    if values is None or values == []:
        raise InputError(f"{name} has no values")
    parsed = [_value(name, value) for value in (values if isinstance(values, list) else [values])]
    seen = set()
    for text in map(as_text, parsed):
        if text in seen:  # it would count as another sample, and narrow the intervals
            raise InputError(f"{name} has the value {text[:100]} twice")
        seen.add(text)
    return parsed


def _value(name: str, value: object) -> Any:
    if name in FLAGS:
        known = Config.declarations()["mpcc.algorithm"] if name == "algorithm" else _TEXT
        return known.parse(name, value)
    declaration = RUN_OPTIONS.get(name) or Config.declarations().get(name)
    return declaration.parse(name, value) if declaration else value


def _job(maker: JobMaker, shared: Choices, own: Choices, folder: Path) -> Job:
    try:
        return maker.job({name: _beside(folder, name, v) for name, v in {**shared, **own}.items()})
    except InputError as error:
        place = ", ".join(f"{name}={as_text(value)[:100]}" for name, value in own.items())
        raise InputError(f"{error} (in the run with {place})") from None


def _beside(folder: Path, name: str, value: Any) -> Any:
    """Take a relative path as relative to the sweep's file."""
    if name == "mpcc.terms":
        return tuple(relative_to(folder, term) for term in value)
    if not names_a_file(name, value):
        return value
    path = os.path.join(folder, os.path.expanduser(value))
    # A misspelt shipped name stays as it is, so that the message can name the nearest.
    return path if "." in value or os.path.exists(path) else value

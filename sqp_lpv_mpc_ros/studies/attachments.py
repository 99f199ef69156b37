"""The files that a run's settings name, packed to travel to a worker that shares no disk."""

from __future__ import annotations

import atexit
import dataclasses
import functools
import hashlib
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from ..config import Config
from ..errors import InputError
from ..files.shipped import shipped_files
from ..racing.track import load_track
from ..racing.vehicle.car_files import load_car
from ..racing.vehicle.models import model_name
from ..user_code import split

_FOLDER = "<attached>"  # stands for the worker's folder in a setting
_MOST_BYTES = 20_000_000
_Files = dict[str, bytes]


class Packed(NamedTuple):
    """Settings that name no file of this computer, and the files' contents by a name of theirs."""

    config: Config
    files: _Files

    def unpack(self) -> Config:
        """The settings, with their files written to this process's own temporary folder."""
        if not self.files:
            return self.config
        for name, content in self.files.items():
            if not (path := _own_folder() / name).exists():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)

        def here(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(here, value))
            return value.replace(_FOLDER, str(_own_folder())) if isinstance(value, str) else value

        values = self.config.values().items()
        return self.config.updated({key: here(item) for key, item in values if here(item) != item})


def names_a_file(name: str, value: object) -> bool:
    """Whether the value of the setting `name` is the path of a file that a run reads."""
    if not isinstance(value, str) or not value:
        return False
    kind = name.rpartition(".")[2]
    if kind in ("track", "car", "plant"):
        shipped = shipped_names("track" if kind == "track" else "car")
        return value.strip().lower().replace("-", "_") not in shipped
    return ".py:" in value or kind in ("file", "config", "traffic")


@functools.cache
def shipped_names(kind: str) -> frozenset[str]:
    """The names of the shipped tracks or cars."""
    return frozenset(shipped_files(kind))


class Packer:
    """Packs settings, and reads and checks each file only once."""

    def __init__(self) -> None:
        self._packed: dict[tuple[Any, ...], tuple[str, _Files]] = {}

    def pack(self, config: Config) -> Packed:
        """Raises `InputError` for a file that cannot be used."""
        values: dict[str, Any] = config.values()
        changes: dict[str, object] = {}
        files: _Files = {}

        def attach(read: Any, *arguments: Any) -> str:
            if (key := (read, *arguments)) not in self._packed:
                self._packed[key] = read(*arguments)
            files.update(self._packed[key][1])
            return f"{_FOLDER}/{self._packed[key][0]}"

        for name, value in values.items():
            kind = name.rpartition(".")[2]
            if name == "mpcc.terms" and value:
                changes[name] = [attach(_code, term) if ".py:" in term else term for term in value]
            elif not names_a_file(name, value):
                continue
            elif ".py:" in value:
                changes[name] = attach(_code, value)
            elif kind == "track":
                sizes = f"{name}_width", f"{name}_scale"
                changes[name] = attach(_track, value, *(values[size] for size in sizes))
                changes |= dict(zip(sizes, (0.0, 1.0), strict=True))
            else:
                changes[name] = attach(_car if kind in ("car", "plant") else _file, value)
        return Packed(config.updated(changes) if changes else config, files)


def _named(name: str, content: bytes) -> tuple[str, _Files]:
    if len(content) > _MOST_BYTES:
        raise InputError(f"{name} is too large to send to workers: over {_MOST_BYTES:,} bytes")
    place = f"{hashlib.sha256(content).hexdigest()[:20]}/{name}"
    return place, {place: content}


def _file(path: str) -> tuple[str, _Files]:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            return _named(Path(path).name, file.read(_MOST_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _code(name: str) -> tuple[str, _Files]:
    source, attribute = split(name)
    place, files = _file(source)
    return f"{place}:{attribute}", files


def _track(path: str, width: float, scale: float) -> tuple[str, _Files]:
    """The finished track, so that no worker smooths a survey again."""
    track = load_track(path, width=width or None, scale=scale)
    return _named("track.json", json.dumps(track.to_dict()).encode())


def _car(path: str) -> tuple[str, _Files]:
    car = load_car(path)
    model, code = model_name(car), _Files()
    if ".py:" in model:
        model, code = _code(model)
        model = f"../{model}"
    document = {"version": 1, "model": model, "model_params": dataclasses.asdict(car)}
    place, files = _named("car.json", json.dumps(document).encode())
    return place, files | code


@functools.cache
def _own_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="sqp_lpv_mpc_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

"""GP files: versioned JSON that holds only names and numbers."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files.atomic import write_atomically
from ..files.documents import read_yaml
from ..files.text import MEGABYTE
from .gp import MAX_POINTS
from .hyperparameters import Hyperparameters

_FORMAT, _VERSION = "sqp-lpv-mpc gp", 1
_MAX_BYTES = 8 * MEGABYTE
_LARGEST_VALUE = 1e12
_PRIOR = ("length_scales", "signal_variances", "noise_variances")


@dataclass(frozen=True, eq=False)
class GpFile:
    """A GP's prior and its data, which may be empty."""

    features: tuple[str, ...]
    outputs: tuple[str, ...]
    hyperparameters: Hyperparameters
    inputs: Array  # (points, features)
    targets: Array  # (points, outputs)

    def save(self, path: str | Path) -> None:
        """Write the file. A failure leaves any old one as it was."""
        lines = (f" {json.dumps(key)}: {json.dumps(item)}" for key, item in self.to_dict().items())
        write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())

    @classmethod
    def load(cls, path: str | Path) -> GpFile:
        """Read a file, or raise `InputError`."""
        stored = read_yaml(path, _MAX_BYTES)
        try:
            return cls.from_dict(stored)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """The content in JSON's types."""
        return {
            "format": _FORMAT,
            "version": _VERSION,
            "features": list(self.features),
            "outputs": list(self.outputs),
            **{name: getattr(self.hyperparameters, name).tolist() for name in _PRIOR},
            "inputs": self.inputs.tolist(),
            "targets": self.targets.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: object) -> GpFile:
        """What `to_dict` described, or an `InputError`."""
        if not isinstance(stored, Mapping) or stored.get("format") != _FORMAT:
            raise InputError(
                "not a GP file; `sqp-lpv-mpc train` and the `save_gp` service write them"
            )
        if stored.get("version") != _VERSION:
            version = f"{stored.get('version')!r:.20}"
            raise InputError(f"the GP file has version {version}; this release reads {_VERSION}")
        for key in ("features", "outputs", *_PRIOR, "inputs", "targets"):
            if not isinstance(stored.get(key), list):
                raise InputError(f"{key} is missing, or is not a list")
        prior = Hyperparameters(*(stored[name] for name in _PRIOR))
        features, outputs = (tuple(map(str, stored[key])) for key in ("features", "outputs"))
        if prior.length_scales.shape != (len(outputs), len(features)):
            raise InputError("length_scales needs a row for each output, and a column each feature")
        inputs = _table("inputs", stored["inputs"], len(features))
        targets = _table("targets", stored["targets"], len(outputs))
        if len(inputs) != len(targets):
            raise InputError(f"there are {len(inputs)} inputs but {len(targets)} targets")
        return cls(features, outputs, prior, inputs, targets)


def _table(name: str, rows: list[Any], width: int) -> Array:
    if len(rows) > MAX_POINTS:
        raise InputError(f"{name} has {len(rows)} rows; the most is {MAX_POINTS}")
    try:
        table = np.array(rows, dtype=float).reshape(len(rows), width)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be rows of {width} numbers") from None
    if not (np.abs(table) <= _LARGEST_VALUE).all():
        raise InputError(f"{name} holds a value that is missing or beyond {_LARGEST_VALUE:g}")
    return table

"""The controller's state as bytes: versioned JSON, with arrays in base64."""

from __future__ import annotations

import base64
import json
from typing import Any

import numpy as np

from ...arrays import Array

_VERSION = 1


def pack(content: dict[str, Any]) -> bytes:
    """Every bit of every number survives."""
    return json.dumps({"version": _VERSION, **content}, default=_from_array).encode()


def unpack(packed: bytes) -> dict[str, Any]:
    """What `pack` was given. Raises `ValueError`, `TypeError` or `KeyError` on anything else."""
    content = json.loads(packed, object_hook=_to_array)
    if content["version"] != _VERSION:
        raise ValueError(
            f"it has version {content['version']!r:.20}; this release reads {_VERSION}"
        )
    return content


def _from_array(array: Array) -> dict[str, Any]:
    return {"shape": array.shape, "f8": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _to_array(item: dict[str, Any]) -> Any:
    if "f8" not in item:
        return item
    return np.frombuffer(base64.b64decode(item["f8"]), "<f8").reshape(item["shape"])

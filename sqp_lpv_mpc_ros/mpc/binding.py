"""Hands NumPy arrays to C through the structs that the C files declare."""

from __future__ import annotations

import ctypes
import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

_SCALARS = {"int": ctypes.c_int, "double": ctypes.c_double}
_DTYPES = {"int": np.intc, "double": np.float64}
_MEMBERS = re.compile(r"(?:const )?(int|double|struct \w+) ([^;]+);")


@functools.cache
def _layout(source: Path, name: str) -> tuple[type[ctypes.Structure], dict[str, str]]:
    """The struct's ctypes twin, and what each of its pointers points to."""
    text = re.sub(r"//.*", "", source.read_text())
    body = text.partition(f"struct {name} {{")[2].partition("}")[0]
    fields: list[tuple[str, Any]] = []
    pointees = {}
    for kind, members in _MEMBERS.findall(body):
        for member in (member.strip() for member in members.split(",")):
            if member.startswith("*"):
                pointees[member[1:]] = kind
            fields.append(
                (member.lstrip("*"), ctypes.c_void_p if "*" in member else _SCALARS[kind])
            )
    return type(name, (ctypes.Structure,), {"_fields_": fields}), pointees


class Struct:
    """An instance of `struct name` from `source`. It keeps alive the arrays that it points to.

    Scalars are read and written through `members`, and C functions take `pointer`.
    """

    def __init__(self, source: Path, name: str, /, **values: Any) -> None:
        structure, self._pointees = _layout(source, name)
        self.members: Any = structure()
        self.pointer = ctypes.byref(self.members)
        self._targets: dict[str, Any] = {}
        self.set(**values)

    def set(self, **values: Any) -> None:
        """Set members by name: a pointer from an array, another `Struct` or None."""
        for name, value in values.items():
            getattr(self.members, name)  # a misspelt name would otherwise pass silently
            if name in self._pointees:
                self._targets[name] = value
                value = self._address(name, value)
            setattr(self.members, name, value)

    def _address(self, name: str, value: Any) -> int | None:
        if value is None:
            return None
        if isinstance(value, Struct):
            return ctypes.addressof(value.members)
        if value.dtype != _DTYPES[self._pointees[name]] or not value.flags.c_contiguous:
            raise TypeError(f"{name} needs a contiguous array of {self._pointees[name]}")
        return int(value.ctypes.data)

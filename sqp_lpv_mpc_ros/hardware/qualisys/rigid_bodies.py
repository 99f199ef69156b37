"""QTM's rigid bodies: which slot of a frame each has, and whether the cameras see it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from ...arrays import Array
from ...errors import RunError
from ..bodies import Pose as Pose
from ..bodies import RigidBody
from ..bodies import TrackFrame as TrackFrame
from ..bodies import compose as compose

MILLIMETRE = 1e-3


class BodyList(NamedTuple):
    """The rigid bodies of a QTM project, in its order."""

    names: tuple[str, ...]
    enabled: tuple[str, ...]
    protocol: tuple[int, int] | None  # the version that QTM answered in

    def slots(self, count: int) -> tuple[str, ...] | None:
        """The names in a frame of `count` bodies, or None if this list cannot be that frame's."""
        # Nothing says whether a disabled body keeps its slot, so the count decides.
        return next((names for names in (self.names, self.enabled) if len(names) == count), None)

    def missing(self, name: str) -> str:
        """Why the body `name` cannot be tracked. Empty if it can."""
        if name not in self.names:
            known = ", ".join(map(repr, self.names)) or "none"
            return f"QTM has no rigid body {name!r}; it has {known}"
        if self.names.count(name) > 1:
            return f"QTM has {self.names.count(name)} rigid bodies called {name!r}"
        return "" if name in self.enabled else f"the rigid body {name!r} is disabled in QTM"


def parse_bodies(reply: bytes) -> BodyList:
    """Read QTM's answer to `getparameters 6d`."""
    try:
        text = reply.decode()
    except UnicodeDecodeError:
        text = reply.decode("cp1252", errors="replace")  # QTM runs on Windows
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError):
        raise RunError(f"QTM's list of rigid bodies is not XML: {text[:60]!r}") from None
    bodies = [
        (body.findtext("Name", "").strip(), body.findtext("Enabled", "").strip().lower())
        for body in root.iterfind("*/Body")
    ]
    version = re.search(r"Ver_(\d{1,3})\.(\d{1,3})$", root.tag)
    return BodyList(
        tuple(name for name, _ in bodies),
        tuple(name for name, enabled in bodies if enabled != "false"),
        (int(version[1]), int(version[2])) if version else None,
    )


def rigid_body(position: Sequence[float], rotation: Sequence[float]) -> RigidBody | None:
    """A body in QTM's millimetres as one in metres, or None if QTM has lost it."""
    # Some versions may send zeros for a lost body.
    if not math.isfinite(sum(position) + sum(rotation)) or abs(math.hypot(*rotation) - 1.73) > 0.1:
        return None
    x, y, z = position
    return RigidBody((MILLIMETRE * x, MILLIMETRE * y, MILLIMETRE * z), rotation)


def placement(position: Sequence[float], rotation: Sequence[float]) -> Array | None:
    """A body as the 3x4 matrix [rotation, position in m], or None if QTM has lost it."""
    body = rigid_body(position, rotation)
    return body.matrix if body else None

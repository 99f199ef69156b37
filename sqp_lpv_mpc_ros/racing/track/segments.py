"""Our own track format: a list of straights and arcs, as a track is laid from its pieces."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files.documents import check_version
from ...settings import Declaration, unknown_name
from .formats import lower_keys
from .geometry import Track, check_proportions, table_progress
from .survey import NO_WIDTH

_FORMAT_VERSION = 1
_MAX_SEGMENTS = 10_000
_MAX_GAP_IN_WIDTHS = 0.1
_MAX_HEADING_GAP = math.radians(1.0)
_SIZE = Declaration(1.0, "A length", "m", 1e-6, 1e5)
_TURN = Declaration(90.0, "An arc's angle", "degrees", 1e-6, 360.0)
_START = Declaration((0.0, 0.0, 0.0), "x and y in m, and heading in degrees", "", -1e8, 1e8)
_DIRECTIONS = {"left": 1.0, "right": -1.0}


def _check_keys(mapping: Mapping[str, Any], known: Iterable[str]) -> None:
    for key in mapping:
        if key not in known:
            raise InputError(unknown_name("key", key, known))


def _size(name: str, value: object, declaration: Declaration = _SIZE) -> float:
    return float(np.asarray(declaration.parse(name, value)))


def _segment(entry: object) -> tuple[float, float]:
    """The length of one piece, and the angle through which it turns left."""
    segment = lower_keys(entry, "a segment")
    _check_keys(segment, ("straight", "radius", *_DIRECTIONS))
    if set(segment) == {"straight"}:
        return _size("straight", segment["straight"]), 0.0
    for side, sign in _DIRECTIONS.items():
        if set(segment) == {side, "radius"}:
            angle = math.radians(_size(side, segment[side], _TURN))
            return angle * _size("radius", segment["radius"]), sign * angle
    raise InputError("write {straight: LENGTH}, or {left: DEGREES, radius: R}, or the same right")


def _segments(entries: object) -> Array:
    if not isinstance(entries, list) or not 1 <= len(entries) <= _MAX_SEGMENTS:
        raise InputError(f"segments must be a list of 1 to {_MAX_SEGMENTS} pieces")
    pieces = []
    for number, entry in enumerate(entries, start=1):
        try:
            pieces.append(_segment(entry))
        except InputError as error:
            raise InputError(f"segment {number}: {error}") from None
    return np.array(pieces)


def _chord(length: Array, heading: Array, turn: Array) -> Array:
    """The displacement along arcs, as (x, y) rows. A straight is an arc that does not turn."""
    middle = heading + turn / 2
    span = length * np.sinc(turn / math.tau)
    return np.column_stack([span * np.cos(middle), span * np.sin(middle)])


def track_from_segments(
    name: str, document: Mapping[str, Any], width: float | None, scale: float
) -> Track:
    """Lay the segments end to end. A small closing error is spread over the lap."""
    check_version(document, _FORMAT_VERSION)
    _check_keys(document, ("version", "width", "start", "segments"))
    if not width and "width" not in document:
        raise InputError(NO_WIDTH)
    width = width or scale * _size("width", document["width"])
    start = np.array(_START.parse("start", document.get("start", _START.default)))
    lengths, turns = _segments(document["segments"]).T
    lengths = lengths * scale
    length = float(lengths.sum())
    check_proportions(length, width)

    headings = math.radians(start[2]) + np.cumsum(turns) - turns
    chords = _chord(lengths, headings, turns)
    gap, heading_gap = chords.sum(axis=0), math.remainder(turns.sum(), math.tau)
    if np.hypot(*gap) > _MAX_GAP_IN_WIDTHS * width or abs(heading_gap) > _MAX_HEADING_GAP:
        raise InputError(
            f"the track is open: it ends {gap[0]:+.3f} m in x, {gap[1]:+.3f} m in y and "
            f"{math.degrees(heading_gap):+.1f} degrees from its start"
        )

    progress, begins = table_progress(length, width), np.cumsum(lengths) - lengths
    piece = np.searchsorted(begins, progress, side="right") - 1
    into = progress - begins[piece]
    turned = turns[piece] * into / lengths[piece]
    corners = start[:2] * scale + np.cumsum(chords, axis=0) - chords
    points = corners[piece] + _chord(into, headings[piece], turned)
    points -= np.outer(progress / length, gap)
    heading = headings[piece] + turned - heading_gap * progress / length
    side = np.full(len(progress), width / 2)
    notes = [f"closed a gap of {np.hypot(*gap):.3g} m"] if np.hypot(*gap) > 1e-3 * width else []
    return Track(name, length, [*points.T, heading, side, side], notes)

"""Reads a track from any of the known formats, told apart by content."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError, InputWarning
from ...files.documents import parse_yaml
from ...files.shipped import locate
from ...files.tables import Table
from ...files.text import MEGABYTE, read_text
from .formats import lower_keys, survey_from_document, survey_from_table
from .geometry import Track
from .segments import track_from_segments
from .survey import MAX_POINTS, Survey

_MAX_BYTES = 20 * MEGABYTE
_MAX_FACTOR = 1e4
_WIDEST, _LONGEST_IN_WIDTHS = 30.0, 2500  # m, and widths; no real circuit is beyond either
# JSON, or a YAML key that opens a block or a list. A title such as "Track: lab" does neither.
_KEY = r"""^[ \t]{0,40}["']?\w{1,40}["']? ?:[ \t]*"""
_FLOW = re.compile(rf"^[ \t]{{0,40}}\{{|{_KEY}[\[{{]", re.MULTILINE)
_BLOCK = re.compile(rf"{_KEY}(#|$)", re.MULTILINE)
_ROW_OF_NUMBERS = re.compile(r"""(?:^[ \t"]{0,40}[-+]?\.?\d[^\n:]{0,300}\n){2}""", re.MULTILINE)


def load_track(
    name_or_path: str | Path, *, width: float | None = None, scale: float = 1.0
) -> Track:
    """A shipped track, or the one in a file.

    `scale` multiplies every length in the file. `width` then replaces its widths, in metres.
    """
    for name, value in (("width", width), ("scale", scale)):
        if value is not None and not 1 / _MAX_FACTOR <= value <= _MAX_FACTOR:
            raise InputError(
                f"the track's {name} must be {1 / _MAX_FACTOR:g} to {_MAX_FACTOR:g}, not {value:g}"
            )
    path = locate("track", name_or_path)
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # such values are refused by name
            track = _read(path, width, scale)
    except InputError as error:
        if str(error).startswith((f"{path}:", f"{path},")):
            raise
        raise InputError(f"{path}: {error}") from None
    if track.min_width > _WIDEST or track.length > _LONGEST_IN_WIDTHS * track.max_width:
        doubt = (
            f"the lap is {track.length:.0f} m long and {track.min_width:.3g} m wide. If the file "
            "is in millimetres, add --scale 0.001 (or --set mpcc.track_scale=0.001)"
        )
        track.notes += (doubt,)
        warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=2)
    return track


def _is_document(text: str) -> bool:
    return bool(_FLOW.search(text) or (_BLOCK.search(text) and not _ROW_OF_NUMBERS.search(text)))


def _read(path: Path, width: float | None, scale: float) -> Track:
    text = read_text(path, _MAX_BYTES)
    if not _is_document(text):
        table = Table(path, max_rows=MAX_POINTS)
        return track_from_survey(path.stem, survey_from_table(table), width, scale)
    document = lower_keys(parse_yaml(text, str(path)), "a track")
    for root in ("track", "reference"):  # CRS has both
        if root in document:
            document = lower_keys(document[root], root)
    if {"version", "length", "heading"} <= document.keys():
        return _from_stored(Track.from_dict(document), width, scale)
    if "segments" in document:
        return track_from_segments(path.stem, document, width, scale)
    return track_from_survey(path.stem, survey_from_document(document), width, scale)


def _from_stored(track: Track, width: float | None, scale: float) -> Track:
    if width or scale != 1.0:
        raise InputError("is a track from a recording, which takes no other width or scale")
    return track


def track_from_survey(
    name: str, survey: Survey, width: float | None = None, scale: float = 1.0
) -> Track:
    """The smooth track through one lap of the survey's points."""
    # SciPy is slow to import, and nodes on a track of segments never need it.
    from .lap import find_lap
    from .smoothing import smooth_track

    sides = np.full(survey.points.shape, width / 2) if width else survey.checked_sides() * scale
    return smooth_track(name, find_lap(Survey(survey.points * scale, sides, survey.lines)))

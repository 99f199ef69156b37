"""`sqp-lpv-mpc reindex`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from .output import JsonFlag, emit


def run(
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A bag's folder, or its one file.")],
    as_json: JsonFlag = False,
) -> None:
    """Complete the bag of a killed recorder, for `ros2 bag` and other MCAP readers."""
    from ..bags.reindex import reindex

    result = reindex(bag)
    state = "is now complete" if result.changed else "was complete already"
    text = f"{result.folder} {state}, with {result.messages} messages."
    emit(result._asdict(), text, as_json=as_json)

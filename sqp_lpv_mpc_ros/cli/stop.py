"""`sqp-lpv-mpc stop`."""

from __future__ import annotations

from typing import Annotated

import typer

from ..namespaces import DEFAULT_NAMESPACE
from .options import NamespaceOption
from .output import JsonFlag, emit
from .ros import connect

_Now = Annotated[bool, typer.Option("--now", help="Send neutral at once, without braking.")]


def run(
    namespace: NamespaceOption = DEFAULT_NAMESPACE, as_json: JsonFlag = False, now: _Now = False
) -> None:
    """Brake the car to rest on the track. It stays stopped until it is armed again."""
    with connect(namespace) as remote:
        from ..nodes.messages.topics import STOP, STOP_NOW

        answer = remote.call(STOP_NOW if now else STOP)
    emit({"message": answer}, answer, as_json=as_json)

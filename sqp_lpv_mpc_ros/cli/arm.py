"""`sqp-lpv-mpc arm`."""

from __future__ import annotations

from ..namespaces import DEFAULT_NAMESPACE
from .options import NamespaceOption
from .output import JsonFlag, emit
from .ros import connect


def run(namespace: NamespaceOption = DEFAULT_NAMESPACE, as_json: JsonFlag = False) -> None:
    """Let the car drive, or say what prevents it."""
    with connect(namespace) as remote:
        from ..nodes.messages.topics import ARM

        answer = remote.call(ARM)
    emit({"message": answer}, answer, as_json=as_json)

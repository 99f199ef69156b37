"""`sqp-lpv-mpc stop`."""

from __future__ import annotations

from ..namespaces import DEFAULT_NAMESPACE
from .options import NamespaceOption
from .output import JsonFlag, emit
from .ros import connect


def run(namespace: NamespaceOption = DEFAULT_NAMESPACE, as_json: JsonFlag = False) -> None:
    """Stop the car. It stays stopped until it is armed again."""
    with connect(namespace) as remote:
        from ..nodes.messages.topics import STOP

        answer = remote.call(STOP)
    emit({"message": answer}, answer, as_json=as_json)

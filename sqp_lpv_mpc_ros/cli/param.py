"""`sqp-lpv-mpc param get` and `param set`."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from ..errors import InputError
from ..namespaces import DEFAULT_NAMESPACE, parse_namespace
from .options import NamespaceOption
from .output import JsonFlag, emit
from .ros import connect

run = typer.Typer(help="Read or change a running node's parameter.", no_args_is_help=True)

_Node = Annotated[str, typer.Argument(help="Such as mpcc, or with its namespace /car/mpcc.")]
_Name = Annotated[str, typer.Argument(help="Such as algorithm or weights.lag.")]


@run.command("get")
def get_parameter(
    node: _Node,
    name: _Name,
    namespace: NamespaceOption = DEFAULT_NAMESPACE,
    as_json: JsonFlag = False,
) -> None:
    """Print a parameter's value."""
    _exchange(node, name, None, namespace, as_json)


# Without this setting a negative number is taken for an option.
@run.command("set", context_settings={"ignore_unknown_options": True})
def set_parameter(
    node: _Node,
    name: _Name,
    value: Annotated[str, typer.Argument(help="A list is written 1,2,3.")],
    namespace: NamespaceOption = DEFAULT_NAMESPACE,
    as_json: JsonFlag = False,
) -> None:
    """Change a parameter, and print the value that it has then."""
    _exchange(node, name, value, namespace, as_json)


def _exchange(node: str, name: str, value: str | None, namespace: str, as_json: bool) -> None:
    try:
        own_namespace, _, short_name = parse_namespace(node).rpartition("/")
    except InputError:
        short_name = ""
    if not short_name:
        raise InputError(f"{node[:100]!r} is not a node's name, such as mpcc or /car/mpcc")
    with connect(own_namespace or namespace) as remote:
        if value is not None:
            remote.set(short_name, name, value)
        now = remote.get(short_name, name)
    text = now if isinstance(now, str) else json.dumps(now)
    emit({"node": short_name, "name": name, "value": now}, text, as_json=as_json)

"""How commands show results and progress. Results go to standard output, the rest to error."""

from __future__ import annotations

import contextlib
import contextvars
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Annotated, Any, TextIO

import typer
from rich.console import Console
from rich.progress import Progress

from ..errors import InputWarning

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]

_results: contextvars.ContextVar[TextIO | None] = contextvars.ContextVar("results", default=None)


@contextlib.contextmanager
def only_results_on_stdout() -> Iterator[None]:
    """Send all that `emit` does not print, such as the output of a user's model, to stderr."""
    token = _results.set(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _results.reset(token)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each `InputWarning` once, as one line on stderr."""
    usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show
        yield


def emit(result: Mapping[str, Any], text: str, *, as_json: bool, failure: str = "") -> None:
    """Print a command's result. With a `failure`, also print that and exit with status 1."""
    if failure:
        result = {**result, "error": failure}
    print(json.dumps(_plain(result), allow_nan=False) if as_json else text, file=_results.get())
    if failure:
        print(f"error: {failure}", file=sys.stderr)
        raise typer.Exit(1)


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Yields a function that takes the share of the work done, 0 to 1."""
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda done: progress.update(task, completed=done)

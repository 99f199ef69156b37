"""The options of the commands that run on a cluster."""

from __future__ import annotations

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, RunError
from .output import progress_bar

if TYPE_CHECKING:
    from ..studies.cluster import Workers

WorkersOption = Annotated[
    int | None, typer.Option(min=1, max=256, help="Processes to use; by default one a core.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use the Dask cluster at tcp://HOST:PORT instead."),
]
_LOG_PERIOD = 30.0  # s


def started_workers(
    count: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Workers]:
    """The workers that the two options ask for."""
    from ..studies.cluster import Workers, usable_cores

    if count and scheduler:
        raise InputError("give --workers or --scheduler, not both: a cluster has its own workers")
    return Workers(count or usable_cores(), scheduler=scheduler).started()


@contextlib.contextmanager
def resumable(label: str, folder: Path) -> Iterator[Callable[[float], None]]:
    """Show the progress of long work, also in a log file, and say how to go on after a signal."""
    last = time.monotonic()

    def show(done: float) -> None:
        nonlocal last
        bar(done)
        if not sys.stderr.isatty() and time.monotonic() > last + _LOG_PERIOD:
            last = time.monotonic()
            print(f"{label}: {done:.0%}", file=sys.stderr, flush=True)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # a batch system sends SIGTERM
            usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, usual)
        bar = stack.enter_context(progress_bar(label))
        try:
            yield show
        except KeyboardInterrupt:
            raise RunError(
                f"interrupted; the finished runs are kept in {folder}, and the same command resumes"
            ) from None

"""Runs a study's independent jobs on all cores."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from ...errors import RunError

_T = TypeVar("_T")


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """`count` processes; one means this process. `progress` takes the share of the jobs done."""

    count: int
    progress: Callable[[float], None] = lambda done: None

    def map(self, function: Callable[..., _T], jobs: Sequence[tuple[Any, ...]]) -> list[_T]:
        """`function(*job)` for each job, in order."""
        if self.count == 1:
            results = []
            for job in jobs:
                results.append(function(*job))
                self.progress(len(results) / len(jobs))
            return results
        # Forking would copy the progress bar's thread locks. Ctrl-C ends a worker without a word.
        pool = ProcessPoolExecutor(
            min(self.count, len(jobs)),
            multiprocessing.get_context("spawn"),
            signal.signal,
            (signal.SIGINT, signal.SIG_DFL),
        )
        try:
            futures = [pool.submit(function, *job) for job in jobs]
            for done, future in enumerate(as_completed(futures), start=1):
                future.result()
                self.progress(done / len(jobs))
            return [future.result() for future in futures]
        except BrokenProcessPool:
            raise RunError("a worker process died; try again with --workers 1") from None
        finally:
            pool.shutdown(cancel_futures=True)

"""Hands jobs to a Dask cluster in batches, since a task costs it a good part of a short run."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from .. import __version__
from ..errors import RunError, SetupError

_T = TypeVar("_T")
Jobs = Sequence[tuple[Any, ...]]

_BATCH_TIME = 1.0  # s; an interruption loses this much of each worker's time
_TASK_COST = 0.01  # s of the client and the scheduler
_LARGEST_BATCH = 64
_PENDING = 3  # batches for each worker that the scheduler holds
_RECOUNT = 2.0  # s after which the workers are counted again
_one_job_at_a_time = threading.Lock()


class Backlog:
    """The indices of the jobs that wait. Batches shrink towards the end, to end together."""

    def __init__(self, count: int, first: int = 0) -> None:
        self._waiting = range(first, first + count)
        self._suspects: list[int] = []
        self._job_time = math.inf

    def take(self, shares: int) -> Sequence[int]:
        """The next batch, of at most one of that many shares. It is empty when no job waits."""
        if self._suspects:
            return [self._suspects.pop()]
        duration = max(_BATCH_TIME, shares * _TASK_COST)  # or many workers outrun the scheduler
        size = min(duration / self._job_time, len(self._waiting) / shares, _LARGEST_BATCH)
        size = max(int(size), 1)
        batch, self._waiting = self._waiting[:size], self._waiting[size:]
        return batch

    def timed(self, seconds: float) -> None:
        """Take the mean time of the jobs in a finished batch."""
        self._job_time = max(seconds, 1e-6)

    def retry_singly(self, batch: Sequence[int]) -> None:
        """One of these jobs kills its worker, and must not take the others with it."""
        self._suspects += batch


def dispatch(
    client: Any, function: Callable[..., _T], jobs: Jobs
) -> Generator[tuple[int, _T], None, None]:
    """Each job's index and result, as they come."""
    blamed = yield from _work_off(client, function, jobs, Backlog(len(jobs)))
    killers: list[int] = []
    # Dask also blames the jobs that only waited on a dying worker, so each gets a turn alone.
    for index in blamed:
        killers += yield from _work_off(client, function, jobs, Backlog(1, first=index))
    if killers:
        raise RunError(f"every worker that tried {len(killers)} of the jobs died; try --workers 1")


def _work_off(
    client: Any, function: Callable[..., _T], jobs: Jobs, backlog: Backlog
) -> Generator[tuple[int, _T], None, list[int]]:
    """Yields indices and results, and returns the indices that Dask blames for workers' deaths."""
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    shares, counted = 0, -math.inf
    blamed: list[int] = []
    pending: dict[Any, Sequence[int]] = {}
    finished = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def submit() -> None:
        nonlocal shares, counted
        if time.monotonic() > counted + _RECOUNT:
            shares, counted = _PENDING * max(len(client.nthreads()), 1), time.monotonic()
        while len(pending) < shares and (batch := backlog.take(shares)):
            work = _Batch(function, [jobs[index] for index in batch], __version__)
            future = client.submit(_work, work, pure=False)
            pending[future] = batch
            finished.add(future)

    try:
        submit()
        for future, outcome in finished:
            batch, status = pending.pop(future), future.status
            future.release()
            if isinstance(outcome, CancelledError):
                raise outcome
            if status != "error":
                results, seconds = outcome
                backlog.timed(seconds / len(batch))
                yield from zip(batch, results, strict=True)
            elif not isinstance(outcome[1], KilledWorker):
                raise outcome[1].with_traceback(outcome[2])
            elif len(batch) > 1:
                backlog.retry_singly(batch)
            else:
                blamed += batch  # the other jobs still get their turn
            submit()
    except (CancelledError, CommClosedError):
        raise RunError("the connection to the scheduler was lost") from None
    finally:
        for future in pending:
            future.release()
    return blamed


class _Batch:
    """Calls. Dask would search a tuple, list or dataclass for tasks, and rebuild it."""

    def __init__(self, function: Callable[..., Any], jobs: Jobs, version: str) -> None:
        self.function, self.jobs, self.version = function, jobs, version


def _work(batch: _Batch) -> tuple[list[Any], float]:
    """The results, and the time that they took."""
    if batch.version != __version__:
        raise SetupError(f"a worker has version {__version__} of this package, not {batch.version}")
    with _one_job_at_a_time:  # a lab's worker may have threads, and CasADi is not thread-safe
        start = time.monotonic()
        return [batch.function(*job) for job in batch.jobs], time.monotonic() - start

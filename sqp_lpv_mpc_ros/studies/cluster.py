"""Runs independent jobs on a Dask cluster: one on this computer, or the lab's."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..errors import InputError, InputWarning, RunError, SetupError
from .dispatch import Jobs, dispatch

_T = TypeVar("_T")

HOW_TO_INSTALL = "run `make setup`, or `pip install '.[experiments]'` in the source folder"
# Dask looks for its own address, with a socket towards a public one, if it listens on a wildcard or
# in-process. So every server gets this host, and a scheduler is only ever reached by TCP.
_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"((tcp|tls)://)?(?P<host>[\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})")
_CONNECTING = 10.0  # s
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,  # it would interrupt each job 100 times a second
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's own value makes malloc hand memory back to the kernel all the time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
}


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """`count` processes on this computer, or else those of the Dask `scheduler` at an address.

    One worker means this process. `progress` takes the share of the jobs done. Each call starts
    and ends a cluster of its own, unless it is made within `started`.
    """

    count: int
    progress: Callable[[float], None] = lambda done: None
    scheduler: str | None = None
    _client: Callable[[], Any] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.scheduler is not None:
            found = _ADDRESS.fullmatch(self.scheduler)
            if not found or found["host"] in ("0.0.0.0", "[::]") or int(found["port"]) > 65535:
                raise InputError(
                    f"a scheduler's address is tcp://HOST:PORT, not {self.scheduler[:100]!r}"
                )

    @contextlib.contextmanager
    def started(self) -> Iterator[Workers]:
        """Workers that keep one cluster for all their calls. It starts with the first job."""
        if self._client:
            yield self
            return
        with contextlib.ExitStack() as stack:
            clients: list[Any] = []

            def client() -> Any:
                if not clients:
                    clients.append(stack.enter_context(_connected(self.count, self.scheduler)))
                return clients[0]

            yield replace(self, _client=client)

    def reporting(self, progress: Callable[[float], None]) -> Workers:
        """The same workers, with another `progress`."""
        return replace(self, progress=progress)

    def map(self, function: Callable[..., _T], jobs: Jobs) -> list[_T]:
        """`function(*job)` for each job, in order."""
        results = dict(self.completed(function, jobs))
        return [results[index] for index in range(len(jobs))]

    def completed(self, function: Callable[..., _T], jobs: Jobs) -> Iterator[tuple[int, _T]]:
        """Each job's index and result, as they come. A lost worker's jobs are run again."""
        if not jobs:
            return
        with replace(self, count=min(self.count, len(jobs))).started() as workers:
            assert workers._client
            if client := workers._client():
                results = dispatch(client, function, jobs)
            else:
                results = ((index, function(*job)) for index, job in enumerate(jobs))
            with contextlib.closing(results):
                for done, result in enumerate(results, start=1):
                    yield result
                    self.progress(done / len(jobs))


@contextlib.contextmanager
def _connected(count: int, scheduler: str | None) -> Iterator[Any]:
    """A Dask client, or None where this process does the work."""
    if count == 1 and not scheduler:
        yield None
    elif importlib.util.find_spec("distributed") is None:
        if scheduler:
            raise SetupError(f"a cluster needs Dask: {HOW_TO_INSTALL}")
        advice = f"without Dask this runs on one core: {HOW_TO_INSTALL}"
        warnings.warn(advice, InputWarning, stacklevel=1)
        yield None
    else:
        from distributed import Client

        with contextlib.ExitStack() as stack:
            address = scheduler or stack.enter_context(_local_cluster(count))
            try:
                patience = _CONNECTING if scheduler else 6 * _CONNECTING
                client = Client(address, timeout=patience, set_as_default=False)
            except (OSError, RuntimeError) as error:
                raise RunError(f"cannot reach the scheduler at {address}: {error}") from None
            stack.callback(client.close)
            if not client.nthreads():
                advice = f"the scheduler at {address} has no workers yet; waiting for one"
                warnings.warn(advice, InputWarning, stacklevel=1)
            yield client


@contextlib.contextmanager
def _local_cluster(count: int) -> Iterator[str]:
    import dask
    from distributed import LocalCluster

    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": scratch}),
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            protocol="tcp",
            dashboard_address=None,
            # Without a dashboard the scheduler still opens an HTTP port, by default 8787.
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            # Ctrl-C reaches the workers too. This process ends them, without their tracebacks.
            preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address

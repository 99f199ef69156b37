"""One lock-step run as a job for a cluster, and the journal that keeps finished ones."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import json
import math
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from .. import __version__
from ..config import Config, load_config
from ..errors import Error, InputError, InputWarning, RunError
from ..files.atomic import check_writable
from ..settings import Declaration
from ..sim.lockstep import simulate
from ..sim.lockstep_links import check_faults
from ..sim.mismatch import mismatched
from .attachments import Packed, Packer
from .cluster import Workers

# What defines a run, by name: these, and any setting as NODE.NAME.
Choices = Mapping[str, Any]
Result = dict[str, Any]
FLAGS = ("algorithm", "track", "car", "plant", "config")
RUN_OPTIONS = {
    "seed": Declaration(0, "Seed of the noise, the GP and the mismatch", low=0, high=2**31 - 1),
    "laps": Declaration(3, "Laps to drive", low=1, high=2000),
    "ideal": Declaration(False, "Give the controller the true state, with no delay"),
    "mismatch": Declaration(0.0, "Largest relative error of the plant", low=0.0, high=0.9),
}
TIMINGS = ("tick_ms", "cpu_s")  # the only results that differ from one computer to the next
_JOURNAL_VERSION = 1


class Job(NamedTuple):
    """All that a worker needs for one run. `key` is a hash of it, and of the package's version."""

    key: str
    packed: Packed
    seed: int
    laps: int
    ideal: bool
    mismatch: float


def configuration(choices: Choices) -> Config:
    """The settings that `choices` stand for, or an `InputError`."""
    flags = {name: choices.get(name) for name in FLAGS}
    overrides = [f"{name}={as_text(value)}" for name, value in choices.items() if "." in name]
    try:
        return load_config(file=flags.pop("config"), overrides=overrides, **flags)
    except InputError as error:
        raise InputError(str(error).removeprefix("--set: ")) from None


def as_text(value: object) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, list | tuple):
        return ",".join(map(as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


class JobMaker:
    """Turns choices into jobs, and checks all that can be checked without driving."""

    def __init__(self) -> None:
        self._packer = Packer()
        self._settings: dict[str, tuple[Packed, str]] = {}

    def job(self, choices: Choices) -> Job:
        """Raises `InputError` for a bad setting or file."""
        settings = {name: value for name, value in choices.items() if name not in RUN_OPTIONS}
        if (name := repr(settings)) not in self._settings:
            packed = self._packer.pack(configuration(settings))
            self._settings[name] = packed, _digest(packed.config.values())
        packed, digest = self._settings[name]
        stated = {"seed": packed.config.simulator.seed, **choices}
        options: dict[str, Any] = {
            name: option.parse(name, stated.get(name, option.default))
            for name, option in RUN_OPTIONS.items()
        }
        check_faults(packed.config.simulator.faults, ideal=options["ideal"])
        return Job(_digest([__version__, digest, options]), packed, **options)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def drive(job: Job) -> Result:
    """The results of a run. A crash of the car is one; `error` says why it could not be driven."""
    start = time.thread_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # shown when the job was made
            config, plant = job.packed.unpack(), None
            if job.mismatch:
                plant = mismatched(config.simulator.load_plant(), job.seed, job.mismatch)
            run = simulate(
                config, laps=job.laps, ideal=job.ideal, seed=job.seed, plant=plant, until_rest=False
            )
    except Error as error:
        return {"error": str(error)}
    laps = [float(lap) for lap in run.lap_times]
    costs = [tick.report.stage_cost for tick in run.ticks if tick.report.status == "solved"]
    return {
        "version": __version__,
        "finished": not run.failure,
        "laps_driven": float(run.referee.laps_driven),
        "lap_time": None if run.failure else _mean(laps[1:] or laps),
        "first_lap": laps[0] if laps else None,
        "best_lap": min(laps, default=None),
        "wall_contacts": run.wall_contacts,
        "clearance": float(min(tick.clearance for tick in run.ticks)),
        "cost": _mean(costs),
        "solver_failures": run.solver_failures,
        "stop_reason": run.stop_reason,
        "failure": run.failure,
        "tick_ms": _mean([1e3 * seconds for seconds in run.tick_times]),
        "cpu_s": time.thread_time() - start,
    }


def is_clean(result: Result) -> bool:
    """Whether a run finished its laps and touched no wall."""
    return bool(result["finished"] and not result["wall_contacts"])


def _mean(values: Sequence[float]) -> float | None:
    return math.fsum(values) / len(values) if values else None


class Journal:
    """The results of finished runs by their job's key, each appended to a file as it comes.

    So work that was interrupted goes on where it stopped, and a changed grid, setting, file or
    version drives exactly the runs that it affects.
    """

    def __init__(self, file: BinaryIO) -> None:
        self.results: dict[str, Result] = {}
        self.driven = 0  # runs since the file was opened
        self._file = file
        file.seek(0)
        line = b"\n"
        for line in file:
            with contextlib.suppress(ValueError, KeyError, TypeError):  # cut short by a power cut
                entry = json.loads(line)
                if entry["version"] == _JOURNAL_VERSION:
                    self.results[entry["key"]] = entry["result"]
        if not line.endswith(b"\n"):
            file.write(b"\n")

    def complete(self, jobs: Sequence[Job], workers: Workers) -> list[Result]:
        """Each job's results, in order. Only those that the journal lacks are driven."""
        missing = list({job.key: job for job in jobs if job.key not in self.results}.values())
        share, errors = len(missing) / max(len(jobs), 1), []
        shown = workers.reporting(lambda done: workers.progress(1 - share * (1 - done)))
        for index, result in shown.completed(drive, [(job,) for job in missing]):
            if "error" in result:
                errors.append(result["error"])
                continue
            entry = {"version": _JOURNAL_VERSION, "key": missing[index].key, "result": result}
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
            self.results[missing[index].key] = result
            self.driven += 1
        if errors:
            raise RunError(f"{len(errors)} of {len(jobs)} runs could not be driven: {errors[0]}")
        return [self.results[job.key] for job in jobs]


@contextlib.contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """The journal in `folder`, which one command at a time may use."""
    check_writable(path := folder / "journal.jsonl")
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another command") from None
        except OSError:
            pass  # some network file systems have no locks
        yield Journal(file)

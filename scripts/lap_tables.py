"""Drive the lock-step laps of docs/performance.md, adapting.md and learning.md, and print them."""

from __future__ import annotations

import argparse
import itertools
import os
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller.algorithm import GP_ALGORITHMS
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.sim.lockstep import simulate
from sqp_lpv_mpc_ros.studies.cluster import Workers, usable_cores

RIGHT, WORN = "chronos", "chronos_worn"
SLOW_SERVO = "simulator.actuator_lag=0.08", "simulator.radio_latency=0.02"


class Outcome(NamedTuple):
    """What the tables need of a run. Laps count from 0."""

    finished: bool
    lap_times: list[float]
    contact_laps: list[int]
    flying_clearance: float
    guarded: float  # share of the ticks


def drive(
    algorithm: str, plant: str, laps: int, seed: int, overrides: Sequence[str], ideal: bool = False
) -> Outcome:
    config = load_config(algorithm=algorithm, plant=plant, overrides=overrides)
    run = simulate(config, laps=laps, seed=seed, ideal=ideal, until_rest=False)
    clearance = min((tick.clearance for tick in run.ticks if tick.lap > 0), default=float("nan"))
    guarded = statistics.fmean(tick.report.guard > 0 for tick in run.ticks)
    return Outcome(not run.failure, run.lap_times, run.referee.contact_laps, clearance, guarded)


def mean_lap(runs: Sequence[Outcome], first: int) -> str:
    if not all(run.finished for run in runs):
        return "crashes"
    contacts = sum(len(run.contact_laps) for run in runs)
    lap = statistics.fmean(lap for run in runs for lap in run.lap_times[first:])
    return f"{lap:.2f}" + f" ({contacts} contacts)" * bool(contacts)


def nominal(workers: Workers) -> Iterator[Sequence[object]]:
    yield "plant", *ALGORITHMS
    for plant, ideal in itertools.product((RIGHT, WORN), (True, False)):
        runs = workers.map(drive, [(name, plant, 50, 0, (), ideal) for name in ALGORITHMS])
        yield plant + ", ideal" * ideal, *(mean_lap([run], 1) for run in runs)


def adapting(workers: Workers) -> Iterator[Sequence[object]]:
    yield "plant", *ALGORITHMS, "lap 1"
    for plant, overrides in (RIGHT, ()), (WORN, ()), (RIGHT, SLOW_SERVO):
        settings = "mpcc.adapt=true", *overrides
        groups = [
            workers.map(drive, [(name, plant, 5, seed, settings) for seed in (1, 2)])
            for name in ALGORITHMS
        ]
        firsts = [lap for runs in groups for run in runs for lap in run.lap_times[:1]]
        span = f"{min(firsts):.1f} to {max(firsts):.1f}"
        yield " ".join((plant, *overrides)), *(mean_lap(runs, 2) for runs in groups), span


def worn(workers: Workers) -> Iterator[Sequence[object]]:
    yield "algorithm", "finished", "runs that touch in lap 1", "later contacts", "clearance (mm)"
    for name in GP_ALGORITHMS:
        runs = workers.map(drive, [(name, WORN, 12, seed, ()) for seed in range(30)])
        yield (
            *(name, sum(run.finished for run in runs), sum(0 in run.contact_laps for run in runs)),
            sum(lap > 0 for run in runs for lap in run.contact_laps),
            f"{1e3 * min(run.flying_clearance for run in runs):.0f}",
        )


def guard(workers: Workers) -> Iterator[Sequence[object]]:
    yield "start", "guard", "safe runs of 10", "ticks in which it acts"
    for start, on in itertools.product(((), ("mpcc.gp.caution=0",)), (True, False)):
        settings = *start, f"mpcc.lpv.guard={on}"
        runs = workers.map(drive, [("gp_lpv", WORN, 6, seed, settings) for seed in range(10)])
        safe = sum(run.finished and not any(run.contact_laps) for run in runs)
        shares = [run.guarded for run in runs]
        yield *(start or ["cautious"]), on, safe, f"{min(shares):.0%} to {max(shares):.0%}"


def main() -> None:
    tables = {table.__name__: table for table in (nominal, adapting, worn, guard)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    options = parser.parse_args()
    with Workers(options.workers, scheduler=options.scheduler).started() as workers:
        for name in options.tables:
            for row in tables[name](workers):
                print(f"| {' | '.join(map(str, row))} |", flush=True)
            print()


if __name__ == "__main__":
    main()

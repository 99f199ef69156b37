"""How each algorithm copes with cars that are not its model: python scripts/mismatch_table.py

Drives seeded plants with noise, delay and the estimator, starting with no data, and prints the
table of docs/learning.md. Arguments such as mpcc.gp.selection=random change settings.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller.algorithm import GP_ALGORITHMS
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.sim.lockstep import simulate
from sqp_lpv_mpc_ros.sim.mismatch import mismatched
from sqp_lpv_mpc_ros.studies.cluster import Workers, usable_cores

HEADER = (
    "| algorithm | finished | no contact from lap 2 | no contact at all | flying lap (s) "
    "| least clearance (mm) | yaw-rate error (rad/s) |\n|---|---|---|---|---|---|---|"
)


def drive(algorithm: str, seed: int, laps: int, overrides: list[str]) -> tuple[float, ...]:
    config = load_config(algorithm=algorithm, overrides=overrides)
    run = simulate(config, laps=laps, seed=seed, plant=mismatched(config.mpcc.load_car(), seed))
    if run.failure:
        return 0, 0, 0, np.nan, np.nan, np.nan
    flying = [tick for tick in run.ticks if tick.lap > 0]
    reports = [tick.report for tick in flying if tick.report.has_residual]
    learning = algorithm in GP_ALGORITHMS
    errors = [report.residual[2] - learning * report.residual_mean[2] for report in reports]
    return (
        *(1, not any(run.referee.contact_laps), not run.wall_contacts),
        *(np.mean(run.lap_times[1:]), min(tick.clearance for tick in flying)),
        np.sqrt(np.mean(np.square(errors))),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="NODE.NAME=VALUE")
    parser.add_argument("--algorithms", default=",".join(ALGORITHMS))
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--laps", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=usable_cores())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.plants)
    print(HEADER)
    with Workers(options.jobs, scheduler=options.scheduler).started() as workers:
        for algorithm in options.algorithms.split(","):
            jobs = [(algorithm, seed, options.laps, options.overrides) for seed in seeds]
            finished, clean, spotless, lap, clearance, error = np.array(workers.map(drive, jobs)).T
            print(
                f"| `{algorithm}` | {finished.sum():.0f} | {clean.sum():.0f} "
                f"| {spotless.sum():.0f} | {np.nanmean(lap):.2f} "
                f"| {1e3 * np.nanmin(clearance):.0f} | {np.nanmean(error):.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Run seeded faults in lock step, and print the campaign's table of docs/safety.md.

Exits with 1 if the car touched a wall or rolled back in a stop that the gate controlled.
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.studies import stops
from sqp_lpv_mpc_ros.studies.cluster import Workers, usable_cores


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tracks", nargs="+", default=["demo", "figure_eight"])
    parser.add_argument("--plants", nargs="+", default=["chronos", "chronos_worn"])
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS)
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    options = parser.parse_args()
    grid = list(itertools.product(options.algorithms, options.tracks, options.plants))
    each = math.ceil(options.faults / len(grid))
    cells = [
        stops.Cell(*names, each, options.seed * len(grid) + index, tuple(options.set))
        for index, names in enumerate(grid)
    ]
    workers = Workers(options.workers, scheduler=options.scheduler)
    outcomes = list(itertools.chain(*workers.map(stops.run_cell, [(cell,) for cell in cells])))
    print(*stops.table(outcomes), sep="\n")
    for cell, limit in {outcome.cell: outcome.speed_limit for outcome in outcomes}.items():
        print(f"{cell.algorithm}, {cell.track}, {cell.plant}: up to {limit:.2f} m/s")
    controlled = [item for item in outcomes if item.fault.name in stops.CONTROLLED]
    stopped = [item for item in controlled if item.stop_reason]
    least = min(item.clearance for item in stopped)
    print(f"{len(stopped)} controlled stops; the least clearance was {1e3 * least:.0f} mm")
    for item in controlled:
        if item.clearance < 0 or item.rolled_back:
            print("not clean:", item)
    return int(any(item.clearance < 0 or item.rolled_back for item in stopped))


if __name__ == "__main__":
    sys.exit(main())

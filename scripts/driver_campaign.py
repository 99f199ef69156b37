"""Put drivers behind the safety filter in lock step, and print the table of docs/safety-filter.md.

The runs take the drivers in turn, each with its own seed. Exits with 1 after a contact or a stop.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import json
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.studies import drivers
from sqp_lpv_mpc_ros.studies.cluster import Workers, usable_cores


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drivers", nargs="+", default=["random", "full_throttle", "wall"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=60.0, help="of each run")
    parser.add_argument("--seed", type=int, default=1000, help="of the first run")
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    parser.add_argument("--workers", type=int, default=usable_cores())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    parser.add_argument("--json", action="store_true", help="print a line for each run instead")
    options = parser.parse_args()
    if not min(options.runs, options.seconds, options.workers) > 0:
        parser.error("--runs, --seconds and --workers must be positive")
    seeds = range(options.seed, options.seed + options.runs)
    drive = functools.partial(drivers.drive, seconds=options.seconds, overrides=options.set)
    jobs, done = list(zip(seeds, itertools.cycle(options.drivers))), {}
    try:
        workers = Workers(options.workers, scheduler=options.scheduler)
        for index, run in workers.completed(drive, jobs):
            done[index] = run
            if options.json:
                print(json.dumps(run), flush=True)
    except InputError as error:
        parser.error(str(error))
    runs = [done[index] for index in sorted(done)]
    if not options.json:
        print(*drivers.table(runs), sep="\n")
    return int(any(run["wall_contacts"] or run["failure"] for run in runs))


if __name__ == "__main__":
    sys.exit(main())

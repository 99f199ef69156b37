"""Run a seeded campaign in traffic, and print its figures for docs/traffic.md.

Exits with 1 if any run had a collision or a wall contact, or was stopped.
"""

from __future__ import annotations

import argparse
import functools
import json
import os
import statistics
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sqp_lpv_mpc_ros.studies import traffic
from sqp_lpv_mpc_ros.studies.cluster import Workers

CAMPAIGNS = {  # each with its usual number of seeds
    "obstacles": (traffic.obstacle_case, 1000),
    "encounters": (traffic.encounter_case, 200),
    "race": (traffic.race_case, 1),
    "unshared_race": (functools.partial(traffic.race_case, share_plans=False), 1),
    "cost": (traffic.cost_case, 3),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("campaign", choices=CAMPAIGNS)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first", type=int, default=5000, help="lower seeds were used for tuning")
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    parser.add_argument("--json", action="store_true", help="print every case instead")
    options = parser.parse_args()
    case, count = CAMPAIGNS[options.campaign]
    seeds = range(options.first, options.first + (options.seeds or count))
    workers = Workers(
        1 if options.campaign == "cost" else options.workers, scheduler=options.scheduler
    )
    cases = workers.map(case, [(seed, options.set) for seed in seeds])
    bad = [c for c in cases if any(map(c.get, ("collisions", "wall_contacts", "failure")))]
    if options.json:
        print(json.dumps(cases))
    elif options.campaign == "cost":
        empty, busy = (statistics.median(c[key] for c in cases) for key in ("empty", "traffic"))
        print(f"{empty:.3f} ms, and {busy:.3f} ms in traffic: {busy / empty - 1:.0%} more")
    else:
        tables = {"obstacles": traffic.gap_table, "encounters": traffic.pass_rates}
        print(*tables.get(options.campaign, list)(cases), sep="\n")
        gaps = [c["least_gap"] for c in cases if c["least_gap"] is not None]
        print(f"least gap: {min(gaps, default=float('nan')):.3f} m", *bad, sep="\n")
    return 1 if bad else 0


if __name__ == "__main__":
    sys.exit(main())

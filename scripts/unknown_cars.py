"""How --adapt copes with cars that it has never seen: python scripts/unknown_cars.py

Races seeded cars that are up to 30 % off the model, with a lag of up to 80 ms and a radio of up to
40 ms, and prints the figures of docs/adapting.md. An argument NODE.NAME=VALUE is a setting.
"""

import argparse
import functools
import json
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.studies.cluster import Workers, usable_cores
from sqp_lpv_mpc_ros.studies.unknown_cars import race_unknown_car, summarise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="NODE.NAME=VALUE")
    parser.add_argument("--algorithm", default="sqp", choices=ALGORITHMS)
    parser.add_argument("--cars", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--laps", type=int, default=3)
    parser.add_argument("--no-optimum", action="store_true", help="skip each car's race line")
    parser.add_argument("--jobs", type=int, default=usable_cores())
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    options = parser.parse_args()
    race = functools.partial(
        race_unknown_car,
        algorithm=options.algorithm,
        laps=options.laps,
        overrides=options.overrides,
        with_optimum=not options.no_optimum,
    )
    jobs, runs = [(options.first_seed + index,) for index in range(options.cars)], {}
    for index, run in Workers(options.jobs, scheduler=options.scheduler).completed(race, jobs):
        print(json.dumps(run), flush=True)
        runs[index] = run
    print(json.dumps(summarise([runs[index] for index in sorted(runs)])))


if __name__ == "__main__":
    main()

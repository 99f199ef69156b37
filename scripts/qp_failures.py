"""Race every shipped car on every shipped track with `riccati` and with `hpipm`, and count.

The runs are in lock step, with noise and delay. Cars of 1:10 get the tracks four times as large.
Exits with 1 if `riccati` fails more QPs.
"""

import itertools
import sys
from collections import Counter
from pathlib import Path

import sqp_lpv_mpc_ros
from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.sim.lockstep import simulate

DATA = Path(sqp_lpv_mpc_ros.__file__).parent / "data"
BACKENDS = ("riccati", "hpipm")
LAPS = 2


def shipped(kind):
    return sorted(path.stem for path in (DATA / kind).iterdir() if path.is_file())


def race(car, track, backend):
    """Counts over the four algorithms, and the sum of their last laps' times."""
    counts, is_large = Counter(), load_config(car=car).mpcc.load_car().width >= 0.2
    for seed, algorithm in enumerate(ALGORITHMS):
        overrides = [f"mpcc.algorithm={algorithm}", f"mpcc.backend={backend}"]
        overrides.append(f"mpcc.track_scale={4 if is_large else 1}")
        run = simulate(load_config(track=track, car=car, overrides=overrides), laps=LAPS, seed=seed)
        counts.update(tick.report.status for tick in run.ticks)
        counts["fallbacks"] += getattr(run.controller.solver._backend, "fallbacks", 0)
        counts["stopped"] += bool(run.failure)
        counts["seconds"] += 0.0 if run.failure else run.lap_times[-1]
    return counts


def main():
    columns = ("solved", "max_iterations", "failed", "fallbacks", "stopped", "seconds")
    print(f"| `riccati` / `hpipm` | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    worse = False
    for car, track in itertools.product(shipped("cars"), shipped("tracks")):
        try:
            ours, theirs = (race(car, track, backend) for backend in BACKENDS)
        except InputError as error:  # such as a car that is too wide for the track
            print(f"Skipped {car} on {track}: {error}", file=sys.stderr)
            continue
        cells = (f"{ours[column]:.5g} / {theirs[column]:.5g}" for column in columns)
        print(f"| {car} on {track} | {' | '.join(cells)} |", flush=True)
        worse |= ours["failed"] + ours["fallbacks"] > theirs["failed"]
    return int(worse)


if __name__ == "__main__":
    sys.exit(main())

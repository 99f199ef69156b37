"""Makes the shipped GP prior: python scripts/train_default_gp.py [FILE]

Drives mismatched cars at their limits, each with its own exact model, and runs `train` on what the
nominal model gets wrong about them. `mismatch_table.py` tests on other seeds than these.
"""

import sys
import tempfile
from pathlib import Path

from sqp_lpv_mpc_ros.cli.main import main
from sqp_lpv_mpc_ros.racing.controller.learner import DEFAULT_GP
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import save_car
from sqp_lpv_mpc_ros.sim.mismatch import mismatched

SEEDS = range(1000, 1012)


def train(output: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        traces = [str(Path(folder, f"{seed}.csv")) for seed in SEEDS]
        for seed, trace in zip(SEEDS, traces, strict=True):
            car = Path(folder, f"{seed}.yaml")
            save_car(car, mismatched(Car(), seed), {})
            main(["simulate", "--car", str(car), "--laps", "2", "--trace", trace])
        return main(["train", *traces, "--car", "chronos", "--points", "0", "--output", output])


if __name__ == "__main__":
    sys.exit(train(sys.argv[1] if len(sys.argv) > 1 else str(DEFAULT_GP)))

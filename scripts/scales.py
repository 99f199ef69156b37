"""Laps with the derived defaults against `raceline`, for seeded cars from 1:16 to full size.

Usage: python scripts/scales.py FIRST_SEED COUNT [TRACK ...] [--no-optimum]

Each car drives one of the tracks, scaled to be 4 to 7 of its widths wide.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from sqp_lpv_mpc_ros.analysis.raceline import raceline
from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import save_car
from sqp_lpv_mpc_ros.sim.lockstep import simulate


def random_car(rng: np.random.Generator) -> Car:
    """A car of any size, with its own balance, tyres and power."""
    wheelbase = float(np.exp(rng.uniform(np.log(0.16), np.log(3.0))))
    mass, front = 70 * wheelbase**2.6 * rng.uniform(0.7, 1.3), rng.uniform(0.42, 0.58)
    weight, top = 9.81 * mass, rng.uniform(7, 12) * (9.81 * wheelbase) ** 0.5
    grip, motor = rng.uniform(0.6, 1.2) * weight, rng.uniform(0.4, 0.9) * weight
    stiffness, shape = rng.uniform(4, 14), rng.uniform(1.2, 1.7)
    values = {
        "m": mass,
        "I": mass * wheelbase**2 * rng.uniform(0.12, 0.25),
        "lf": (1 - front) * wheelbase,
        "lr": front * wheelbase,
        "width": 0.8 * wheelbase,
        "Bf": stiffness,
        "Cf": shape,
        "Df": front * grip,
        "Br": stiffness * rng.uniform(1.1, 1.5),
        "Cr": shape,
        "Dr": (1 - front) * grip * rng.uniform(1.0, 1.2),
        "gamma": rng.choice((0.5, 1.0)),
        "Cm1": motor,
        "Cm2": 0.5 * motor / top,
        "Cd0": 0.02 * weight,
        "Cd1": 0.0,
        "Cd2": 0.45 * motor / top**2,
        "wheel_radius": 0.12 * wheelbase,
    }
    return Car().updated({name: float(value) for name, value in values.items()})


def main(first: int, count: int, tracks: list[str], compare: bool) -> None:
    """Print a line for each car."""
    for seed in range(first, first + count):
        rng, track = np.random.default_rng(seed), tracks[seed % len(tracks)]
        car = random_car(rng)
        scale = rng.uniform(4, 7) * car.width / load_track(track).min_width
        with tempfile.TemporaryDirectory() as folder:
            save_car(path := Path(folder) / "car.yaml", car)
            config = load_config(car=path, track=track, overrides=[f"mpcc.track_scale={scale}"])
            run = simulate(config, laps=2, until_rest=False)
        result = run.failure or f"{run.lap_times[1]:.2f} s"
        if compare and not run.failure:
            try:
                best = raceline(config.mpcc.load_track(), car, config.mpcc).lap_time
                result += f", {run.lap_times[1] / best - 1:+.1%} on the optimum"
            except RunError:
                result += ", no optimum found"
        place = f"wheelbase {car.lf + car.lr:.2f} m on {Path(track).stem}"
        print(f"seed {seed}: {place}: {result}, {run.wall_contacts} contacts", flush=True)


if __name__ == "__main__":
    first, count, *tracks = (word for word in sys.argv[1:] if word != "--no-optimum")
    main(int(first), int(count), tracks or ["demo", "figure_eight"], "--no-optimum" not in sys.argv)

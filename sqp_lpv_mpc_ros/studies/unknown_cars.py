"""Races seeded cars that the controller has never seen, adapting from the first metre."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.raceline import raceline
from ..config import load_config
from ..errors import RunError
from ..sim.lockstep import simulate
from ..sim.mismatch import unknown_car


def race_unknown_car(
    seed: int,
    algorithm: str = "sqp",
    laps: int = 3,
    overrides: Sequence[str] = (),
    with_optimum: bool = True,
) -> dict[str, Any]:
    """One run, as JSON's types. `optimum` is the plant's own fastest lap without lags, or None."""
    unknown = unknown_car(load_config(overrides=overrides).mpcc.load_car(), seed)
    links = {name: getattr(unknown, name) for name in ("actuator_lag", "radio_latency")}
    stated = [f"simulator.{name}={value}" for name, value in links.items()]
    config = load_config(algorithm=algorithm, overrides=["mpcc.adapt=true", *stated, *overrides])
    run = simulate(config, laps=laps, seed=seed, plant=unknown.plant, until_rest=False)
    optimum = None
    if with_optimum:
        with contextlib.suppress(RunError):
            optimum = raceline(run.controller.track, unknown.plant, config.mpcc).lap_time
    return {
        "seed": seed,
        "algorithm": algorithm,
        **links,
        "lap_times": list(run.lap_times),
        "wall_contacts": run.wall_contacts,
        "least_clearance": float(min(tick.clearance for tick in run.ticks)),
        "failure": run.failure,
        "optimum": optimum,
    }


def summarise(runs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The seeds that were not clean, and how far the laps from the third are above each optimum."""
    excess = [
        100 * (np.mean(run["lap_times"][2:]) / run["optimum"] - 1)
        for run in runs
        if run["optimum"] and run["lap_times"][2:]
    ]
    unclean = [run["seed"] for run in runs if run["failure"] or run["wall_contacts"]]
    quantiles = np.percentile(excess, (50, 90, 100)).tolist() if excess else [None] * 3
    return {
        "cars": len(runs),
        "clean": len(runs) - len(unclean),
        "unclean_seeds": unclean,
        "compared_with_optimum": len(excess),
        "percent_above_optimum": dict(zip(("median", "p90", "max"), quantiles, strict=True)),
    }

"""Who runs in the benchmark, and what is concluded."""

from __future__ import annotations

import dataclasses
import functools
import platform
import re
import statistics
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from ...config import Config
from ...errors import InputError, SetupError
from ...mpc.backends import BACKENDS
from ...mpc.compiler import chosen_target
from ...racing.controller.algorithm import GP_ALGORITHMS
from ...racing.controller.settings import ALGORITHMS
from ...settings import unknown_name
from .peers import NativeAcados, NativeL4acados
from .runs import BenchmarkRun, Driver, OurDriver, run_in_turns

Progress = Callable[[float], None]
HORIZONS = (40, 100, 200, 400)
GP_POINTS = (50, 100, 200, 500)
_ACADOS, _TUNED = "acados SQP-RTI", "acados SQP-RTI, tuned"
_NOMINAL, _GPYTORCH = "l4acados nominal", "l4acados with GPyTorch"
_OUR_BACKENDS = BACKENDS[:2]  # the first of these that runs is compared with the others
_PAPER_NODES = {"lpv.nodes": 40, "lpv.gp_nodes": 20, "lpv.tolerance": 0.0}
_AS_IN_PAPER = " with the paper's nodes"
# Our algorithm, the peer, what of the peer is timed, and the least speed-up that we aim at.
_COMPARISONS = (
    ("sqp", _ACADOS, "solve", 1.0),
    ("sqp", _TUNED, "solve", 3.0),
    ("sqp", _NOMINAL, "tick", 4.0),
    ("lpv", _NOMINAL, "tick", 2.0),
    ("gp_sqp", _GPYTORCH, "tick", 10.0),
    ("gp_lpv", _GPYTORCH, "tick", 5.0),
    ("lpv", _TUNED, "solve", 2.0),
    ("gp_sqp", _TUNED, "solve", 2.5),
    ("gp_lpv", _TUNED, "solve", 1.5),
    ("lpv" + _AS_IN_PAPER, _TUNED, "solve", None),
    ("gp_lpv" + _AS_IN_PAPER, _TUNED, "solve", None),
)
_MOST_WARM_UP_LAPS = 50  # a GP that is not full by then is timed as it is
_BUILDING = 0.3  # the share of the progress bar that compiling gets


def compare(
    config: Config,
    *,
    laps: int,
    backends: Sequence[str] = BACKENDS,
    peers: bool = True,
    progress: Progress = lambda _: None,
) -> dict[str, Any]:
    """Every algorithm on each back end, and the peers. What is not installed is `skipped`."""
    for backend in backends:
        if backend not in BACKENDS:
            raise InputError(unknown_name("back end", backend, BACKENDS))
    config = _changed(config)
    makers: dict[str, Callable[[], BenchmarkRun]] = {
        f"{algorithm} on {backend}": functools.partial(
            _our_run, _changed(config, algorithm=algorithm, backend=backend)
        )
        for backend in backends
        for algorithm in ALGORITHMS
    }
    ours = next((backend for backend in _OUR_BACKENDS if backend in backends), None)
    for algorithm in ("lpv", "gp_lpv") if ours == BACKENDS[0] else ():
        makers[f"{algorithm}{_AS_IN_PAPER} on {ours}"] = functools.partial(
            _our_run, _changed(config, algorithm=algorithm, backend=ours, **_PAPER_NODES)
        )
    drivers: dict[str, Callable[[], Driver]] = {
        _ACADOS: lambda: NativeAcados(config),
        _TUNED: lambda: NativeAcados(config, tuned=True),
        _NOMINAL: lambda: NativeL4acados(config),
        _GPYTORCH: lambda: NativeL4acados(config, _learned_residual(config)),
    }
    for name, make in drivers.items() if peers else ():
        makers[name] = functools.partial(lambda make: BenchmarkRun(make(), config), make)
    runs, skipped = _run(makers, laps, progress)
    for name, run in runs.items():
        algorithm, _, backend = name.partition(" on ")
        default = runs.get(f"{algorithm} on {ours}")
        if backend != ours and default and default["lap_times"] and run["lap_times"]:
            run["lap_difference"] = _mean_lap(run) / _mean_lap(default) - 1
    return {**_setting(config), "runs": runs, "ratios": _ratios(runs, ours), "skipped": skipped}


def growth(
    config: Config,
    *,
    laps: int,
    horizons: Sequence[int] = HORIZONS,
    gp_points: Sequence[int] = GP_POINTS,
    progress: Progress = lambda _: None,
) -> dict[str, Any]:
    """The tick of each algorithm as the horizon grows, and as the GP does."""
    cases = [("horizon", size, algorithm) for size in horizons for algorithm in ALGORITHMS]
    learning = list(GP_ALGORITHMS)
    cases += [("gp.points", size, algorithm) for size in gp_points for algorithm in learning]
    makers: dict[str, Callable[[], BenchmarkRun]] = {
        f"{algorithm} with {setting} {size}": functools.partial(
            _our_run, _changed(config, algorithm=algorithm, **{setting: size})
        )
        for setting, size, algorithm in cases
    }
    runs, skipped = _run(makers, laps, progress)
    for name, (setting, size, algorithm) in zip(makers, cases, strict=True):
        runs.get(name, {}).update(setting=setting, size=size, algorithm=algorithm)
    return {**_setting(config), "runs": runs, "skipped": skipped}


def _changed(config: Config, **changes: object) -> Config:
    return dataclasses.replace(config, mpcc=config.mpcc.without_delay().updated(changes))


def _our_run(config: Config) -> BenchmarkRun:
    driver, gp = OurDriver(config), config.mpcc.gp
    fills = config.mpcc.choices.gp and gp.learn and not gp.model
    laps_left = iter(range(_MOST_WARM_UP_LAPS if fills else 0, 0, -1))
    return BenchmarkRun(
        driver, config, lambda: driver.gp_points >= gp.points or not next(laps_left, 0)
    )


def _learned_residual(config: Config) -> Any:
    """Our GP after the laps that fill it."""
    if config.mpcc.gp.model:
        raise SetupError("gp.model is set, so there is no GP to give it")
    run = _our_run(_changed(config, algorithm="gp_sqp", backend=BACKENDS[0]))
    run_in_turns([run], 1, lambda _: None)
    assert isinstance(run.driver, OurDriver)
    if not run.driver.gp_points:
        raise SetupError("our GP has no data to give it")
    return run.driver.controller.solver.residual


def _run(
    makers: dict[str, Callable[[], BenchmarkRun]], laps: int, progress: Progress
) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    runs, skipped = {}, {}
    for done, (name, make) in enumerate(makers.items()):
        progress(_BUILDING * done / len(makers))
        try:
            runs[name] = make()
        except SetupError as error:
            skipped[name] = str(error)
    if not runs:
        raise SetupError(next(iter(skipped.values())))
    run_in_turns([*runs.values()], laps, lambda done: progress(_BUILDING + (1 - _BUILDING) * done))
    summaries = {name: run.summary() for name, run in runs.items()}
    for name, run in runs.items():
        if isinstance(run.driver, OurDriver):
            summaries[name]["gp_points"] = run.driver.gp_points
    return summaries, skipped


def _mean_lap(run: dict[str, Any]) -> float:
    return statistics.fmean(run["lap_times"])


def _ratios(runs: dict[str, dict[str, Any]], backend: str | None) -> list[dict[str, Any]]:
    ratios = []
    for algorithm, peer, phase, target in _COMPARISONS:
        ours, theirs = runs.get(f"{algorithm} on {backend}"), runs.get(peer)
        if ours and theirs and not (ours["failure"] or theirs["failure"]):
            ratios.append(
                {
                    "ours": algorithm,
                    "peer": peer,
                    "peer_phase": phase,
                    "speed_up": theirs[f"{phase}_ms"]["median"] / ours["tick_ms"]["median"],
                    "target": target,
                    "lap_difference": _mean_lap(ours) / _mean_lap(theirs) - 1,
                }
            )
    return ratios


def _setting(config: Config) -> dict[str, Any]:
    """What the figures depend on."""
    values = config.mpcc.values()
    names = ("track", "car", "horizon", "substeps", "lpv.nodes", "lpv.gp_nodes", "gp.points")
    return {
        "problem": {name: values[name] for name in (*names, "qp_tolerance", "lpv.tolerance")},
        "machine": {
            "cpu": _cpu(),
            "simd": chosen_target(),
            "python": platform.python_version(),
            "casadi": metadata.version("casadi"),
        },
    }


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return model[1] if model else platform.machine()

"""A campaign of seeded faults in lock step: where does each one leave the car?

One clean run serves many faults. At each fault's time the process forks, and the copy suffers it.
"""

from __future__ import annotations

import math
import os
import pickle
import traceback
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..config import Config, load_config
from ..errors import RunError
from ..racing.vehicle import State
from ..sim.faults import EFFECTS, ScheduledFault
from ..sim.lockstep import Simulation, simulate

# With these faults the car interface and the radio live, and the car is free to move.
CONTROLLED = ("stop", "mpcc", "estimator", "mocap", "occlusion")
ROLLBACK = 0.02  # of the blend speed: 0.01 m/s for the Chronos

_HICCUPS = ("mpcc", "estimator", "mocap", "occlusion", "radio", "stall")
_KINDS = (*((name, False) for name in EFFECTS), *((name, True) for name in _HICCUPS))
_HICCUP_LENGTHS = (0.03, 0.3)  # s
_AFTERMATH = 1.5  # s for which a car that races on is watched
_LONGEST_STOP = 15.0  # s
_SLOWER = 0.9


class Cell(NamedTuple):
    """One clean run, and the number of faults that branch off its second lap."""

    algorithm: str
    track: str
    plant: str
    faults: int
    seed: int = 0
    overrides: tuple[str, ...] = ()


class Outcome(NamedTuple):
    """What one fault led to."""

    cell: Cell
    fault: ScheduledFault
    speed_limit: float  # m/s; lowered if the clean run was not clean otherwise
    speed: float  # m/s at the fault
    stop_reason: str  # empty if the car raced on
    stop_time: float  # s from the fault until the gate stopped the car
    distance: float  # m from the fault to rest
    clearance: float  # m, the least from the car's side to a border; negative is a contact
    rolled_back: bool


def run_cell(cell: Cell) -> list[Outcome]:
    """Drive the cell's run, and return what became of each of its faults."""
    config, (first, second) = _clean_run(cell)
    rng = np.random.default_rng([cell.seed, *f"{cell.algorithm}{cell.plant}".encode()])
    kinds = rng.permutation(np.arange(cell.faults) + rng.integers(len(_KINDS))) % len(_KINDS)
    starts = first + second * (np.arange(cell.faults) + rng.random(cell.faults)) / cell.faults
    simulation, outcomes, now = Simulation(config, seed=cell.seed), [], 0.0
    for kind, start in zip(kinds, starts.tolist(), strict=True):
        name, passes = _KINDS[kind]
        fault = ScheduledFault(name, start, rng.uniform(*_HICCUP_LENGTHS) if passes else math.inf)
        while now + config.mpcc.period <= start:
            now = simulation.step().time + config.mpcc.period
        outcomes.append(_in_a_copy(simulation, cell, fault))
    return outcomes


def table(outcomes: Iterable[Outcome]) -> Iterator[str]:
    """The lines of a Markdown table, with a row for each kind of fault and of ending."""
    groups = defaultdict(list)
    for outcome in outcomes:
        passes, name = outcome.fault.duration < math.inf, outcome.fault.name
        groups[passes, list(EFFECTS).index(name), outcome.stop_reason].append(outcome)
    yield "| Fault | `stop_reason` | Runs | Time, s | Distance, m | Contacts | Rolled back |"
    yield "|---|---|--:|--:|--:|--:|--:|"
    for (passes, _, reason), group in sorted(groups.items()):
        name = f"`{group[0].fault.name}`" + (", passing" if passes else "")
        spans = [_span([getattr(item, key) for item in group]) for key in ("stop_time", "distance")]
        cells = (
            *(name, f"`{reason}`" if reason else "races on", len(group)),
            *(spans if reason else ("", "")),
            sum(item.clearance < 0 for item in group),
            sum(item.rolled_back for item in group),
        )
        yield f"| {' | '.join(map(str, cells))} |"


def _span(values: Sequence[float]) -> str:
    return f"{np.median(values):.2f} ({max(values):.2f})"


def _clean_run(cell: Cell) -> tuple[Config, list[float]]:
    """A controller that hits walls by itself says nothing about stops, so it is slowed down."""
    sources = {"algorithm": cell.algorithm, "track": cell.track, "plant": cell.plant}
    config = load_config(**sources, overrides=cell.overrides)
    for _ in range(10):
        run = simulate(config, laps=2, seed=cell.seed, until_rest=False)
        if not (run.failure or run.wall_contacts):
            return config, run.lap_times
        fastest = max(tick.motion[State.VX] for tick in run.ticks)
        limit = _SLOWER * min(config.mpcc.limits.vx_max, fastest)
        config = config.updated({"mpcc.limits.vx_max": limit})
    raise RunError(f"{cell.algorithm} does not lap {cell.track} cleanly with {cell.plant}")


def _in_a_copy(simulation: Simulation, cell: Cell, fault: ScheduledFault) -> Outcome:
    """Forks by itself, as `multiprocessing` allows a Dask worker, a daemon, no children."""
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # The worker has threads, but the copy only computes, and takes none of their locks.
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        copy = os.fork()
    if copy == 0:
        try:
            os.write(writing, pickle.dumps(_suffer(simulation, cell, fault)))
        except Exception:
            os.write(2, traceback.format_exc().encode())
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        answer = pipe.read()
    os.waitpid(copy, 0)
    if not answer:
        raise RunError(f"the simulation of {fault} ended without a result")
    outcome: Outcome = pickle.loads(answer)
    return outcome


def _suffer(simulation: Simulation, cell: Cell, fault: ScheduledFault) -> Outcome:
    simulation.faults.append(fault)
    plant, settings = simulation.plant, simulation.controller.settings
    speed = lowest_speed = float(plant.motion[State.VX])
    clearance, stopped, distance = math.inf, math.inf, 0.0
    contacts = simulation.referee.wall_contacts
    while True:
        tick = simulation.step()
        elapsed = tick.time + settings.period - fault.start
        distance += math.dist(tick.motion[:2], plant.motion[:2])
        clearance = min(clearance, simulation.referee.clearance)
        lowest_speed = min(lowest_speed, plant.motion[State.VX])
        if simulation.failure:
            stopped = min(stopped, elapsed)
            # Beyond a wall there is nothing more to learn.
            if simulation.at_rest or clearance < -plant.car.width / 2 or elapsed > _LONGEST_STOP:
                break
        elif elapsed > fault.duration + _AFTERMATH:
            break
    if simulation.referee.wall_contacts > contacts:
        clearance = min(clearance, -1e-9)  # between two ticks
    rolled_back = bool(lowest_speed < -ROLLBACK * plant.car.blend_speed)
    figures = speed, simulation.stop_reason, stopped, distance, clearance, rolled_back
    return Outcome(cell, fault, settings.limits.vx_max, *figures)

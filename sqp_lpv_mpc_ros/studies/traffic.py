"""Seeded campaigns in traffic. Each case is a function of one seed that returns plain data."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..config import Config, load_config
from ..racing.controller import Controller
from ..racing.track import Track
from ..racing.traffic import Obstacle
from ..racing.traffic.files import Entrant, Layout
from ..racing.traffic.referee import OUR_CAR
from ..racing.vehicle import State
from ..sim.opponents import LineKeeper
from ..sim.traffic_race import TrafficSimulation

Case = dict[str, Any]

RADIUS = 0.05  # m
LAP_TIME = 4.43  # s of a flying lap of the demo track, by default
PACES = (0.30, 0.85)
ROOM = 1.75  # car widths between an opponent and the farther wall that count as room to pass
_RUN_UP = 3.0  # m before the first obstacle, in which the car comes up to speed
_WAITING = 4.0  # s after which a car that waits has stopped for good
_TURN = 20  # ticks
_AFTERMATH = 1.0  # s for which a pass is watched once it is done


def obstacle_case(seed: int, overrides: Sequence[str] = ()) -> Case:
    """Two obstacles anywhere on the track. In every second layout they are within 1 m."""
    rng, config = np.random.default_rng([seed, 1]), load_config(overrides=overrides)
    track, car = config.mpcc.load_track(), config.mpcc.load_car()
    first = rng.uniform(0.0, track.length)
    progress = first + np.array([0.0, rng.uniform(0.0, 1.0 if seed % 2 else track.length / 2)])
    centre = track.sample(progress)
    lateral = rng.uniform(-centre.right, centre.left)
    places = (
        LineKeeper(track, Entrant(*at)).pose(0.0) for at in zip(progress, lateral, strict=True)
    )
    obstacles = tuple(Obstacle(x, y, RADIUS) for x, y, _ in places)
    simulation = _simulation(config, Layout(obstacles), first - _RUN_UP, seed)
    goal = (progress[1] - first + _RUN_UP + 6 * car.body_length) / track.length
    waited, ticks = 0.0, []
    while simulation.referee.laps_driven < goal and waited < _WAITING and not simulation.failure:
        ticks.append(simulation.step())
        waited = waited + config.mpcc.period if simulation.controller.waiting else 0.0
    return {
        **_verdict(seed, simulation),
        "passed": bool(simulation.referee.laps_driven >= goal),
        "widest_gap": _widest_gap(track, obstacles) / car.width,
        "progress": (progress % track.length).tolist(),
        "lateral": lateral.tolist(),
        "time": ticks[-1].time,
    }


def encounter_case(seed: int, overrides: Sequence[str] = ()) -> Case:
    """One opponent that keeps a random line, at a random share of our mean speed over a free lap.

    The two laps that a pass may take count from when we are within 1 m of it.
    """
    rng, config = np.random.default_rng([seed, 2]), load_config(overrides=overrides)
    track, car = config.mpcc.load_track(), config.mpcc.load_car()
    start, pace = rng.uniform(0.0, track.length), rng.uniform(*PACES)
    lateral = rng.uniform(-1.0, 1.0) * (track.min_width / 2 - 0.75 * car.width)
    lead = 0.4 + 3.0 * (PACES[1] - pace)  # a fast one draws away while we start
    entrant = Entrant(start + lead, lateral, pace * track.length / LAP_TIME)
    simulation = _simulation(config, Layout((), (entrant,)), start, seed)
    referee, caught, passed, now = simulation.traffic_referee, math.inf, math.inf, 0.0
    laps, end = 0.0, math.inf
    while laps < min(caught, 3.0) + 2 + (end < math.inf) and now < end and not simulation.failure:
        tick, laps = simulation.step(), simulation.referee.laps_driven
        now, standings = tick.time, dict(referee.standings())
        behind = (standings["opponent_1"] - standings[OUR_CAR]) % 1.0 * track.length
        if behind < 1.0 and tick.motion[State.VX] > (entrant.speed or 0.0):
            caught = min(caught, laps)
        if referee.overtakes and end == math.inf:
            passed, end = laps - min(caught, laps), now + _AFTERMATH
    room = (track.min_width / 2 + abs(lateral)) / car.width - 0.5
    return {
        **_verdict(seed, simulation),
        "pace": pace,
        "lateral": lateral,
        "room": room,
        "passed": passed <= 2.0,
        "laps_to_pass": passed if passed < math.inf else None,
    }


def race_case(
    seed: int,
    overrides: Sequence[str] = (),
    laps: int = 20,
    top_speeds: Sequence[float] = (2.4, 1.8),
    share_plans: bool = True,
) -> Case:
    """Our car starts behind slower ones with the same controller, and drives `laps` laps."""
    rng, config = np.random.default_rng([seed, 3]), load_config(overrides=overrides)
    entrants = tuple(
        Entrant(n + rng.uniform(-0.3, 0.3), changes={"mpcc.limits.vx_max": speed})
        for n, speed in enumerate(top_speeds, start=1)
    )
    simulation = TrafficSimulation(config, Layout((), entrants), seed=seed, share_plans=share_plans)
    while len(simulation.referee.lap_times) < laps and not simulation.failure:
        simulation.step()
    referee = simulation.traffic_referee
    return {
        **_verdict(seed, simulation),
        "overtakes": len(referee.overtakes),
        "laps": dict(referee.standings()),
    }


def cost_case(seed: int, overrides: Sequence[str] = (), ticks: int = 600) -> Case:
    """The median CPU time of a tick, in ms, on an empty track and with three slower opponents.

    Both runs are recorded first. Their ticks are then repeated in turns, without the simulation
    between them, so that the two share the caches and whatever else the computer does.
    """
    config = load_config(overrides=overrides)
    entrants = (Entrant(1.5, 0.08, 1.0), Entrant(4.0, -0.08, 1.3), Entrant(7.0, 0.1, 1.6))
    runs = {}
    for name, layout in (("empty", Layout()), ("traffic", Layout((), entrants))):
        simulation = TrafficSimulation(config, layout, seed=seed)
        controller = Controller(config.mpcc, simulation.track, simulation.controller.car)
        controller.restore(simulation.controller.snapshot())
        runs[name] = controller, [(simulation.step(), simulation.scene) for _ in range(ticks)]
    times: dict[str, list[float]] = {name: [] for name in runs}
    for first in range(0, ticks, _TURN):
        for name, (controller, inputs) in runs.items():
            for tick, scene in inputs[first : first + _TURN]:
                start = time.thread_time()
                controller.see(scene)
                controller.command(tick.time, tick.estimate, True)
                controller.prepare()
                times[name].append(time.thread_time() - start)
    return {"seed": seed, **{name: 1e3 * float(np.median(each)) for name, each in times.items()}}


def gap_table(cases: Sequence[Case]) -> Iterator[str]:
    """The lines of a Markdown table of `obstacle_case`s, with a row for each range of the gap."""
    yield "| Widest gap, car widths | Passed | Stopped | Collisions | Wall contacts |"
    yield "|---|--:|--:|--:|--:|"
    for low, high in itertools.pairwise((0.0, 1.0, 1.4, 1.75, 2.0, 4.0)):
        group = [case for case in cases if low <= case["widest_gap"] < high]
        passed = sum(case["passed"] for case in group)
        contacts = (sum(case[key] for case in group) for key in ("collisions", "wall_contacts"))
        cells = f"{low:g} to {high:g}", passed, len(group) - passed, *contacts
        yield f"| {' | '.join(map(str, cells))} |"


def pass_rates(cases: Sequence[Case]) -> Iterator[str]:
    """The lines of a Markdown table of `encounter_case`s, with a row for each range of pace."""
    yield "| Pace | Passed, with room | Passed, without | Collisions | Wall contacts |"
    yield "|---|--:|--:|--:|--:|"
    for low, high in ((30, 45), (45, 60), (60, 70), (70, 80), (80, 85), (30, 85)):
        group = [case for case in cases if low <= 100 * case["pace"] < high]
        parts = (
            [c["passed"] for c in group if (c["room"] >= ROOM) == has] for has in (True, False)
        )
        cells = (
            f"{low} to {high} %",
            *(f"{sum(part)} of {len(part)}" for part in parts),
            *(sum(case[key] for case in group) for key in ("collisions", "wall_contacts")),
        )
        yield f"| {' | '.join(map(str, cells))} |"


def _simulation(config: Config, layout: Layout, start: float, seed: int) -> TrafficSimulation:
    return TrafficSimulation(config.updated({"simulator.start.progress": start}), layout, seed=seed)


def _verdict(seed: int, simulation: TrafficSimulation) -> Case:
    racers, referee = (simulation, *simulation.rivals.values()), simulation.traffic_referee
    return {
        "seed": seed,
        "collisions": len(referee.collisions),
        "wall_contacts": sum(racer.referee.wall_contacts for racer in racers),
        "least_gap": referee.gap if referee.gap < math.inf else None,
        "failure": "; ".join(racer.failure for racer in racers if racer.failure),
    }


def _widest_gap(track: Track, obstacles: Sequence[Obstacle]) -> float:
    """The diameter of the largest disc that gets past both obstacles."""
    places = [track.project(x, y) for x, y, _ in obstacles]
    left = [place.left - place.lateral - RADIUS for place in places]
    right = [place.right + place.lateral - RADIUS for place in places]
    between = math.dist(obstacles[0][:2], obstacles[1][:2]) - 2 * RADIUS
    slaloms = (min(left[first], right[1 - first], between) for first in (0, 1))
    return max(min(left), min(right), *slaloms)

"""Tunes a controller on a spread of cars, checks the winner on others, and writes its settings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..config import Config
from ..errors import InputError
from ..files.tables import write_csv
from ..settings import unknown_name
from .attachments import names_a_file
from .cluster import Workers
from .results import mean_interval
from .runs import Choices, JobMaker, Journal, Result, as_text, configuration, is_clean
from .tuning import Range, Search, Trial, finalists, keeps_clear

# Factors on the car's own tuning. The search starts from what the user states.
_USUAL_RANGES = {
    "mpcc.weights.contouring": (0.01, 10.0),
    "mpcc.weights.lag": (0.1, 10.0),
    "mpcc.weights.slide": (0.03, 10.0),
    "mpcc.weights.torque_rate": (0.03, 10.0),
    "mpcc.weights.steer_rate": (0.01, 10.0),
    "mpcc.weights.progress": (0.3, 5.0),
    "mpcc.weights.slack_linear": (1.0, 20.0),
    # Or the search would get round this margin with weights that pay to break it.
    "mpcc.delay_error": (0.0, 1.0),
}
_SCENE = ("car", "track", "track_width", "track_scale")
_MOST_CHECKS = 5  # finalists
_HARD_CARS = 4  # of each check that fails
_HARD_CLEARANCE = 0.3  # of the search's


class Check(NamedTuple):
    """A finalist's runs on seeds that no trial and no other check had."""

    trial: Trial
    seeds: list[int]
    results: list[Result]

    @property
    def passed(self) -> bool:
        """Whether every run finished with no wall contact."""
        return all(map(is_clean, self.results))

    @property
    def hardest(self) -> list[int]:
        """The seeds of the runs that went worst."""
        ranks = [(is_clean(result), result["clearance"]) for result in self.results]
        return [seed for _, seed in sorted(zip(ranks, self.seeds, strict=True))[:_HARD_CARS]]

    def summary(self) -> dict[str, Any]:
        """The check in a few numbers. The lap time has the ends of its 95 % interval."""
        laps = mean_interval([result["lap_time"] for result in self.results if result["finished"]])
        return {
            "trial": self.trial.number,
            "seeds": self.seeds,
            "clean": sum(map(is_clean, self.results)),
            **dict(zip(("lap_time", "lap_time_low", "lap_time_high"), laps, strict=True)),
            "clearance": min(result["clearance"] for result in self.results),
        }


def plan_search(
    base: Choices, vary: Sequence[str], *, cars: int, trials: int, clearance: float, seed: int
) -> Search:
    """`vary` has ranges as `NODE.NAME=LOW:HIGH`. Without any, the usual ones are tuned."""
    JobMaker().job(base)
    stated: dict[str, Any] = configuration(base).values()
    ranges = [_range(text, base) for text in vary] or _usual_ranges(stated)
    if len({item.name for item in ranges}) < len(ranges):
        raise InputError("--vary names a setting twice")
    start = {}
    for name, low, high in ranges:
        start[name] = min(max(1.0 if isinstance(stated[name], tuple) else stated[name], low), high)
    runs = [{"seed": seed + index} for index in range(cars)]
    return Search(base, ranges, runs, trials, clearance, [start], seed)


def check_finalists(
    search: Search, trials: Sequence[Trial], count: int, journal: Journal, workers: Workers
) -> tuple[list[Check], list[Result]]:
    """Check the best trials on `count` unseen seeds each, until one passes. That one is last.

    The fastest trials are nearly alike, so a car that one of them loses is hard for all. A trial is
    therefore checked only if it masters the hardest cars of the checks before. All runs are
    returned too.
    """
    checks: list[Check] = []
    runs: list[Result] = []
    maker, first = JobMaker(), 1 + max(run["seed"] for run in search.runs)

    def drive(trial: Trial, seeds: list[int]) -> list[Result]:
        jobs = [maker.job({**search.base, **trial.settings, "seed": seed}) for seed in seeds]
        runs.extend(results := journal.complete(jobs, workers))
        return results

    def masters(trial: Trial, check: Check) -> bool:
        least = _HARD_CLEARANCE * search.clearance
        return all(keeps_clear(result, least) for result in drive(trial, check.hardest))

    for trial in finalists(trials):
        if all(masters(trial, check) for check in reversed(checks)):
            seeds = list(range(first + count * len(checks), first + count * (len(checks) + 1)))
            checks.append(Check(trial, seeds, drive(trial, seeds)))
            if checks[-1].passed or len(checks) == _MOST_CHECKS:
                break
    return checks, runs


def write_trials(path: Path, trials: Sequence[Trial]) -> None:
    """A row for each trial."""
    header = ["trial", *trials[0].settings, "runs", "clear", "lap_time", "clearance", "score"]
    rows = (
        [
            trial.number,
            *(
                as_text(item) if isinstance(item, list) else item
                for item in trial.settings.values()
            ),
            *(len(trial.results), as_text(trial.clear)),
            None if math.isnan(trial.lap_time) else trial.lap_time,
            min((result["clearance"] for result in trial.results), default=None),
            trial.score,
        ]
        for trial in trials
    )
    write_csv(path, header, rows)


def parameter_file(choices: Choices, comment: str) -> str:
    """A ROS parameter file with the settings that `choices` state or change."""
    values = configuration(choices).values()
    # Defaults depend on the car and the track, which must themselves be stated.
    scene = {name: v for name, v in Config().values().items() if name.partition(".")[2] in _SCENE}
    plain = _own_tuning(values) | scene
    nodes: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in values.items():
        if name in choices or value != plain.get(name):
            node, _, own = name.partition(".")
            nodes[node][own] = _portable(name, value)
    document = {f"/**/{node}": {"ros__parameters": own} for node, own in nodes.items()}
    lines = [f"# {line}\n" for line in comment.splitlines()]
    return "".join(lines) + yaml.safe_dump(document, sort_keys=False, default_flow_style=False)


def _portable(name: str, value: Any) -> Any:
    """A path in the file would be taken as relative to the file."""
    if isinstance(value, tuple):
        return [_portable(name, item) for item in value]
    return str(Path(value).expanduser().absolute()) if names_a_file(name, value) else value


def _own_tuning(stated: Choices) -> dict[str, Any]:
    """Every setting as it is when only the car and the track are stated."""
    return configuration({f"mpcc.{name}": stated[f"mpcc.{name}"] for name in _SCENE}).values()


def _usual_ranges(stated: Choices) -> list[Range]:
    own = _own_tuning(stated)
    return [
        Range(
            name,
            min(low * own[name], stated[name] or math.inf),
            max(high * own[name], stated[name]),
        )
        for name, (low, high) in _USUAL_RANGES.items()
        if own[name] > 0
    ]


def _range(text: str, base: Choices) -> Range:
    name, _, ends = (part.strip() for part in text.partition("="))
    config = configuration(base)
    known = config.declarations()
    if name not in known:
        raise InputError(f"--vary: {unknown_name('setting', name, known)}")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--vary needs NODE.NAME=LOW:HIGH, not {text[:100]!r}") from None
    value = config.values()[name]
    if not all(
        type(item) in (int, float)
        for item in (value if type(value) is tuple and value else [value])
    ):
        raise InputError(f"--vary: {name} is not a number; compare its values with `sweep`")
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--vary: the range of {name} must rise from LOW to HIGH, not {ends}")
    for end in low, high:
        known[name].parse(
            name, [end * float(v) for v in value] if isinstance(value, tuple) else end
        )
    return Range(name, low, high)

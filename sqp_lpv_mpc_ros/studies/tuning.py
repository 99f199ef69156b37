"""A search, with Optuna, for the fastest settings that keep a set of runs clear of the walls.

Trials are proposed in batches by a seeded sampler, and scored in order. So the result does not
depend on the workers, and a search resumes by going through its journal again.
"""

from __future__ import annotations

import math
import statistics
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import InputError, SetupError
from .cluster import HOW_TO_INSTALL, Workers
from .runs import Choices, JobMaker, Journal, Result, configuration, is_clean

_BATCH = 8  # trials
_RANDOM_TRIALS = 16
_HOPELESS = 1.015  # times the best trial's score in the first run, beyond which no more are driven
_CONTACT, _SHORTFALL = 0.05, 0.5  # shares of the lap time; the second for each car's width
_CRASH = 1e4  # s, a score above that of any lap
_LOGARITHMIC = 5.0  # the ratio of a range's ends from which it is searched on a logarithmic scale
_DIGITS = 3


class Range(NamedTuple):
    """The values to try for a setting. For a list, they are a factor on its stated numbers."""

    name: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        """Whether each decade is as likely as the next."""
        return self.low > 0 and self.high >= _LOGARITHMIC * self.low

    def at(self, share: float) -> float:
        """The value at a `share` of the way from `low` to `high`."""
        if self.logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + share * (self.high - self.low)


class Trial(NamedTuple):
    """Settings that were tried, with the results of as many of the runs as they were worth."""

    number: int
    settings: dict[str, Any]
    results: list[Result]
    score: float  # s: the mean lap time, plus penalties
    clear: bool  # all runs were driven, and kept the clearance

    @property
    def lap_time(self) -> float:
        """The mean over its runs; NaN if one did not finish."""
        laps = [result["lap_time"] or math.nan for result in self.results]
        return statistics.fmean(laps or [math.nan])


@dataclass(frozen=True)
class Search:
    """What to tune. Each of `runs` adds its choices, such as a seed, to `base` and a trial's.

    `starts` are tried first, as values by the name of their range. `clearance` is in m.
    """

    base: Choices
    ranges: Sequence[Range]
    runs: Sequence[Choices]
    trials: int
    clearance: float
    starts: Sequence[dict[str, float]] = ()
    seed: int = 0


def settings_at(point: dict[str, float], stated: Choices) -> dict[str, Any]:
    """The settings for a value from each range, rounded as a person would write them."""

    def rounded(value: float) -> float:
        return float(f"{value:.{_DIGITS}g}")

    settings: dict[str, Any] = {}
    for name, value in point.items():
        if isinstance(stated[name], tuple):
            settings[name] = [rounded(value * item) for item in stated[name]]
        else:
            settings[name] = round(value) if isinstance(stated[name], int) else rounded(value)
    return settings


def run_search(search: Search, journal: Journal, workers: Workers) -> list[Trial]:
    """All trials, in order. `workers.progress` gets the share of them that is done."""
    study, distributions = _optuna_study(search)
    config, maker = configuration(search.base), JobMaker()
    stated, width = config.values(), config.mpcc.load_car().width
    quiet = workers.reporting(lambda done: None)
    trials: list[Trial] = []

    def score(result: Result) -> float:
        if not result["finished"]:
            return _CRASH * (1 + 1 / (1 + max(result["laps_driven"], 0.0)))
        shortfall = max(search.clearance - result["clearance"], 0.0) / width
        return result["lap_time"] * (1 + _CONTACT * (not is_clean(result)) + _SHORTFALL * shortfall)

    def drive(settings: list[dict[str, Any]], runs: Sequence[Choices]) -> list[list[Result]]:
        jobs = [maker.job({**search.base, **own, **run}) for own in settings for run in runs]
        results = iter(journal.complete(jobs, quiet))
        return [[next(results) for _ in runs] for _ in settings]

    while len(trials) < search.trials:
        asked = [study.ask(distributions) for _ in range(min(_BATCH, search.trials - len(trials)))]
        proposed = [settings_at(trial.params, stated) for trial in asked]
        best = min((t for t in trials if t.clear), key=lambda trial: trial.score, default=None)
        bar = _HOPELESS * score(best.results[0]) if best else _CRASH
        valid = [i for i, own in enumerate(proposed) if _is_valid(maker, {**search.base, **own})]
        results: dict[int, list[Result]] = {index: [] for index in range(len(asked))}
        _extend(results, valid, proposed, search.runs[:1], drive)
        hopeful = [index for index in valid if score(results[index][0]) < bar]
        _extend(results, hopeful, proposed, search.runs[1:], drive)
        for index, own in results.items():
            value = statistics.fmean(map(score, own)) if own else 3 * _CRASH
            if best and own and index not in hopeful:  # as if its other runs were as much worse
                value *= best.score / score(best.results[0])
            clear = len(own) == len(search.runs) and all(
                keeps_clear(result, search.clearance) for result in own
            )
            study.tell(asked[index], value)
            trials.append(Trial(len(trials) + 1, proposed[index], own, value, clear))
        workers.progress(len(trials) / search.trials)
    return trials


def keeps_clear(result: Result, clearance: float) -> bool:
    """Whether a run is clean, and stayed `clearance` m from the walls."""
    return is_clean(result) and result["clearance"] >= clearance


def finalists(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that kept the clearance in every run, the fastest first."""
    return sorted((trial for trial in trials if trial.clear), key=lambda trial: trial.score)


def _extend(
    results: dict[int, list[Result]],
    chosen: list[int],
    proposed: list[dict[str, Any]],
    runs: Sequence[Choices],
    drive: Callable[[list[dict[str, Any]], Sequence[Choices]], list[list[Result]]],
) -> None:
    for index, more in zip(chosen, drive([proposed[i] for i in chosen], runs), strict=True):
        results[index] += more


def _is_valid(maker: JobMaker, choices: Choices) -> bool:
    """Values that are each in range may still contradict each other."""
    try:
        maker.job(choices)
    except InputError:
        return False
    return True


def _optuna_study(search: Search) -> tuple[Any, dict[str, Any]]:
    try:
        import optuna
    except ImportError:
        raise SetupError(f"tuning needs Optuna: {HOW_TO_INSTALL}") from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(
            n_startup_trials=_RANDOM_TRIALS, seed=search.seed, multivariate=True, constant_liar=True
        )
    study = optuna.create_study(sampler=sampler)
    for start in search.starts:
        study.enqueue_trial(start)
    return study, {
        item.name: optuna.distributions.FloatDistribution(item.low, item.high, item.logarithmic)
        for item in search.ranges
    }

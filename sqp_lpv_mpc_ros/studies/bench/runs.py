"""Closed loops on the true state, run in turns so that all meet the same load on the machine."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ...config import Config
from ...racing.commands import Command
from ...racing.controller import Controller
from ...racing.estimate import Estimate, Quality
from ...racing.track.referee import Referee
from ...sim.plant import Plant
from ...sim.settings import start_motion

_TURN = 30  # ticks in a row for one contender
_HELD_TICKS = 10  # before the start, in which the plan settles
_PATIENCE = 10.0  # s in which the car must gain a track's width


class Driver(Protocol):
    """A controller's tick in two phases."""

    def feedback(self, estimate: Estimate, may_drive: bool) -> Command:
        """From the state to the command."""

    def prepare(self) -> tuple[bool, float | None]:
        """The rest. Gives whether the QP failed, and any seconds in acados' `solve()` alone."""


class OurDriver:
    """The controller of the `mpcc` node, with its checks, its KKT residuals and its learning."""

    def __init__(self, config: Config) -> None:
        settings = config.mpcc
        self.controller = Controller(settings, settings.load_track(), settings.load_car())
        self.gp_points = 0

    def feedback(self, estimate: Estimate, may_drive: bool) -> Command:
        return self.controller.command(estimate.stamp, estimate, may_drive)

    def prepare(self) -> tuple[bool, float | None]:
        report = self.controller.prepare()
        self.gp_points = report.gp_points
        return report.status == "failed", None


class BenchmarkRun:
    """One driver in its own car. Laps are timed once the first is over and `is_warm` holds."""

    def __init__(
        self, driver: Driver, config: Config, is_warm: Callable[[], bool] = lambda: True
    ) -> None:
        self.driver, self.failure = driver, ""
        self._track, car = config.mpcc.load_track(), config.simulator.load_plant()
        self._plant = Plant(car, start_motion(config.simulator, self._track))
        self._referee = Referee.for_car(self._track, car)
        self._period, self._is_warm = config.mpcc.period, is_warm
        self._tick, self._failures = -_HELD_TICKS, 0
        self._warm_up_laps: int | None = None
        self._last_gain = (0.0, 0.0)  # time and laps
        self._seconds: dict[str, list[float]] = {}
        self._referee.start(0.0)
        self._referee.update(0.0, *self._plant.motion[:3].tolist())

    @property
    def lap_times(self) -> list[float]:
        """The timed laps."""
        return [] if self._warm_up_laps is None else self._referee.lap_times[self._warm_up_laps :]

    def share_done(self, laps: int) -> float:
        """From 0 to 1, which it is only when this run is over."""
        if self.failure or len(self.lap_times) >= laps:
            return 1.0
        planned = laps + (self._warm_up_laps or len(self._referee.lap_times) + 1)
        return min(max(self._referee.laps_driven / planned, 0.0), 0.99)

    def step(self) -> None:
        """One tick, and the drive to the next."""
        now = self._tick * self._period
        estimate = Estimate._make((now, *self._plant.motion.tolist(), now, Quality.TRACKING))
        start = time.perf_counter()
        command = self.driver.feedback(estimate, self._tick >= 0)
        middle = time.perf_counter()
        failed, solving = self.driver.prepare()
        end = time.perf_counter()
        self._failures += failed
        if self._warm_up_laps is not None:
            phases = {"preparation": end - middle, "feedback": middle - start, "tick": end - start}
            for phase, seconds in (phases | ({"solve": solving} if solving else {})).items():
                self._seconds.setdefault(phase, []).append(seconds)
        if self._tick >= 0:
            self._drive(now + self._period, command)
        self._tick += 1

    def summary(self) -> dict[str, Any]:
        """What was measured, with times in milliseconds."""
        return {
            **{f"{phase}_ms": _statistics(seconds) for phase, seconds in self._seconds.items()},
            "ticks": len(self._seconds.get("tick", ())),
            "lap_times": self.lap_times,
            "wall_contacts": self._referee.wall_contacts,
            "solver_failures": self._failures,
            "failure": self.failure,
        }

    def _drive(self, until: float, command: Command) -> None:
        referee, laps = self._referee, len(self._referee.lap_times)
        self._plant.advance(self._period, command.setpoint(command.stamp), command.setpoint(until))
        referee.update(until, *self._plant.motion[:3].tolist())
        if self._warm_up_laps is None and len(referee.lap_times) > laps and self._is_warm():
            self._warm_up_laps = laps + 1
        if referee.laps_driven > self._last_gain[1] + self._track.max_width / self._track.length:
            self._last_gain = until, referee.laps_driven
        if command.refusal:
            self.failure = command.refusal
        elif until > self._last_gain[0] + _PATIENCE:
            self.failure = "the car is stuck"


def _statistics(seconds: Sequence[float]) -> dict[str, float]:
    figures = 1e3 * np.percentile(seconds, (50, 99, 100))
    return dict(zip(("median", "p99", "max"), figures.tolist(), strict=True))


def run_in_turns(
    heats: Sequence[BenchmarkRun], laps: int, progress: Callable[[float], None]
) -> None:
    """Drive until each run has its timed laps, or has failed."""
    # Otherwise a collection in one contender's tick would walk through all that torch imported.
    gc.collect()
    gc.freeze()
    try:
        while running := [run for run in heats if run.share_done(laps) < 1.0]:
            for run in running:
                for _ in range(_TURN):
                    if run.share_done(laps) < 1.0:
                        run.step()
            progress(sum(run.share_done(laps) for run in heats) / len(heats))
    finally:
        gc.unfreeze()


Heat = BenchmarkRun  # its name in 0.1.0

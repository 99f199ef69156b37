"""Measure the real graph, and print the tables of docs/performance.md."""

from __future__ import annotations

import argparse
import bisect
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence

import numpy as np
from watched_race import megabytes, own_namespace, race_until

from sqp_lpv_mpc_ros.msg import CarCommand, ControllerStatus
from sqp_lpv_mpc_ros.nodes.client.race import Race
from sqp_lpv_mpc_ros.nodes.launch.graph import plan_race
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS

WARM_STARTS = 3
LAPS = 3
RATES = (45, 60, 75, 90, 105, 120, 150, 180)  # Hz
LOOK_AHEAD = 40 / 30  # s, as by default; with half of it the car crashes
MOST_MISSED = 0.01


def print_header(*columns: str) -> None:
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")


def time_to_first_command(overrides: Sequence[str], cache: str) -> float:
    commands: list[CarCommand] = []
    specs = plan_race(nodes="mpcc", overrides=overrides)
    environment = {"SQP_LPV_MPC_CACHE": cache}
    with own_namespace() as remote, Supervisor(remote.namespace, environment=environment) as nodes:
        remote.subscribe(topics.COMMAND, commands.append)
        start = time.monotonic()
        nodes.start(specs)
        while not remote.wait(1.0, lambda: commands):
            for node in nodes.ended():
                raise node.failure()
        return time.monotonic() - start


def startup(overrides: Sequence[str]) -> None:
    """From starting the mpcc process until another process gets its first command."""
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (time_to_first_command(overrides, cache) for _ in range(1 + WARM_STARTS))
    print_header("compile cache", "`mpcc` ready after")
    print(f"| cold | {cold:.1f} s |\n| warm | {statistics.median(warm):.1f} s |")


def latency(overrides: Sequence[str]) -> None:
    """From a pose's capture until the command that rests on it goes to the radio."""
    stages = ("capture to estimate", "wait for the tick", "tick to radio", "pose to radio")
    print_header("algorithm", *(f"{stage} (ms)" for stage in stages), "`mpcc` peak memory (MB)")
    for algorithm in ALGORITHMS:
        print(f"| `{algorithm}` | {latency_cells([f'mpcc.algorithm={algorithm}', *overrides])} |")
    print("\nTimes are median / p99.")


def latency_cells(overrides: Sequence[str]) -> str:
    statuses: list[ControllerStatus] = []
    applied: list[CarCommand] = []
    peaks = []

    def is_enough(race: Race) -> bool:
        peaks.append(megabytes(race, "mpcc", "VmHWM"))
        return len(race.lap_times) >= LAPS

    with own_namespace() as remote:
        remote.subscribe(topics.STATUS, statuses.append)
        remote.subscribe(topics.APPLIED_COMMAND, applied.append)
        _, failure = race_until(remote, overrides, is_enough)
    if failure:
        sys.exit(f"error: {failure}")
    steps = latency_steps(statuses, applied)
    columns = np.percentile(np.c_[steps, steps.sum(axis=1)], (50, 99), axis=0).T
    return " | ".join([*(f"{low:.1f} / {high:.1f}" for low, high in columns), f"{peaks[-1]:.0f}"])


def latency_steps(statuses: list[ControllerStatus], applied: list[CarCommand]) -> np.ndarray:
    """For each tick, the ms from capture to estimate, on to the tick, and on to the radio."""
    sent = [to_seconds(command.header.stamp) for command in applied]
    rows = []
    for status in statuses:
        state, tick = status.state, to_seconds(status.header.stamp)
        first = bisect.bisect_left(sent, tick)
        for index in range(first, bisect.bisect_left(sent, tick + 3 * status.period)):
            if applied[index].steer_rate == status.command.steer_rate != 0.0:
                estimated = to_seconds(state.header.stamp)
                rows.append((to_seconds(state.pose_stamp), estimated, tick, sent[index]))
                break
    return 1e3 * np.diff(rows)


def rate(overrides: Sequence[str]) -> None:
    """Raise the rate until 1 % of deadlines are missed. The horizon grows with it."""
    print_header("rate (Hz)", "horizon", "missed deadlines", "wall contacts", "best lap (s)")
    held = "none of these"
    for hertz in RATES:
        horizon = round(LOOK_AHEAD * hertz)
        with own_namespace() as remote:
            settings = [f"mpcc.rate={hertz}", f"mpcc.horizon={horizon}", *overrides]
            race, failure = race_until(remote, settings, lambda race: len(race.lap_times) >= LAPS)
        missed = race.missed_deadlines / max(len(race.tick_times) + race.missed_deadlines, 1)
        best = failure or f"{min(race.lap_times):.2f}"
        cells = f"{hertz} | {horizon} | {100 * missed:.1f} % | {race.wall_contacts} | {best}"
        print(f"| {cells} |", flush=True)
        if failure or race.wall_contacts or missed >= MOST_MISSED:
            break
        held = f"{hertz} Hz"
    print(f"\nThe graph holds {held}.")


def main() -> None:
    measures = {measure.__name__: measure for measure in (startup, latency, rate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    options = parser.parse_args()
    measures[options.measure](options.set)


if __name__ == "__main__":
    main()

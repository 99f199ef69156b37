"""Put the real graph under stress, beside another checkout if one is named.

The nodes run without any right to a higher priority, unless --privileged is given.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import os
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil
from graph_timing import latency_steps, print_header
from raced_checkout import THIS_CHECKOUT, CheckoutRace, busy_processes
from rcl_interfaces.msg import Parameter
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters

from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import LAB_NODES
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds
from sqp_lpv_mpc_ros.sim.settings import SimulatorSettings

LAPS = 4
ENDLESS = 1000  # laps
TO_FULL_SPEED = 2.0  # s
COST_SECONDS = 10.0
LOADS = 16
CROWDS = (4, 8, 12, 16, 24, 32)  # busy processes
TRIES = 2  # races of the other checkout beside each crowd
PAUSE, BETWEEN_PAUSES = 0.1, (2.0, 5.0)  # s
_numbers = itertools.count()


@contextlib.contextmanager
def racing(
    options: argparse.Namespace, checkout: Path, laps: int, *overrides: str
) -> Iterator[tuple[Remote, CheckoutRace]]:
    with (
        Remote(f"/trial_{os.getpid()}_{next(_numbers)}") as remote,
        CheckoutRace(
            remote, checkout, laps, [*overrides, *options.set], options.privileged
        ) as race,
    ):
        yield remote, race


def checkouts(options: argparse.Namespace) -> dict[str, Path]:
    return {**({"other": options.against} if options.against else {}), "this": THIS_CHECKOUT}


def cost(options: argparse.Namespace) -> bool:
    """CPU of the four nodes and time from pose to radio. The checkouts take turns."""
    cores = {name: [] for name in checkouts(options)}
    steps = {name: [] for name in cores}
    for _, (name, checkout) in itertools.product(
        range(options.races or 3), checkouts(options).items()
    ):
        statuses, applied = [], []
        with racing(options, checkout, ENDLESS) as (remote, race):
            race.wait(TO_FULL_SPEED)
            remote.subscribe(topics.STATUS, statuses.append)
            remote.subscribe(topics.APPLIED_COMMAND, applied.append)
            before = np.array([time.monotonic(), *map(race.cpu_seconds, LAB_NODES)])
            if not race.wait(COST_SECONDS):
                print(f"{name}: a run is left out: {race.result()['stopped']}", file=sys.stderr)
                continue
            used = np.array([time.monotonic(), *map(race.cpu_seconds, LAB_NODES)]) - before
        cores[name].append(used[1:] / used[0])
        steps[name].extend(latency_steps(statuses, applied))
    if not all(cores.values()):
        return False

    cameras = 1e3 * SimulatorSettings().mocap_latency
    rows = {}
    for name in cores:
        share, stages = np.mean(cores[name], axis=0), np.array(steps[name])
        median, p99 = np.percentile(stages.sum(axis=1), (50, 99))
        rows[name] = [
            *share,
            share.sum(),
            *np.median(stages, axis=0),
            median,
            p99,
            median - cameras,
        ]
    labels = [f"`{node}` (cores)" for node in LAB_NODES] + ["the four nodes (cores)"]
    labels += [f"{stage} (ms)" for stage in ("capture to estimate", "wait for the tick")]
    labels += ["tick to radio (ms)", "pose to radio (ms)", "its p99 (ms)"]
    labels += [f"without the cameras' {cameras:g} ms (ms)"]
    print_header("", *rows, *["ratio"] * (len(rows) - 1))
    for label, *values in zip(labels, *rows.values(), strict=True):
        values += [values[-1] / values[0]] * (len(rows) - 1)
        print(f"| {label} | {' | '.join(f'{value:.3g}' for value in values)} |")
    return True


def load_parameters(namespace: str, scale: float, save: bool) -> None:
    """As `ros2 param dump` and `load` do: a new node reads every parameter and sets them all."""
    with Remote(namespace, timeout=20.0) as remote:

        def ask(service: str, kind: type, **fields: object):
            client = remote.node.create_client(kind, f"mpcc/{service}")
            remote.wait(remote.timeout, client.service_is_ready)
            for _ in range(10):  # DDS drops a reply that is ready before discovery has finished
                if remote.wait(2.0, (reply := client.call_async(kind.Request(**fields))).done):
                    return reply.result()
            sys.exit(f"error: mpcc does not answer {service}")

        names = ask("list_parameters", ListParameters).result.names
        values = ask("get_parameters", GetParameters, names=names).values
        parameters = [Parameter(name=n, value=v) for n, v in zip(names, values, strict=True)]
        for item in parameters:
            item.value.double_value *= scale if item.name.startswith("weights.") else 1.0
        ask("set_parameters", SetParameters, parameters=parameters)
        if save:
            remote.call(topics.SAVE_GP)


def loads(options: argparse.Namespace) -> bool:
    """Load a full parameter file at racing speed. Every fourth load changes all weights."""
    print_header("checkout", "loads", "missed deadlines", "longest gap between ticks (ms)", "car")
    for name, checkout in checkouts(options).items():
        statuses = []
        with (
            tempfile.TemporaryDirectory() as folder,
            racing(options, checkout, ENDLESS, f"mpcc.gp.save_path={folder}/gp.json") as run,
        ):
            remote, race = run
            remote.subscribe(topics.STATUS, statuses.append)
            race.wait(TO_FULL_SPEED)
            first, done = len(statuses), 0
            while done < LOADS and statuses[-1].may_drive:
                load_parameters(remote.namespace, 1.001 if done % 4 == 1 else 1.0, done % 4 == 3)
                done += 1
                race.wait(0.3)
        missed = statuses[-1].missed_deadlines - statuses[first].missed_deadlines
        gap = 1e3 * np.diff([to_seconds(item.header.stamp) for item in statuses[first:]]).max()
        drove = statuses[-1].may_drive
        print(f"| {name} | {done} | {missed} | {gap:.1f} | {'drove on' if drove else 'stopped'} |")
    return drove and not missed


def count_clean(
    options: argparse.Namespace,
    name: str,
    races: int,
    trouble: Callable[[CheckoutRace], object],
    what: str,
) -> tuple[int, int]:
    """Print a row for that many races, and return how many finished and how many were clean."""
    results = []
    for seed in range(races):
        with racing(options, checkouts(options)[name], LAPS, f"simulator.seed={seed}") as (_, race):
            trouble(race)
            results.append(race.result())
        if results[-1]["stopped"]:
            print(f"{name}, race {seed + 1}: {results[-1]['stopped']}", file=sys.stderr)
    finished = [result for result in results if not result["stopped"]]
    clean = sum(not result["wall_contacts"] for result in finished)
    missed = sum(result.get("missed_deadlines", 0) for result in results)
    print(f"| {name} | {what} | {races} | {len(finished)} | {clean} | {missed} |", flush=True)
    return len(finished), clean


def print_race_header(trouble: str) -> None:
    print_header("checkout", trouble, "races", "finished", "without contact", "missed deadlines")


def busy(options: argparse.Namespace) -> bool:
    """Race beside busy processes: as many as it takes to stop the other checkout's car."""

    def crowded(race: CheckoutRace) -> None:
        with busy_processes(crowd):
            race.result()

    print_race_header("busy processes")
    for crowd in options.busy:
        if not options.against or count_clean(options, "other", TRIES, crowded, crowd)[0] < TRIES:
            break
    races = options.races or 10
    return count_clean(options, "this", races, crowded, crowd)[1] == races


def pauses(options: argparse.Namespace) -> bool:
    """Race while all nodes are paused for 100 ms every few seconds. The car rolls on meanwhile."""
    chance = random.Random(0)

    def paused(race: CheckoutRace) -> None:
        while race.wait(chance.uniform(*BETWEEN_PAUSES)):
            for action, wait in (psutil.Process.suspend, PAUSE), (psutil.Process.resume, 0.0):
                for node in race.nodes.values():
                    with contextlib.suppress(psutil.NoSuchProcess):
                        action(node)
                time.sleep(wait)

    print_race_header("pause (ms)")
    if options.against:
        count_clean(options, "other", TRIES, paused, f"{1e3 * PAUSE:g}")
    races = options.races or 10
    return count_clean(options, "this", races, paused, f"{1e3 * PAUSE:g}")[1] == races


def main() -> int:
    trials = {trial.__name__: trial for trial in (cost, loads, busy, pauses)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="+", choices=trials)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--races", type=int, help="by default 3 for cost, and otherwise 10")
    parser.add_argument("--busy", type=int, nargs="+", default=CROWDS, metavar="N")
    parser.add_argument("--privileged", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    options = parser.parse_args()
    if options.against and not (options.against / "sqp_lpv_mpc_ros").is_dir():
        parser.error(f"{options.against} is not a checkout of this project")
    passed = [trials[name](options) for name in options.trials]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

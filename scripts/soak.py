"""Race for ten minutes with random switches, packet loss and occlusions.

Passes if the car never touches a wall or stops, and no node's memory grows.
"""

from __future__ import annotations

import argparse
import random
import statistics
import sys
import time

from watched_race import megabytes, own_namespace, race_until

from sqp_lpv_mpc_ros.nodes.client.race import Race
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS

FAULTS = {"packet_loss": 0.05, "occlusion_rate": 0.5, "occlusion_length": 0.05}
BETWEEN_SWITCHES = (0.2, 4.0)  # s
WARM_UP = 0.2  # share of the run in which queues fill and each algorithm runs for the first time
MOST_GROWTH = 2.0  # MB


class Soak:
    """Switches the algorithm and samples memory while the car drives."""

    def __init__(self, remote: Remote, seconds: float, seed: int) -> None:
        self.switches = 0
        self.memory: dict[str, list[float]] = {}
        self._remote, self._seconds, self._random = remote, seconds, random.Random(seed)
        self._start = self._next_switch = 0.0
        self._algorithm = ALGORITHMS[0]
        self._minutes = 0

    def is_enough(self, race: Race) -> bool:
        if not race.tick_times:
            return False
        self._start = self._start or time.monotonic()
        elapsed = time.monotonic() - self._start
        if elapsed >= self._next_switch:
            self._algorithm = self._random.choice([a for a in ALGORITHMS if a != self._algorithm])
            self._remote.set("mpcc", "algorithm", self._algorithm)
            self._next_switch = elapsed + self._random.uniform(*BETWEEN_SWITCHES)
            self.switches += 1
        if elapsed > WARM_UP * self._seconds:
            for node in race.supervisor.nodes:
                self.memory.setdefault(node, []).append(megabytes(race, node))
        if elapsed // 60 > self._minutes:
            self._minutes += 1
            print(f"{self._minutes} min: {len(race.lap_times)} laps", file=sys.stderr)
        return elapsed >= self._seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="NODE.NAME=VALUE")
    options = parser.parse_args()
    overrides = [f"simulator.faults.{name}={value}" for name, value in FAULTS.items()]
    overrides += [f"simulator.seed={options.seed}", *options.set]
    with own_namespace() as remote:
        soak = Soak(remote, 60 * options.minutes, options.seed)
        race, failure = race_until(remote, overrides, soak.is_enough)

    print(
        f"{len(race.lap_times)} laps, {soak.switches} switches, {race.wall_contacts} wall "
        f"contacts, {race.solver_failures} solver failures, {race.missed_deadlines} missed "
        f"deadlines in {len(race.tick_times)} ticks"
    )
    problems = [failure, "the car touched a wall" if race.wall_contacts else ""]
    print("\n| node | memory after warm-up (MB) | at the end (MB) |\n|---|---|---|")
    for node, samples in soak.memory.items():
        tenth = len(samples) // 10 + 1
        first, last = statistics.median(samples[:tenth]), statistics.median(samples[-tenth:])
        print(f"| {node} | {first:.1f} | {last:.1f} |")
        problems.append(f"{node} grew by {last - first:.1f} MB" * (last - first > MOST_GROWTH))
    print("\n" + ("; ".join(filter(None, problems)) or "passed"))
    return int(any(problems))


if __name__ == "__main__":
    sys.exit(main())

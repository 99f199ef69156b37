"""Cause each fault in the simulated graph at racing speed, and print the table of docs/safety.md.

The five nodes run as processes with their default settings. A reaction time runs from the fault
to the moment that the simulated firmware brakes or cuts the motor, less the radio's own delay.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
import os
import random
import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray

from sqp_lpv_mpc_ros.errors import Error, RunError
from sqp_lpv_mpc_ros.msg import SafetyState, StopReport
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES, NodeSpec, simulation_config
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.nodes.messages import topics, wire
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.racing.track import TrackFollower
from sqp_lpv_mpc_ros.sim.faults import EFFECTS, Effect
from sqp_lpv_mpc_ros.sim.settings import Faults

PATIENCE = 90.0  # s; the first start compiles the controller
ATTEMPTS = 10
SETTLING = 0.4  # s for the estimator to believe that the car was put down
RUN_UP = (1.3, 3.0)  # s from arming to the fault
AT_REST = 0.02  # m/s
LONGEST_REACTION = 0.5  # s of a gate that cannot say that it has stopped the car
BRAKES, NEUTRAL, WATCHDOG = "brakes", "neutral", "watchdog"


class Fault(NamedTuple):
    """`cause` makes it happen. `mend` takes the cause away."""

    reaction: str
    cause: Callable[[Rig], object]
    mend: Callable[[Rig], object] = lambda rig: None


class Outcome(NamedTuple):
    """One stop."""

    reaction_time: float
    speed: float  # m/s at the fault
    distance: float  # m to rest, or to the wall
    contact: bool
    rolled_back: bool
    reason: str  # the stable name; empty if car_interface could say nothing
    text: str


class Rig(Remote):
    """The simulated lab, armed by hand as a real one is."""

    def __init__(self, overrides: Sequence[str] = (), run_up: Sequence[float] = RUN_UP) -> None:
        # A namespace of its own keeps it apart from any car that is running.
        super().__init__(f"/reaction_times_{os.getpid()}", timeout=PATIENCE)
        self.config = simulation_config(overrides=["car_interface.auto_arm=false", *overrides])
        self.supervisor = Supervisor(self.namespace)
        self.early_stops: list[str] = []
        self._run_up, self._random = run_up, random.Random(0)
        self._track = self.config.simulator.load_track()
        self._half_width = self.config.simulator.load_plant().width / 2
        self._safety = SafetyState(blocker="car_interface has not started")
        self._reports: list[StopReport] = []
        self._truth: list[tuple[Estimate, float]] = []  # with the centre's clearance
        self._follower = TrackFollower(self._track, may_jump=False)
        self._firmware: tuple[float, dict[str, str]] = (0.0, {})
        self.subscribe(topics.SAFETY, lambda message: setattr(self, "_safety", message))
        self.subscribe(topics.STOP_REPORT, self._reports.append)
        self.subscribe(topics.DIAGNOSTICS, self._on_diagnostics)
        truth = topics.SIM_TRUTH
        self.node.create_subscription(truth.type, truth.name, self._on_truth, 100, raw=True)
        for node in SIMULATION_NODES:
            self.start(node)

    def close(self) -> None:
        self.supervisor.close()
        super().close()

    def start(self, node: str) -> None:
        self.supervisor.start([NodeSpec(node, getattr(self.config, node))])

    def signal(self, node: str, number: signal.Signals) -> None:
        self.supervisor.nodes[node].process.send_signal(number)

    def measure(self, fault: Fault) -> Outcome:
        """Drive off and cause the fault. Raises unless the car stops, and stays so once mended."""
        for _ in range(ATTEMPTS):
            if not self._drive_off():
                continue
            self._reports.clear()
            began = time.time()
            fault.cause(self)
            path = self._follow_to_the_end(fault, began)
            ended = time.time()
            fault.mend(self)
            self._put_down()
            self._expect(lambda: self._firmware[0] > ended, "the simulator's diagnostics")  # noqa: B023
            if self._driving() or "neutral_since" not in self._firmware[1]:
                raise RunError("the car drives again by itself")
            outcome = self._outcome(fault, began, path)
            if outcome.reaction_time > 0:
                return outcome
            self.early_stops.append(outcome.text)
        raise RunError(f"the car does not keep driving: {self.early_stops[-1]}")

    def _outcome(self, fault: Fault, began: float, path: list[tuple[Estimate, float]]) -> Outcome:
        report = next((item for item in self._reports if item.reason), StopReport())
        if fault is LEAVING:  # its time counts from when the car's centre was last on the track
            began = max(state.stamp for state, clearance in path if clearance >= 0)
        firmware = self._firmware[1]
        braked = fault.reaction == BRAKES and "braking_since" in firmware
        reacted = float(firmware["braking_since" if braked else "neutral_since"])
        inside = [state for state, _ in itertools.takewhile(self._is_clear, path)]
        return Outcome(
            reacted - self.config.simulator.radio_latency - began,
            path[0][0].vx,
            sum(math.dist(a[1:3], b[1:3]) for a, b in itertools.pairwise(inside)),
            len(inside) < len(path),
            min(state.vx for state, _ in path) < -AT_REST / 2,
            report.reason,
            report.text,
        )

    def _is_clear(self, sample: tuple[Estimate, float]) -> bool:
        return sample[1] >= self._half_width

    def _follow_to_the_end(self, fault: Fault, began: float) -> list[tuple[Estimate, float]]:
        """The true motion from the fault until the car is at rest or has left the track."""

        def is_over() -> bool:
            state, clearance = self._truth[-1]
            late = state.stamp > began + LONGEST_REACTION
            stopped = late if fault.reaction == WATCHDOG else not self._driving()
            return stopped and (abs(state.vx) < AT_REST or clearance < 0)

        self._expect(is_over, "the car to stop")
        last = self._truth[-1][0].stamp + 0.2  # long enough to see it roll back
        self._expect(lambda: self._truth[-1][0].stamp > last, "the true motion")
        before = sum(state.stamp < began for state, _ in self._truth)
        return self._truth[max(before - 1, 0) :]

    def _drive_off(self) -> bool:
        if self._driving() or self._safety.blocker:
            self.call(topics.STOP_NOW)
            self._put_down()
        try:
            self._truth.clear()
            self._follower.progress = None
            self.call(topics.ARM)
            self.wait(self._random.uniform(*self._run_up))
            self._expect_news(time.time() - 0.25, lambda: bool(self._truth))
            reason = self._safety.reason
        except RunError as error:
            reason = str(error)
        if reason:
            self.early_stops.append(reason)
            self.call(topics.STOP_NOW)
            self._put_down()
        return not reason

    def _put_down(self) -> None:
        self.set("simulator", "faults.put_down", True)
        self._expect_news(time.time() + SETTLING, lambda: not self._safety.blocker)

    def _expect_news(self, after: float, condition: Callable[[], bool]) -> None:
        self._expect(lambda: to_seconds(self._safety.header.stamp) > after and condition(), "news")

    def _driving(self) -> bool:
        return self._safety.state == SafetyState.DRIVING

    def _expect(self, condition: Callable[[], object], what: str) -> None:
        if not self.wait(PATIENCE, condition):
            state = self._safety
            raise RunError(f"gave up waiting for {what}; {state.blocker or state.reason}")

    def _on_truth(self, data: bytes) -> None:
        state = wire.read_state(data)
        self._truth.append((state, self._follower.follow(state.x, state.y, state.yaw).clearance))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"{self.namespace}/simulator":
                values = {item.key: item.value for item in status.values}
                self._firmware = to_seconds(message.header.stamp), values


def ended(node: str, number: signal.Signals, reaction: str = BRAKES) -> Fault:
    def restart(rig: Rig) -> None:
        rig.supervisor.nodes[node].process.wait(PATIENCE)
        rig.start(node)

    return Fault(reaction, lambda rig: rig.signal(node, number), restart)


def injected(effect: Effect, reaction: str = BRAKES) -> Fault:
    """A fault of the model that lock step uses too."""

    def cause(rig: Rig) -> None:
        for node in effect.paused:
            rig.signal(node, signal.SIGSTOP)
        for name, value in effect.settings.items():
            rig.set("simulator", f"faults.{name}", value)
        if effect.requests_stop:
            rig.call(topics.STOP)

    def mend(rig: Rig) -> None:
        for node in effect.paused:
            rig.signal(node, signal.SIGCONT)
        for name in effect.settings:
            rig.set("simulator", f"faults.{name}", getattr(Faults(), name))

    return Fault(reaction, cause, mend)


def paused(node: str, reaction: str = BRAKES) -> Fault:
    return injected(Effect(paused=frozenset({node})), reaction)


LEAVING = injected(Effect({"stuck_steering": True}), NEUTRAL)
FAULTS = {
    "`stop`": injected(EFFECTS["stop"]),
    "`stop --now`": Fault(NEUTRAL, lambda rig: rig.call(topics.STOP_NOW)),
    "Ctrl-C": ended("car_interface", signal.SIGINT),
    "`mpcc` killed": ended("mpcc", signal.SIGKILL),
    "`mpcc` paused": injected(EFFECTS["mpcc"]),
    "`estimator` killed": ended("estimator", signal.SIGKILL),
    "`estimator` paused": injected(EFFECTS["estimator"]),
    "`mocap_bridge` killed": ended("mocap_bridge", signal.SIGKILL),
    "`mocap_bridge` paused": paused("mocap_bridge"),
    "QTM sends no frames": injected(EFFECTS["mocap"]),
    "QTM hangs": injected(Effect({"qtm": "silent"})),
    "QTM stops measuring": injected(Effect({"qtm": "idle"})),
    "QTM quits": injected(Effect({"qtm": "off"})),
    "The cameras lose the car": injected(EFFECTS["occlusion"]),
    "The car is stuck": injected(EFFECTS["stuck"], NEUTRAL),
    "The car is lifted": injected(EFFECTS["lifted"], NEUTRAL),
    "The steering jams, and the car leaves the track": LEAVING,
    "The radio link fails": injected(EFFECTS["radio"], WATCHDOG),
    "`car_interface` killed": ended("car_interface", signal.SIGKILL, WATCHDOG),
    "`car_interface` paused": paused("car_interface", WATCHDOG),
    "The whole computer pauses": injected(EFFECTS["stall"], WATCHDOG),
}


def table(rig: Rig, names: Sequence[str], repeats: int) -> Iterator[str]:
    yield "| Fault | `stop_reason` | Reaction | Time, ms | Distance, m | Contacts |"
    yield "|---|---|---|--:|--:|--:|"
    every: list[Outcome] = []
    for name in names:
        outcomes = [rig.measure(FAULTS[name]) for _ in range(repeats)]
        every += outcomes
        times = [1e3 * outcome.reaction_time for outcome in outcomes]
        ways = [outcome.distance for outcome in outcomes]
        reasons = ", ".join(sorted({f"`{item.reason}`" for item in outcomes if item.reason}))
        yield (
            f"| {name} | {reasons or 'none'} | {FAULTS[name].reaction} "
            f"| {statistics.median(times):.0f} ({max(times):.0f}) "
            f"| {statistics.median(ways):.2f} ({max(ways):.2f}) "
            f"| {sum(outcome.contact for outcome in outcomes)} |"
        )
    speeds = [outcome.speed for outcome in every]
    yield f"\n{repeats} stops of each kind, from {min(speeds):.1f} to {max(speeds):.1f} m/s."
    yield f"Rolled back: {sum(outcome.rolled_back for outcome in every)}."
    yield f"Stops before a fault: {rig.early_stops or 'none'}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="stops to time for each fault")
    parser.add_argument("--only", default="", metavar="TEXT", help="faults whose name has this")
    arguments = parser.parse_args()
    names = [name for name in FAULTS if arguments.only.lower() in name.lower()]
    if not names or arguments.repeats < 1:
        parser.error(f"nothing to measure; the faults are: {', '.join(FAULTS)}")
    try:
        with contextlib.closing(Rig()) as rig:
            for line in table(rig, names, arguments.repeats):
                print(line, flush=True)
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

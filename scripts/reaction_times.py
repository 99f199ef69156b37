"""Measure how soon each fault stops the simulated car, and print the table of docs/safety.md.

The five nodes run as processes with their default settings. A reaction time runs from the fault
to the moment that the simulated firmware gets neutral, less the radio's own delay.
"""

from __future__ import annotations

import argparse
import contextlib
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
from sqp_lpv_mpc_ros.msg import CarState, SafetyState
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES, NodeSpec, simulation_config
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds
from sqp_lpv_mpc_ros.settings import Value

PATIENCE = 90.0  # s; the first start compiles the controller
ATTEMPTS = 10
SETTLING = 0.4  # s for the estimator to believe that the car was put down
WATCHDOG = "the car's watchdog cuts the motors"


class Fault(NamedTuple):
    """`cause` makes it happen and returns when it did. `mend` takes the cause away."""

    reaction: str
    cause: Callable[[Rig], float]
    mend: Callable[[Rig], None] = lambda rig: None


class Outcome(NamedTuple):
    """One stop."""

    reaction_time: float
    reason: str  # as published; empty if car_interface could say nothing


class Rig(Remote):
    """The simulated lab, armed by hand as a real one is."""

    def __init__(self, overrides: Sequence[str] = ()) -> None:
        # A namespace of its own keeps it apart from any car that is running.
        super().__init__(f"/reaction_times_{os.getpid()}", timeout=PATIENCE)
        self.config = simulation_config(overrides=["car_interface.auto_arm=false", *overrides])
        self.supervisor = Supervisor(self.namespace)
        self.early_stops: list[str] = []
        self._random = random.Random(0)
        self._safety: list[SafetyState] = [SafetyState(blocker="car_interface has not started")]
        self._firmware: tuple[float, dict[str, str]] = (0.0, {})
        self.subscribe(topics.SAFETY, self._safety.append)
        self.subscribe(topics.DIAGNOSTICS, self._on_diagnostics)
        for node in SIMULATION_NODES:
            self.start(node)

    def close(self) -> None:
        self.supervisor.close()
        super().close()

    def start(self, node: str) -> None:
        self.supervisor.start([NodeSpec(node, getattr(self.config, node))])

    def measure(self, fault: Fault) -> Outcome:
        """Drive off and cause the fault. Raises unless the car stops, and stays so once mended."""
        for _ in range(ATTEMPTS):
            if not self._drive_off():
                continue
            seen, began = len(self._safety), fault.cause(self)
            self._wait_for_stop(fault, began)
            fault.mend(self)
            self._put_down()
            self._wait_for_firmware(after=self._safety_stamp())
            if self._driving() or "neutral_since" not in self._firmware[1]:
                raise RunError("the car drives again by itself")
            stops = [item for item in self._safety[seen:] if item.state == SafetyState.STOPPED]
            reason = stops[0].reason if stops else ""
            neutral = float(self._firmware[1]["neutral_since"])
            if neutral > began:
                return Outcome(neutral - self.config.simulator.radio_latency - began, reason)
            self.early_stops.append(reason)
        raise RunError(f"the car does not keep driving: {self.early_stops[-1]}")

    def leave_the_track(self) -> float:
        """Jam the steering, and return when the car's centre was last truly on the track."""
        track, truth = self.config.simulator.load_track(), list[CarState]()
        topic = topics.SIM_TRUTH
        subscription = self.node.create_subscription(topic.type, topic.name, truth.append, 100)
        self._expect(lambda: truth, "the true motion")
        self.set("simulator", "faults.stuck_steering", True)
        self._expect(lambda: not self._driving(), "a stop")
        self.wait(0.1)
        self.node.destroy_subscription(subscription)
        progress, inside = None, 0.0
        for state in truth:
            place = track.project(state.x, state.y, near=progress)
            if place.clearance < 0:
                return inside
            progress, inside = place.progress, to_seconds(state.header.stamp)
        return time.time()  # it was stopped for another reason

    def _drive_off(self) -> bool:
        if self._driving() or self._safety[-1].blocker:
            self.call(topics.STOP)
            self._put_down()
        try:
            self.call(topics.ARM)
            self.wait(self._random.uniform(0.4, 0.6))  # at any phase of the nodes' cycles
            reason = self._safety[-1].reason
        except RunError as error:
            reason = str(error)
        if reason:
            self.early_stops.append(reason)
            self.call(topics.STOP)
            self._put_down()
        return not reason

    def _put_down(self) -> None:
        self.set("simulator", "faults.put_down", True)
        settled = time.time() + SETTLING
        self._expect(
            lambda: self._safety_stamp() > settled and not self._safety[-1].blocker, "readiness"
        )

    def _wait_for_firmware(self, after: float) -> None:
        self._expect(lambda: self._firmware[0] > after, "the simulator's diagnostics")

    def _safety_stamp(self) -> float:
        return to_seconds(self._safety[-1].header.stamp)

    def _driving(self) -> bool:
        return self._safety[-1].state == SafetyState.DRIVING

    def _wait_for_stop(self, fault: Fault, began: float) -> None:
        if fault.reaction != WATCHDOG:
            self._expect(lambda: not self._driving(), "a stop")
            return
        # car_interface may be unable to speak, so ask the car.
        link = self.config.car_interface
        self._wait_for_firmware(after=began + 1.5 * max(link.timeout, link.radio_timeout))
        if "neutral_since" not in self._firmware[1]:
            raise RunError("the watchdog has not cut the motors")

    def _expect(self, condition: Callable[[], object], what: str) -> None:
        if not self.wait(PATIENCE, condition):
            state = self._safety[-1]
            raise RunError(f"gave up waiting for {what}; {state.blocker or state.reason}")

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"{self.namespace}/simulator":
                values = {item.key: item.value for item in status.values}
                self._firmware = to_seconds(message.header.stamp), values


def signalled(node: str, number: signal.Signals, reaction: str = "neutral") -> Fault:
    def cause(rig: Rig) -> float:
        began = time.time()
        rig.supervisor.nodes[node].process.send_signal(number)
        return began

    def mend(rig: Rig) -> None:
        process = rig.supervisor.nodes[node].process
        if number == signal.SIGSTOP:
            process.send_signal(signal.SIGCONT)
        else:
            process.wait(PATIENCE)
            rig.start(node)

    return Fault(reaction, cause, mend)


def injected(name: str, value: Value, healthy: Value, reaction: str = "neutral") -> Fault:
    def cause(rig: Rig) -> float:
        began = time.time()
        rig.set("simulator", f"faults.{name}", value)
        return began

    return Fault(reaction, cause, lambda rig: rig.set("simulator", f"faults.{name}", healthy))


def call_stop(rig: Rig) -> float:
    began = time.time()
    rig.call(topics.STOP)
    return began


FAULTS = {
    "`stop` service": Fault("neutral", call_stop),
    "Ctrl-C": signalled("car_interface", signal.SIGINT, "neutral, five times"),
    "`mpcc` killed": signalled("mpcc", signal.SIGKILL),
    "`mpcc` paused": signalled("mpcc", signal.SIGSTOP),
    "`estimator` killed": signalled("estimator", signal.SIGKILL),
    "`estimator` paused": signalled("estimator", signal.SIGSTOP),
    "`mocap_bridge` killed": signalled("mocap_bridge", signal.SIGKILL),
    "`mocap_bridge` paused": signalled("mocap_bridge", signal.SIGSTOP),
    "QTM hangs": injected("qtm", "silent", "streaming"),
    "QTM stops measuring": injected("qtm", "idle", "streaming"),
    "QTM quits": injected("qtm", "off", "streaming"),
    "The car leaves the track": injected("stuck_steering", True, False)._replace(
        cause=Rig.leave_the_track
    ),
    "The cameras lose the car": injected("occlusion", 60.0, 1e-3, "drives on, then neutral"),
    "The radio link fails": injected("packet_loss", 1.0, 0.0, WATCHDOG),
    "`car_interface` killed": signalled("car_interface", signal.SIGKILL, WATCHDOG),
    "`car_interface` paused": signalled("car_interface", signal.SIGSTOP, WATCHDOG),
}


def table(rig: Rig, names: Sequence[str], repeats: int) -> Iterator[str]:
    yield "| Fault | Reaction | Median, ms | Worst, ms | Published reason |"
    yield "|---|---|--:|--:|---|"
    for name in names:
        outcomes = [rig.measure(FAULTS[name]) for _ in range(repeats)]
        times = [1e3 * outcome.reaction_time for outcome in outcomes]
        reason = statistics.mode(outcome.reason for outcome in outcomes) or "none"
        figures = f"{statistics.median(times):.0f} | {max(times):.0f}"
        yield f"| {name} | {FAULTS[name].reaction} | {figures} | {reason} |"
    yield f"\n{repeats} stops of each kind. Stops before a fault: {rig.early_stops or 'none'}."


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="stops to time for each fault")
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

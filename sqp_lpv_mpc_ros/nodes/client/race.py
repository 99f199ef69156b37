"""One race in real time: start the graph, follow it to the last lap, and end it."""

from __future__ import annotations

import array
import contextlib
import math
import signal
import time
from collections.abc import Callable, Iterator, Sequence

from sqp_lpv_mpc_ros.msg import ControllerStatus, Intervention, Laps, SafetyState, StopReport

from ...errors import Error
from ...racing.safety import FaultKind
from ...racing.safety.faults import BLOCKED
from ..launch.claims import claim
from ..launch.graph import NodeSpec
from ..launch.rivals import Rivals
from ..launch.roles import OBSERVERS
from ..launch.supervisor import Supervisor
from ..messages import topics
from .race_traffic import RaceTraffic
from .race_watch import Blockers, LapCount
from .remote import Remote

_LOOK = 0.1  # s between two looks at the race
_START_PATIENCE = 180.0  # s for the controller to compile, on a slow and busy computer
_ARMING_PATIENCE = 10.0  # s from the controller's first tick
_FAULT_PATIENCE = 5.0  # s in which a simulated car may be armed again
_STALL_PATIENCE = 20.0  # s
_STALL_DISTANCE = 0.05  # m
_REPORT_PATIENCE = 1.0  # s for car_interface to notice what we have noticed
_BRAKING_PATIENCE = 30.0  # s
# Ctrl-Z too, or the car would drive on behind a frozen terminal.
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
_IMPATIENT = (signal.SIGINT, signal.SIGQUIT)  # programs may send the others twice unasked
_DRIVERS = ("car_interface", "mpcc")  # a race that has started neither only watches the car


class Race:
    """One run of the `race` command: its nodes, and the laps and ticks that it has heard of.

    The counts cover the ticks in which the car drove. `say` gets each line for the user.
    """

    def __init__(
        self,
        remote: Remote,
        laps: int,
        *,
        hardware: bool,
        say: Callable[[str], None],
        rivals: Rivals | None = None,
    ) -> None:
        self.lap_times: list[float] = []
        self.tick_times = array.array("d")
        self.wall_contacts = self.solver_failures = self.missed_deadlines = 0
        self._remote, self._laps, self._hardware, self._say = remote, laps, hardware, say
        self.supervisor = Supervisor(remote.namespace, self._on_line)
        self.traffic = RaceTraffic(remote, rivals or {}, say)
        self.stop_reason = ""  # the stable name of the fault that ended the race
        self.interventions: int | None = None  # of the safety filter, if there is one
        self._stop = StopReport()
        self._status: ControllerStatus | None = None
        self._safety = SafetyState(blocker="car_interface has not started")
        self._since = self._moved = self._safety_heard = time.monotonic()
        self._blockers = Blockers(self._since, self._safety.blocker)
        self._lap_count = LapCount(judge_is_new=True)
        self._place = (math.inf, math.inf)
        self._interrupted = False
        self._told: set[str] = set()

    def run(self, specs: Sequence[NodeSpec], show: Callable[[str, float], None]) -> str:
        """Race, and return why the laps were not finished; empty if they were.

        `show` gets what is going on and the share of the laps that is done.
        """
        names = [spec.name for spec in specs]
        laps = topics.LAPS if self._hardware else topics.SIM_LAPS
        self._lap_count = LapCount(judge_is_new=laps.source in names)
        with self._catching_signals(), self._claim(specs), self.traffic, self.supervisor:
            self._remote.refuse_running(names)
            self._remote.subscribe(topics.STATUS, self._on_status)
            self._remote.subscribe(topics.SAFETY, self._on_safety)
            self._remote.subscribe(topics.STOP_REPORT, self._on_stop_report)
            self._remote.subscribe(topics.INTERVENTION, self._on_intervention)
            self._remote.subscribe(laps, self._on_laps)
            self.traffic.start()
            self._start(specs)
            failure = ""
            while not self._remote.wait(_LOOK, self._finished) and not (failure := self._failure()):
                self._name_blocker()
                show(self._activity(), len(self.lap_times) / self._laps)
            if failure:
                self._learn_the_stop_reason()
            elif set(names).isdisjoint(_DRIVERS):
                self._serve_until_stopped([name for name in names if name not in OBSERVERS])
            elif self._hardware:
                self._brake()
        return failure

    def _finished(self) -> bool:
        return len(self.lap_times) >= self._laps

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def interrupt(number: int, _: object) -> None:
            again, self._interrupted = self._interrupted, True
            nodes = self.supervisor.nodes
            if driver := next((nodes[name] for name in _DRIVERS if name in nodes), None):
                driver.interrupt()
                if again and number in _IMPATIENT:
                    driver.hurry()

        before = [signal.signal(number, interrupt) for number in _SIGNALS]
        try:
            yield
        finally:
            for number, handler in zip(_SIGNALS, before, strict=True):
                signal.signal(number, handler)

    def _claim(self, specs: Sequence[NodeSpec]) -> contextlib.ExitStack:
        domain = self._remote.node.context.get_domain_id()
        bags = (str(spec.settings.values()["path"]) for spec in specs if spec.name == "recorder")
        return claim(self._remote.namespace, [spec.name for spec in specs], domain, next(bags, ""))

    def _start(self, specs: Sequence[NodeSpec]) -> None:
        """The recorder first, so that the bag holds the whole run."""
        self.supervisor.start(spec for spec in specs if spec.name == "recorder")
        if recorder := self.supervisor.nodes.get("recorder"):

            def is_settled() -> bool:
                running = any("recording to" in line for line in list(recorder.lines))
                return running or self._interrupted or recorder.process.poll() is not None

            self._remote.wait(_START_PATIENCE, is_settled)
            if recorder.process.poll() is not None:
                raise recorder.failure()
        if not self._interrupted:
            self.supervisor.start(spec for spec in specs if spec.name != "recorder")

    def _on_line(self, node: str, line: str) -> None:
        # A node's last error comes back as the race's own.
        if line and not (line.startswith("error: ") and node not in OBSERVERS):
            self._say(f"{node}: {line.removeprefix('INFO: ')}")

    def _on_status(self, status: ControllerStatus) -> None:
        before, self._status = self._status, status
        if before is None:
            self._since = time.monotonic()
        elif status.may_drive and not self._finished():
            self.tick_times.append(status.feedback_time + status.preparation_time)
            self.solver_failures += status.status == "failed"
            self.missed_deadlines += max(status.missed_deadlines - before.missed_deadlines, 0)
        place = (status.state.x, status.state.y)
        if not status.may_drive or math.dist(place, self._place) > _STALL_DISTANCE:
            self._place, self._moved = place, time.monotonic()

    def _on_intervention(self, intervention: Intervention) -> None:
        changed = bool(intervention.reason) and not self._finished()
        self.interventions = (self.interventions or 0) + changed

    def _on_safety(self, safety: SafetyState) -> None:
        if safety.state != self._safety.state:
            self._since = self._moved = time.monotonic()
        self._safety, self._safety_heard = safety, time.monotonic()
        self._blockers.hear(time.monotonic(), safety.blocker)
        if self._hardware and safety.state == SafetyState.DISARMED and not safety.blocker:
            self._tell_once("ready: arm the car with `sqp-lpv-mpc arm` or in the live view")

    def _on_stop_report(self, report: StopReport) -> None:
        self._stop = report

    def _on_laps(self, laps: Laps) -> None:
        if self._finished():
            return
        lap_times, contacts = self._lap_count.news(laps.lap_times, laps.wall_contacts)
        if contacts:
            self._say(f"wall contact in lap {len(self.lap_times) + 1}")
            self.wall_contacts += contacts
        for seconds in lap_times[: self._laps - len(self.lap_times)]:
            self.lap_times.append(seconds)
            self._say(f"lap {len(self.lap_times)}: {seconds:.3f} s")

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._say(text)

    def _name_blocker(self) -> None:
        if blocker := self._blockers.news(time.monotonic()):
            starting = self._status is None and "mpcc" in self.supervisor.nodes
            self._say(f"waiting: {blocker}" + " (mpcc is still starting)" * starting)

    def _activity(self) -> str:
        if self._status is None:
            return "starting; the first start compiles the controller"
        if self._safety.state == SafetyState.DRIVING:
            return f"lap {len(self.lap_times) + 1} of {self._laps}, {self._status.algorithm}"
        return self._safety.blocker or self._safety.reason

    def _failure(self) -> str:
        if self._interrupted:
            return f"interrupted after {len(self.lap_times)} of {self._laps} laps"
        for node in self.supervisor.ended():
            if node.name in OBSERVERS:
                self._tell_once(f"{node.name} has ended; the race goes on without it")
            elif self.tick_times:
                return str(node.failure())
            else:
                raise node.failure()
        # In a lab, people take their time and can mend a fault.
        return "" if self._hardware else self.traffic.failure() or self._dead_end()

    def _dead_end(self) -> str:
        safety, waited = self._safety, time.monotonic() - self._since
        if self.traffic.blocked:
            return BLOCKED.text
        if safety.state == SafetyState.DRIVING:
            stalled = time.monotonic() - self._moved > _STALL_PATIENCE
            return f"the car has not moved for {_STALL_PATIENCE:g} s" if stalled else ""
        if safety.state == SafetyState.STOPPED:
            over = waited > _FAULT_PATIENCE and self._stop.reason != FaultKind.STOP.value
            return f"the car was stopped: {safety.reason}" if over else ""
        # A car that is ready is left for the user to arm, however long that takes.
        blocked = min(waited, self._blockers.lasted(time.monotonic()))
        patience = _START_PATIENCE if self._status is None else _ARMING_PATIENCE
        return f"the car did not start: {self._blockers.latest}" if blocked > patience else ""

    def _serve_until_stopped(self, needed: Sequence[str]) -> None:
        """Another process drives the car, which the end of the `needed` nodes would stop."""

        def is_over() -> bool:
            stale = time.monotonic() - self._safety_heard > _FAULT_PATIENCE
            return self._interrupted or stale or self._safety.state != SafetyState.DRIVING

        if needed and not is_over():
            self._say(f"the car drives on, so {', '.join(needed)} will end when it has stopped")
            self._remote.wait(math.inf, is_over)

    def _learn_the_stop_reason(self) -> None:
        if self._safety.state != SafetyState.DISARMED:
            self._remote.wait(_REPORT_PATIENCE, lambda: self._stop.reason)
        self.stop_reason = self._stop.reason or BLOCKED.kind.value * self.traffic.blocked

    def _brake(self) -> None:
        """Keep the nodes that this computer runs until the car is at rest."""

        def is_over() -> bool:
            return self._interrupted or bool(self._stop.reason and not self._stop.braking)

        try:
            self._remote.call(topics.STOP)
            self._remote.wait(_BRAKING_PATIENCE, is_over)
        except Error as error:
            self._say(f"could not stop the car first: {error}")

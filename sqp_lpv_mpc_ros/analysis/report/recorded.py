"""The runs of our controller in a bag, gathered in one pass."""

from __future__ import annotations

import array
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...bags import stamp_seconds
from ...bags.recording import CarRecording, ControllerRun, json_object
from ...racing.estimate import Quality
from ...racing.track.referee import MIXED
from .drive import KKT, MOTION, VELOCITIES, Drive, Event, Lap, printable, wall_clearance
from .traffic_log import TrafficLog

_INPUTS = ("torque", "steer", "torque_rate", "steer_rate")
_RESIDUALS = ("residual", "residual_mean", "residual_std")
_COLUMNS = (
    *("t", "tick", *MOTION, *_INPUTS, "feedback_ms", "preparation_ms", "period_ms"),
    *("missed_deadlines", "failed", "cost", "gp_points", *(f"kkt_{name}" for name in KKT)),
    *(f"{kind}_{name}" for kind in _RESIDUALS for name in VELOCITIES),
)
_MOST_CONTACTS = 100_000  # added by one message, which a damaged one could make billions
_DRIVING, _STOPPED = 1, 2  # as in SafetyState


def recorded_drives(
    name: str, recording: CarRecording, progress: Callable[[float], None] | None = None
) -> list[Drive]:
    """A drive for each time that the controller was started."""
    laps_topic = "sim/laps" if recording.has("sim/laps") else "laps"
    ticks: dict[str, _Ticks] = {}
    context = _Context()
    topics = "status", "safety", "settings", "traffic", laps_topic
    traffic: dict[str, TrafficLog] = defaultdict(lambda: TrafficLog(printable))
    for topic, _, message in recording.messages(*topics, progress=progress):
        if topic == "safety":
            context.add_safety(message)
        elif topic == "settings":
            with recording.reading("settings"):
                context.add_settings(message, json_object(message.settings))
        elif topic == "traffic":
            traffic[message.run].add(message)
        elif topic == laps_topic:
            context.add_laps(message)
        elif message.run in recording.runs:
            if message.run not in ticks:
                ticks[message.run] = _Ticks()
            ticks[message.run].add(message)
    judge = "the simulator's true motion" if laps_topic == "sim/laps" else "the estimate"
    starts = [run.rows[0] for run in ticks.values()]
    drives = []
    for index, (run, end) in enumerate(zip(ticks, [*starts[1:], math.inf], strict=False)):
        label = f"{name}, run {index + 1}" if len(ticks) > 1 else name
        drive = _drive(printable(label), recording.runs[run], ticks[run])
        context.add_to(drive, starts[index], end)
        if log := traffic.get(run):
            drive.traffic, log.start = log, starts[index]
        drive.notes += map(printable, recording.bag.warnings)
        if recording.has(laps_topic):
            drive.notes.append(f"Laps and wall contacts are judged from {judge}.")
        else:
            drive.judged = False
            drive.notes.append("The topic of laps and wall contacts was not recorded.")
        drives.append(drive)
    return drives


class _Ticks:
    """The statuses of one run, as rows of `_COLUMNS`, and the faults that they show."""

    def __init__(self) -> None:
        self.rows = array.array("d")
        self.algorithms: list[str] = []
        self.events: list[Event] = []
        self._last_tick: int | None = None
        self._faults: set[str] = set()

    def add(self, status: Any) -> None:
        now = stamp_seconds(status.header.stamp)
        if self._last_tick is not None:
            if (missing := status.tick - self._last_tick - 1) < 0:
                return
            if missing:
                self.events.append(Event(now, "fault", f"the bag lacks {missing} ticks"))
        self._last_tick = status.tick
        self._note_faults(now, status)
        drove = status.may_drive and status.status != "idle"
        self.algorithms.append(sys.intern(printable(status.algorithm)) if drove else "")
        seen = status.has_state and status.state.quality < Quality.LOST
        solved = status.status not in ("idle", "failed")
        self.rows.extend((now, status.tick))
        self.rows.extend(getattr(status.state, name) if seen else math.nan for name in MOTION)
        self.rows.extend(getattr(status.command, name) for name in _INPUTS)
        times = status.feedback_time, status.preparation_time, status.period
        self.rows.extend(1e3 * time for time in times)
        self.rows.extend((status.missed_deadlines, status.status == "failed"))
        self.rows.extend((status.stage_cost if solved else math.nan, status.gp_points))
        self.rows.extend(status.kkt.tolist() if solved else [math.nan] * len(KKT))
        for kind in _RESIDUALS:
            self.rows.extend(
                getattr(status, kind).tolist() if status.has_residual else [math.nan] * 3
            )

    def _note_faults(self, now: float, status: Any) -> None:
        """Each fault is an event when it begins."""
        faults = set()
        if status.has_state and status.state.quality >= Quality.LOST:
            faults.add("the car was lost")
        if status.status == "failed":
            faults.add("the QP failed")
        if status.may_drive and status.command.refusal:
            faults.add(f"the controller refused: {printable(status.command.refusal)}")
        self.events += [Event(now, "fault", text) for text in sorted(faults - self._faults)]
        self._faults = faults


class _Context:
    """What happened around the controller, in absolute time."""

    def __init__(self) -> None:
        self._events: list[Event] = []
        self._laps: list[Lap] = []
        self._settings: list[tuple[float, str, Mapping[str, object]]] = []
        self._latest: dict[str, Mapping[str, object]] = {}
        self._safety: int | None = None
        self._lap_count = self._contact_count = 0

    def add_safety(self, message: Any) -> None:
        texts = {_DRIVING: "armed", _STOPPED: f"stopped: {printable(message.reason)}"}
        if message.state != self._safety and message.state in texts:
            time = stamp_seconds(message.header.stamp)
            self._events.append(Event(time, "safety", texts[message.state]))
        self._safety = message.state

    def add_settings(self, message: Any, values: Mapping[str, object]) -> None:
        time, node = stamp_seconds(message.header.stamp), message.node
        if node != "mpcc":  # whose changes are recorded with their ticks
            self._events += _changes(time, node, self._latest.get(node, values), values)
            self._settings.append((time, node, values))
            self._latest[node] = values

    def add_laps(self, message: Any) -> None:
        time, durations = stamp_seconds(message.header.stamp), message.lap_times.tolist()
        if len(durations) < self._lap_count or message.wall_contacts < self._contact_count:
            self._lap_count = self._contact_count = 0  # the referee has been started again
        names = dict(enumerate(message.algorithms))
        end = time - sum(durations[self._lap_count :])
        for index in range(self._lap_count, len(durations)):
            end += durations[index]
            self._laps.append(
                Lap(index + 1, end, durations[index], printable(names.get(index, "")))
            )
        contact = Event(time, "contact", "touched a wall")
        self._events += [contact] * min(message.wall_contacts - self._contact_count, _MOST_CONTACTS)
        self._lap_count, self._contact_count = len(durations), message.wall_contacts

    def add_to(self, drive: Drive, start: float, end: float) -> None:
        """Give `drive`, whose first tick was at `start`, what happened until `end`."""
        for time, node, values in self._settings:
            for name, value in _named(node, values).items():
                if time <= start or (time < end and name not in drive.parameters):
                    drive.parameters[name] = value
        drive.events += [event for event in self._events if start <= event.time < end]
        drive.events = sorted(event._replace(time=event.time - start) for event in drive.events)
        for lap in self._laps:
            if start <= lap.end < end:
                lap = lap._replace(end=lap.end - start)
                drive.laps.append(lap._replace(algorithm=lap.algorithm or _driver(drive, lap)))


def _drive(name: str, run: ControllerRun, ticks: _Ticks) -> Drive:
    """The controller's own part of a drive. Its events are still in absolute time."""
    table = np.frombuffer(ticks.rows).reshape(-1, len(_COLUMNS))
    series, start = dict(zip(_COLUMNS, table.T, strict=True)), table[0, 0]
    series["t"] = series["t"] - start
    series["clearance"] = wall_clearance(run.track, run.car, series)
    drive = Drive(name, series, run.car, run.track, ticks.algorithms, [(0.0, run.settings)])
    drive.events += ticks.events
    for change in run.changes:
        if change.next_tick <= series["tick"][0]:
            drive.settings = [(0.0, change.settings)]
            continue
        before = drive.settings[-1][1].values()
        drive.events += _changes(change.stamp, "mpcc", before, change.settings.values())
        drive.settings.append((change.stamp - start, change.settings))
    drive.parameters = {
        "package version": printable(run.package_version),
        **_named("mpcc", drive.settings[0][1].values()),
        **_named("car", run.car.values()),
    }
    return drive


def _named(node: str, values: Mapping[str, object]) -> dict[str, str]:
    return {printable(f"{node}.{name}"): printable(value) for name, value in values.items()}


def _changes(
    time: float, node: str, before: Mapping[str, object], after: Mapping[str, object]
) -> Iterator[Event]:
    for name, value in after.items():
        if before.get(name) != value:
            text = printable(f"{node}.{name}: {before.get(name)} to {value}")
            yield Event(time, "switch" if name == "algorithm" else "setting", text)


def _driver(drive: Drive, lap: Lap) -> str:
    """Who drove a lap, or "" if it began before the recording."""
    if lap.end < lap.duration:
        return ""
    first, last = drive.sample_at(lap.end - lap.duration), drive.sample_at(lap.end)
    names = set(drive.algorithms[first : last + 1]) - {""}
    return MIXED if len(names) > 1 else min(names, default="")

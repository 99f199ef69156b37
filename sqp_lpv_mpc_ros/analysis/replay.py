"""Runs a bag's ticks through the controller again, as recorded or with other settings."""

from __future__ import annotations

import array
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import __version__
from ..arrays import Array
from ..bags import stamp_seconds
from ..bags.recording import CarRecording, ControllerRun
from ..config import split_override
from ..errors import InputError
from ..racing.calibration import Calibration
from ..racing.commands import Setpoint
from ..racing.controller import Controller
from ..racing.controller.settings import TERM_PREFIX, MpccSettings
from ..racing.estimate import Estimate, Quality
from ..racing.filter import SafetyFilter, controller_for
from ..racing.traffic import Scene
from ..racing.vehicle.models import is_recorded_car
from ..settings import Value, unknown_name

COMMAND = ("torque", "steer", "torque_rate", "steer_rate", "duration")
_OUTCOME = (*COMMAND, "cost", "tick_ms", "failed")
COLUMNS = ("t", "tick", "driving", *_OUTCOME, *(f"recorded_{name}" for name in _OUTCOME))
TRACK_SETTINGS = {"track", "track_width", "track_scale"}


@dataclass(frozen=True)
class Replay:
    """A column for each of `COLUMNS`, with an entry for each tick that was run again."""

    columns: dict[str, Array]
    skipped_ticks: int  # recorded, but with no snapshot to start from
    warnings: list[str]

    @property
    def ticks(self) -> int:
        """How many ticks were run again."""
        return len(self.columns["t"])

    def differences(self) -> dict[str, Array]:
        """How far each field of each command is from the recorded one."""
        return {
            name: abs(self.columns[name] - self.columns[f"recorded_{name}"]) for name in COMMAND
        }

    @property
    def max_command_difference(self) -> float:
        """The largest of `differences`."""
        return float(np.max(list(self.differences().values())))


def parse_changes(overrides: Iterable[str]) -> dict[str, Value]:
    """The controller's settings among `mpcc.NAME=VALUE` texts. Any other is refused."""
    known = {f"mpcc.{name}": item for name, item in MpccSettings.declarations().items()}
    changes: dict[str, Value] = {}
    for name, value in map(split_override, overrides):
        if name.startswith(f"mpcc.{TERM_PREFIX}"):  # checked once the terms are loaded
            changes[name.removeprefix("mpcc.")] = value
            continue
        if name not in known:
            problem = unknown_name("setting", name, known)
            raise InputError(f"--set: replay runs only mpcc: {problem}")
        changes[name.removeprefix("mpcc.")] = known[name].parse(name, value)
    return changes


def replay(
    recording: CarRecording,
    changes: Mapping[str, Value],
    progress: Callable[[float], None] | None = None,
) -> Replay:
    """Give the controller each tick's recorded inputs. `changes` hold throughout.

    The controller takes its state from one snapshot and then runs on by itself. Only where ticks
    are missing from the bag does it wait for the next snapshot.
    """
    snapshots, calibrations = _Snapshots(recording), _Calibrations(recording)
    overrides = {
        stamp_seconds(taken.header.stamp): (taken.torque, taken.steer)
        for _, _, taken in recording.messages("override_taken")
    }
    proposals = {
        (item.run, item.tick): (item.proposed_torque, item.proposed_steer)
        for _, _, item in recording.messages("intervention")
    }
    scenes = _Scenes(recording)
    rows, skipped = array.array("d"), 0
    rerun: _Rerun | None = None
    for _, _, status in recording.messages("status", progress=progress):
        if rerun is None or (status.run, status.tick) != (rerun.name, rerun.next_tick):
            if rerun and status.run == rerun.name and status.tick < rerun.next_tick:
                continue  # recorded twice
            if (snapshot := snapshots.before(status)) is None:
                skipped += 1
                continue
            rerun = _Rerun(recording, snapshot, changes, overrides)
        proposal, scene = proposals.get((status.run, status.tick)), scenes.seen_in(status)
        if not (rerun.propose(proposal) and rerun.see(scene)):
            skipped += 1
            continue
        rows.extend(rerun.tick(status, calibrations.taken_in(status)))
    path, warnings = recording.bag.path, list(recording.bag.warnings)
    if not rows:
        raise InputError(
            f"{path}: none of its {skipped} ticks follows a snapshot of the controller; "
            "record all topics, for a few seconds at least"
        )
    if changes.get("adapt") and not calibrations.ticks:
        warnings.append(f"{path}: holds no calibrations, so adapting only made the plans cautious")
    for version in sorted({run.package_version for run in recording.runs.values()} - {__version__}):
        warnings.append(f"{path}: recorded by version {version[:40]!r}, replayed by {__version__}")
    table = np.frombuffer(rows).reshape(-1, len(COLUMNS))
    return Replay(dict(zip(COLUMNS, table.T, strict=True)), skipped, warnings)


def resume(recording: CarRecording, snapshot: Any, changes: Mapping[str, Value]) -> Controller:
    """The controller of a snapshot, with `changes`. Another track, car or GP starts it anew."""
    run, recorded = recording.runs[snapshot.run], recording.settings(snapshot.settings)
    try:
        return _resumed(run, recorded, snapshot.state.tobytes(), changes)
    except InputError as error:
        raise InputError(f"{recording.bag.path}: {error}") from None


class _Snapshots:
    """Finds snapshots in the order of the bag, with only one in memory."""

    def __init__(self, recording: CarRecording) -> None:
        self._recording = recording
        self._places = {(snapshot.run, snapshot.next_tick) for snapshot in self._read()}
        self._rest = self._read()

    def before(self, status: Any) -> Any:
        """The snapshot that was taken just before a tick, or None."""
        place = status.run, status.tick
        if place not in self._places or status.run not in self._recording.runs:
            return None
        return next((item for item in self._rest if (item.run, item.next_tick) == place), None)

    def _read(self) -> Iterator[Any]:
        return (message.data for message in self._recording.messages("snapshots"))


class _Calibrations:
    """Finds the calibration that each tick took, in the order of the bag."""

    def __init__(self, recording: CarRecording) -> None:
        self._recording = recording
        self.ticks = {place for place, _ in self._read()}
        self._rest = self._read()

    def taken_in(self, status: Any) -> Calibration | None:
        """The calibration that a tick took, if any."""
        if (wanted := (status.run, status.tick)) not in self.ticks:
            return None
        return next((found for place, found in self._rest if place == wanted), None)

    def _read(self) -> Iterator[tuple[tuple[str, int], Calibration]]:
        for _, _, message in self._recording.messages("adaptation"):
            if calibration := Calibration.from_message(message.calibration):
                yield (message.run, message.tick), calibration


class _Scenes:
    """Finds the traffic that each tick saw, in the order of the bag."""

    def __init__(self, recording: CarRecording) -> None:
        self._ticks = {(item.run, item.tick) for _, _, item in recording.messages("traffic")}
        self._rest = (message.data for message in recording.messages("traffic"))

    def seen_in(self, status: Any) -> Scene | None:
        """The scene of a tick, if it had one."""
        if (wanted := (status.run, status.tick)) not in self._ticks:
            return None
        found = (item for item in self._rest if (item.run, item.tick) == wanted)
        return next(map(Scene.from_message, found), None)


class _Rerun:
    """A controller that carries on from a snapshot."""

    def __init__(
        self,
        recording: CarRecording,
        snapshot: Any,
        changes: Mapping[str, Value],
        overrides: Mapping[float, Setpoint],
    ) -> None:
        self.name, self.next_tick = snapshot.run, snapshot.next_tick
        self._controller, self._changes = resume(recording, snapshot, changes), changes
        self._overrides = overrides
        recorded = recording.runs[self.name].changes
        self._due = [change for change in recorded if change.next_tick >= self.next_tick]

    def see(self, scene: Scene | None) -> bool:
        """Show the controller the next tick's recorded traffic. False if the bag lacks that."""
        if scene is not None:
            self._controller.see(scene)
        return scene is not None or not self._controller.forecasts()

    def propose(self, proposal: Setpoint | None) -> bool:
        """Give a safety filter the next tick's recorded proposal. False if the bag lacks that."""
        if not isinstance(self._controller, SafetyFilter):
            return True
        self._controller.propose(proposal)
        return proposal is not None

    def tick(self, status: Any, calibration: Calibration | None = None) -> tuple[float, ...]:
        """Run one tick, and return its values of `COLUMNS`."""
        controller = self._controller
        while self._due and self._due[0].next_tick <= status.tick:
            controller.configure(self._due.pop(0).settings.updated(self._changes))
        now = stamp_seconds(status.header.stamp)
        estimate = _estimate(status.state) if status.has_state else None
        if override := self._overrides.get(now):
            controller.hear_override(override)
        command = controller.command(now, estimate, status.may_drive)
        sent = {name: getattr(status.command, name) for name in COMMAND}
        # The states that follow are the car's answer to the recorded command, not to this one.
        controller.overrule(command._replace(**sent))
        if calibration:
            controller.calibrate(calibration)
        report = controller.prepare()
        self.next_tick = status.tick + 1
        return (
            *(now, status.tick, status.may_drive and status.status != "idle"),
            *(*(getattr(command, name) for name in COMMAND), *_outcome(report)),
            *(*sent.values(), *_outcome(status)),
        )


def _resumed(
    run: ControllerRun, recorded: MpccSettings, state: bytes, changes: Mapping[str, Value]
) -> Controller:
    # A residual model is code, which only the user may name and never a bag.
    if recorded.gp.model and "gp.model" not in changes:
        raise InputError(
            f"the run used the residual model {recorded.gp.model[:200]!r}; "
            "to run that code, set mpcc.gp.model yourself"
        )
    if recorded.terms and "terms" not in changes:
        raise InputError(
            f"the run used the terms {', '.join(recorded.terms)[:200]!r}; "
            "to run that code, set mpcc.terms yourself"
        )
    if changes.get("driver") and not recorded.driver:
        raise InputError("the run had no driver, so the bag holds no proposals to filter")
    settings = recorded.updated(changes).with_user_code()
    if settings.rate != recorded.rate:
        raise InputError(f"the ticks were recorded at {recorded.rate:g} Hz, so rate cannot change")
    car = settings.load_car() if "car" in changes else run.car
    new_track, new_car = bool(changes.keys() & TRACK_SETTINGS), not is_recorded_car(car, run.car)
    if new_track or new_car or "gp.file" in changes or settings.gp.model != recorded.gp.model:
        track = settings.load_track() if new_track else run.track
        return controller_for(settings, track, car)
    declarations = settings.declarations()
    fixed = {name: value for name, value in changes.items() if not declarations[name].live}
    controller = controller_for(recorded.updated(fixed), run.track, car, load_files=False)
    controller.restore(state)
    if settings != controller.settings:
        controller.configure(settings)
    return controller


def _estimate(state: Any) -> Estimate:
    return Estimate(
        stamp_seconds(state.header.stamp),
        *(state.x, state.y, state.yaw, state.vx, state.vy, state.yaw_rate),
        pose_stamp=stamp_seconds(state.pose_stamp),
        quality=Quality(min(state.quality, Quality.LOST)),
    )


def _outcome(tick: Any) -> tuple[float, float, bool]:
    """Cost, milliseconds and failure, from a tick's report or its recorded status."""
    milliseconds = 1e3 * (tick.feedback_time + tick.preparation_time)
    return tick.stage_cost, milliseconds, tick.status == "failed"

"""The graph of `replay.launch.py`: a bag played into the live estimator and controller."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from ...analysis.replay import TRACK_SETTINGS, parse_changes, resume
from ...bags import open_bag
from ...bags.recording import CarRecording, json_object
from ...config import split_override
from ...errors import InputError
from ...namespaces import parse_namespace
from ...racing.controller.settings import MpccSettings
from ...racing.estimator import EstimatorSettings
from ...racing.vehicle.car_files import save_car
from ...settings import Value
from ..viewer.settings import ViewerSettings
from .arguments import REPLAY_ARGUMENTS, is_true, split_changes
from .bag_settings import PlayerSettings, RecorderSettings, check_replay_namespace
from .graph import NodeSpec
from .planned import scratch_folder

ARGUMENTS = REPLAY_ARGUMENTS


def plan_replay(values: Mapping[str, str], folder: Path | None = None) -> list[NodeSpec]:
    """The processes that the values of `ARGUMENTS` ask for. None of them has a radio.

    The bag's track, car and GP are written into `folder`, by default a temporary one.
    """
    check_replay_namespace(parse_namespace(values["namespace"]))
    overrides = split_changes(values["set"])
    if values["algorithm"]:
        overrides.insert(0, f"mpcc.algorithm={values['algorithm']}")
    changes = parse_changes(text for text in overrides if not text.startswith("estimator."))
    filter_changes = {
        name.removeprefix("estimator."): value
        for name, value in map(split_override, overrides)
        if name.startswith("estimator.")
    }
    source = values["recorded_namespace"]
    player = PlayerSettings().updated(
        {"path": values["bag"], "namespace": source, "fixed": [*changes], "speed": values["speed"]}
    )
    with open_bag(player.path) as bag:
        recording = CarRecording(bag, source or None)
        mpcc = _controller_settings(recording, changes, folder or scratch_folder())
        estimator = _estimator_settings(recording).updated({"car": mpcc.car, **filter_changes})
    specs = [
        NodeSpec("estimator", estimator, sim_time=True),
        NodeSpec("mpcc", mpcc, sim_time=True),
        NodeSpec("player", player),
    ]
    if is_true("viewer", values["viewer"]):
        specs.append(NodeSpec("viewer", ViewerSettings(), sim_time=True))
    if values["record"]:
        recorder = RecorderSettings(values["record"])
        recorder.check_free()
        specs.insert(0, NodeSpec("recorder", recorder))
    return specs


def _controller_settings(
    recording: CarRecording, changes: Mapping[str, Value], folder: Path
) -> MpccSettings:
    """The first recorded settings, naming files that hold the bag's track, car and GP."""
    snapshots = (message.data for message in recording.messages("snapshots"))
    snapshot = next((item for item in snapshots if item.run in recording.runs), None)
    if snapshot is None:
        raise InputError(f"{recording.bag.path}: has no snapshot of the controller")
    run, controller = recording.runs[snapshot.run], resume(recording, snapshot, changes)
    # A driver of the user's is code, which a bag may never name. Its proposals are not played.
    if ":" in (driver := controller.settings.driver) and "driver" not in changes:
        raise InputError(
            f"{recording.bag.path}: the run used the driver {driver[:200]!r}; "
            "to run that code, set mpcc.driver yourself"
        )
    files: dict[str, Value] = {"gp.save_path": changes.get("gp.save_path", "")}
    if not changes.keys() & TRACK_SETTINGS:
        (folder / "track.json").write_text(json.dumps(run.track.to_dict()))
        files.update(track=str(folder / "track.json"), track_width=0.0, track_scale=1.0)
    if "car" not in changes:
        save_car(folder / "car.yaml", run.car)
        files["car"] = str(folder / "car.yaml")
    if not controller.settings.gp.model:
        controller.save_gp(folder / "gp.json")
        files["gp.file"] = str(folder / "gp.json")
    return controller.settings.updated(files)


def _estimator_settings(recording: CarRecording) -> EstimatorSettings:
    for _, _, message in recording.messages("settings"):
        if message.node == "estimator":
            with recording.reading("settings"):
                return EstimatorSettings().updated(json_object(message.settings))
    raise InputError(f"{recording.bag.path}: lacks the estimator's settings; record all topics")

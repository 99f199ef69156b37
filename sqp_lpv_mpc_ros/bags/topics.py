"""The one table of the topics that a bag holds, for the recorder, the player and the readers."""

from __future__ import annotations

from typing import NamedTuple

from .definitions import own_type


class RecordedTopic(NamedTuple):
    """What a bag needs to know of one of a car's topics."""

    type: str
    latched: bool = False  # a late subscriber gets the last message
    played: bool = False  # it comes from the car or the mocap, for which the player stands in
    occasional: bool = False  # most runs have none, so no remapped topic is taken for it by type


# Names without a leading slash are in the car's namespace.
TOPICS = {
    "setup": RecordedTopic(own_type("ControllerSetup"), latched=True),
    "settings_changes": RecordedTopic(own_type("SettingsChange"), latched=True),
    "snapshots": RecordedTopic(own_type("ControllerSnapshot"), latched=True),
    "settings": RecordedTopic(own_type("NodeSettings"), latched=True),
    "pose": RecordedTopic("geometry_msgs/msg/PoseStamped", played=True),
    "occlusion": RecordedTopic("std_msgs/msg/Header"),
    "sensors": RecordedTopic(own_type("CarSensors"), played=True),
    "battery": RecordedTopic("sensor_msgs/msg/BatteryState"),
    "state": RecordedTopic(own_type("CarState")),
    "adaptation": RecordedTopic(own_type("Adaptation"), latched=True),
    "command": RecordedTopic(own_type("CarCommand")),
    "applied_command": RecordedTopic(own_type("CarCommand"), played=True),
    "override": RecordedTopic(own_type("CarCommand"), played=True, occasional=True),
    "override_taken": RecordedTopic(own_type("CarCommand"), occasional=True),
    "proposal": RecordedTopic(own_type("CarCommand"), played=True, occasional=True),
    "joystick_proposal": RecordedTopic(own_type("CarCommand"), played=True, occasional=True),
    "obstacles": RecordedTopic(own_type("Obstacles"), played=True, occasional=True),
    "opponents": RecordedTopic(own_type("Sightings"), played=True, occasional=True),
    "traffic": RecordedTopic(own_type("Traffic"), occasional=True),
    "intervention": RecordedTopic(own_type("Intervention")),
    "stop_plan": RecordedTopic(own_type("StopPlan")),
    "stop_report": RecordedTopic(own_type("StopReport"), latched=True),
    "status": RecordedTopic(own_type("ControllerStatus")),
    "prediction": RecordedTopic(own_type("Prediction")),
    "safety": RecordedTopic(own_type("SafetyState"), latched=True, played=True),
    "laps": RecordedTopic(own_type("Laps"), latched=True),
    "sim/truth": RecordedTopic(own_type("CarState")),
    "sim/laps": RecordedTopic(own_type("Laps"), latched=True),
    "/diagnostics": RecordedTopic("diagnostic_msgs/msg/DiagnosticArray"),
}


def full_name(namespace: str, topic: str) -> str:
    """The name of a car's topic when nothing remaps it, which is also its name in our bags."""
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"

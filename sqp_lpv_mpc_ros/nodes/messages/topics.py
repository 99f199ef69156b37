"""The graph's topics and services: name, type and quality of service, each stated once."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Header

from sqp_lpv_mpc_ros.msg import (
    Adaptation,
    Calibration,
    CarCommand,
    CarSensors,
    CarState,
    ControllerSetup,
    ControllerSnapshot,
    ControllerStatus,
    Intervention,
    Laps,
    NodeSettings,
    Obstacles,
    Prediction,
    SafetyState,
    SettingsChange,
    Sightings,
    StopPlan,
    StopReport,
    Traffic,
)

from ...racing.safety.faults import STOP_REQUEST

MAP_FRAME = "map"
BODY_FRAME = "base_link"
STOPPED_ON_REQUEST = STOP_REQUEST.text  # the `reason` of a stop that no fault caused

# Publishers are always reliable, which suits every subscriber. Readers of a live stream ask for
# best effort: that suits every publisher, and a retransmission never holds up a newer message.
STREAM = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@dataclass(frozen=True, eq=False)
class Topic:
    """A topic. A `name` without a leading slash is relative to the car's namespace."""

    name: str
    type: Any
    source: str
    meaning: str
    qos: QoSProfile = field(default_factory=lambda: RELIABLE)
    reader_qos: QoSProfile | None = None  # if it differs from the publisher's


@dataclass(frozen=True)
class Service:
    """A `std_srvs/Trigger` service."""

    name: str
    source: str
    meaning: str


POSE = Topic(
    "pose",
    PoseStamped,
    "mocap_bridge",
    "The car's pose, stamped with its capture time; none while occluded",
    reader_qos=STREAM,
)
OCCLUSION = Topic(
    "occlusion",
    Header,
    "mocap_bridge",
    "The capture time of each frame that lacks the car, to tell occlusion from silence",
    reader_qos=NEWEST,
)
STATE = Topic(
    "state",
    CarState,
    "estimator",
    "Pose and velocities, after each pose, and by timer while poses are missing",
    reader_qos=NEWEST,
)
COMMAND = Topic(
    "command",
    CarCommand,
    "mpcc",
    "Torque and steering rates, every tick, also while the car is not armed",
    # With room for only one, a second controller's command could displace the first one's.
    reader_qos=QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT),
)
STOP_PLAN = Topic(
    "stop_plan",
    StopPlan,
    "mpcc",
    "How to brake to rest on the track, after each command while the car drives",
    reader_qos=QoSProfile(depth=3, reliability=ReliabilityPolicy.BEST_EFFORT),
)
OVERRIDE = Topic(
    "override",
    CarCommand,
    "car_interface",
    "What is sent in place of the commands, while a hiccup is ridden through",
    reader_qos=NEWEST,
)
OVERRIDE_TAKEN = Topic(
    "override_taken",
    CarCommand,
    "mpcc",
    "The override that the tick with this stamp started from, for a replay",
)
CALIBRATION = Topic(
    "calibration",
    Calibration,
    "estimator",
    "The car's estimated parameters, ten times a second while mpcc adapts",
    reader_qos=NEWEST,
)
ADAPTATION = Topic(
    "adaptation",
    Adaptation,
    "mpcc",
    "Whether it adapts, and each calibration with the tick that took it",
    QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)
PROPOSAL = Topic(
    "proposal",
    CarCommand,
    "your driver",
    "The torque and steer that the safety filter is to check, with `mpcc.driver: topic`",
    reader_qos=NEWEST,
)
JOYSTICK_PROPOSAL = Topic(
    "joystick_proposal",
    CarCommand,
    "car_interface",
    "The same from the joystick's sticks, with `mpcc.driver: joystick`",
    reader_qos=NEWEST,
)
INTERVENTION = Topic(
    "intervention",
    Intervention,
    "mpcc",
    "With a driver: each tick's proposal, and what the safety filter made of it",
)
STATUS = Topic("status", ControllerStatus, "mpcc", "Inputs, outputs and timing of every tick")
PREDICTION = Topic(
    "prediction", Prediction, "mpcc", "The plan, only while subscribed", reader_qos=NEWEST
)
OBSTACLES = Topic(
    "obstacles", Obstacles, "viewer, or you", "All obstacles; each message replaces those before"
)
OPPONENTS = Topic(
    "opponents",
    Sightings,
    "mocap_bridge, simulator, or you",
    "The poses of other cars",
    reader_qos=STREAM,
)
TRAFFIC = Topic(
    "traffic",
    Traffic,
    "mpcc",
    "Each tick's obstacles and opponents, forecasts and standings; none on an empty track",
)
LAPS = Topic("laps", Laps, "mpcc", "Laps and wall contacts, judged from the estimate", LATCHED)
SETUP = Topic("setup", ControllerSetup, "mpcc", "Track, car, settings and version", LATCHED)
SETTINGS_CHANGES = Topic(
    "settings_changes",
    SettingsChange,
    "mpcc",
    "Each change of the controller's settings, with the tick from which it holds",
    QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)
SNAPSHOTS = Topic(
    "snapshots",
    ControllerSnapshot,
    "mpcc",
    "The controller's whole state, once a second while subscribed",
    QoSProfile(depth=2, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)
APPLIED_COMMAND = Topic(
    "applied_command",
    CarCommand,
    "car_interface",
    "Each command as sent to the radio, in model units; neutral when not driving",
    reader_qos=STREAM,
)
SENSORS = Topic("sensors", CarSensors, "car_interface", "Gyro and wheel speeds", reader_qos=STREAM)
BATTERY = Topic("battery", BatteryState, "car_interface", "The car's battery")
SAFETY = Topic(
    "safety", SafetyState, "car_interface", "Whether the car may drive, and why not", LATCHED
)
STOP_REPORT = Topic(
    "stop_report", StopReport, "car_interface", "The stable name of the last stop's fault", LATCHED
)
SIM_TRUTH = Topic("sim/truth", CarState, "simulator", "The true motion, only while subscribed")
SIM_LAPS = Topic(
    "sim/laps", Laps, "simulator", "Laps and wall contacts, judged from the true motion", LATCHED
)
NODE_SETTINGS = Topic(
    "settings",
    NodeSettings,
    "every node",
    "A node's settings, at start-up and after each change",
    LATCHED,
    # The last message of every node, not the last of all.
    reader_qos=QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
)
DIAGNOSTICS = Topic(
    "/diagnostics", DiagnosticArray, "every node", "Health, and the input that a node waits for"
)

ARM = Service("arm", "car_interface", "Let the car drive, or say what prevents it")
STOP = Service("stop", "car_interface", "Brake to rest on the track, until the car is armed again")
STOP_NOW = Service("stop_now", "car_interface", "Send neutral at once, until it is armed again")
SAVE_GP = Service("save_gp", "mpcc", "Write the learned model to `gp.save_path`")

"""The settings of the two nodes that talk to the lab's equipment."""

from __future__ import annotations

import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass

from .. import user_code
from ..errors import InputError
from ..racing.mocap_frames import UP_AXES
from ..racing.safety import SafetySettings
from ..settings import Settings, setting, unknown_name

LOOPBACK = "127.0.0.1"
QTM_PORT = 22223
RADIO_PORT = 20211
PORTS = (1, 65535)

# The members of the seams, by name. Only a node loads them, so some may need ROS.
SOURCES = {
    "qualisys": "sqp_lpv_mpc_ros.hardware.qualisys:QualisysClient",
    "topic": "sqp_lpv_mpc_ros.nodes.links.pose_topic:PoseTopic",
}
LINKS = {
    "chronos": "sqp_lpv_mpc_ros.hardware.chronos.link:ChronosLink",
    "ackermann": "sqp_lpv_mpc_ros.nodes.links.ackermann:AckermannLink",
}
SIMULATED_DRIVE = "sim/drive"  # a topic that no real car obeys
SPEED_GAINS = (4.755, 19.02)  # 1/s, of the F1TENTH gym


@dataclass(frozen=True)
class MocapSettings(Settings):
    """Where poses come from, and how they become the car's pose on the track."""

    host: str = setting(LOOPBACK, "Name or address of the computer that runs QTM")
    port: int = setting(QTM_PORT, "QTM's little-endian port: its base port plus one", within=PORTS)
    body: str = setting("car", "The car's rigid body, or its frame in TF")
    track_body: str = setting(
        "",
        "The rigid body that is the track's frame, or its topic where each body has one; empty for "
        "the mocap's own frame",
    )
    marker_offset: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of the car's centre of mass in its rigid body's frame",
        "m, m, rad",
        within=(-10.0, 10.0),
    )
    latency: float = setting(
        0.005, "Shortest time from a camera's exposure to the frame's arrival", "s", within=(0, 0.2)
    )
    rate: int = setting(0, "Frames to ask QTM for; 0 takes all", "Hz", within=(0, 1000))
    source: str = setting(
        "qualisys", "`qualisys`, `topic`, or your own as `module:name` or `file.py:name`"
    )
    topic: str = setting("", "The topic on which a mocap driver publishes; its type is found out")
    up_axis: str = setting("z", "The mocap's axis that points up", choices=UP_AXES)
    scale: float = setting(
        1.0, "Factor on the source's positions: 0.001 for millimetres", within=(1e-4, 1e4)
    )
    opponents: tuple[str, ...] = setting(
        (), "The rigid bodies of other cars, each with its origin at the car's centre and x ahead"
    )

    def check(self) -> None:
        if self.body in self.opponents:
            raise InputError(f"{self.body!r} is both body and one of the opponents")
        _check_member("source", self.source, SOURCES)
        for name in ("host", "body"):
            if not getattr(self, name).strip():
                raise InputError(f"{name} must not be empty")
        if self.body == self.track_body:
            raise InputError(f"body and track_body are both {self.body!r}")


def _button(default: int, meaning: str) -> int:
    return setting(default, f"{meaning}; -1 for none", within=(-1, 255))


@dataclass(frozen=True)
class JoystickSettings(Settings):
    """A joystick's buttons and sticks. The numbers are those of an F1TENTH car's gamepad."""

    topic: str = setting("", "The topic of `sensor_msgs/Joy`, such as /joy; empty for no joystick")
    dead_man_button: int = setting(5, "Held to let the controller drive", within=(0, 255))
    manual_button: int = _button(4, "Held to drive by hand")
    arm_button: int = _button(7, "Arms the car")
    stop_button: int = _button(1, "Stops the car")
    speed_axis: int = setting(1, "The stick for the speed", within=(0, 255))
    steer_axis: int = setting(3, "The stick for the steering", within=(0, 255))
    speed: float = setting(1.0, "Speed at full stick", "m/s", within=(0.0, 20.0))
    steer: float = setting(0.34, "Steering angle at full stick", "rad", within=(0.0, 1.5))
    timeout: float = setting(
        0.25, "Silence of the joystick that stops the car", "s", within=(0.04, 5.0)
    )

    def check(self) -> None:
        names: dict[int, str] = {}
        for name, button in vars(self).items():
            if name.endswith("_button") and button >= 0 and names.setdefault(button, name) != name:
                raise InputError(f"{names[button]} and {name} are both {button}")


@dataclass(frozen=True)
class CarInterfaceSettings(SafetySettings):
    """The car link, the joystick, and the limits at which the car is stopped."""

    address: str = setting(LOOPBACK, "This computer's IPv4 address, which the car sends to")
    port: int = setting(RADIO_PORT, "The UDP port that the car sends to", within=PORTS)
    car_address: str = setting("", "The car's IPv4 address; empty takes the first car that sends")
    send_rate: float = setting(100.0, "Set-points sent to the car", "Hz", within=(50.0, 500.0))
    sensor_rate: float = setting(
        50.0, "Gyro and wheel speeds published; 0 for none", "Hz", within=(0.0, 250.0)
    )
    low_battery: float = setting(4.4, "Warn below this battery voltage", "V", within=(0.0, 100.0))
    link: str = setting(
        "chronos", "`chronos`, `ackermann`, or your own as `module:name` or `file.py:name`"
    )
    topic: str = setting("/drive", "Where the link `ackermann` publishes")
    speed_gains: tuple[float, ...] = setting(
        SPEED_GAINS,
        "Acceleration per speed error of an Ackermann car's own loop: speeding up, slowing down",
        "1/s",
        within=(0.5, 1000.0),
    )
    joystick: JoystickSettings = JoystickSettings()

    def check(self) -> None:
        _check_member("link", self.link, LINKS)
        address = _parse_address("address", self.address)
        if self.car_address:
            _parse_address("car_address", self.car_address)
        if self.auto_arm and not address.is_loopback:
            raise InputError(f"auto_arm is for simulation, but address {address} is not loopback")

    def check_auto_arm(self) -> None:
        """Raise `InputError` if a link that may reach a real car would arm itself."""
        simulated = self.link == "ackermann" and self.topic == SIMULATED_DRIVE
        if self.auto_arm and not (simulated or self.link == "chronos"):
            raise InputError(
                f"auto_arm is for simulation, but the link {self.link} may reach a real car; "
                f"set car_interface.auto_arm to false, or use the topic {SIMULATED_DRIVE}"
            )


def _check_member(kind: str, name: str, members: Mapping[str, str]) -> None:
    if ":" in name:
        user_code.split(name)
    elif name not in members:
        raise InputError(f"{unknown_name(kind, name, members)}; known: {', '.join(members)}")


def _parse_address(name: str, text: str) -> ipaddress.IPv4Address:
    try:
        return ipaddress.IPv4Address(text)
    except ValueError:
        raise InputError(f"{name} must be an IPv4 address, not {text[:100]!r}") from None

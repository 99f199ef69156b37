"""The datagrams of the Chronos car's radio link: one protobuf `Packet` each.

The schema is declared here, so that installing needs no protoc. Fields that we do not use, such
as the Lighthouse frames, are left out: protobuf skips what it does not know.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

MAX_DATAGRAM = 508  # bytes that the firmware can receive; it sends at most 255
WATCHDOG = 0.2  # s without a command, after which the firmware cuts both motors
_LARGEST_NUMBER = 1e6  # beyond any sensor's range, in any of the units
_GYRO_RANGES = tuple(map(math.radians, (125, 250, 500, 1000, 2000)))  # the firmware offers these
_SATURATED = 0.015  # share of a range by which a saturated reading may differ from it

# Each field is "label type name number". A label other than these two names a oneof.
_Field = descriptor_pb2.FieldDescriptorProto
_LABELS = {"required": _Field.LABEL_REQUIRED, "optional": _Field.LABEL_OPTIONAL}
_SCHEMA = {
    "Packet": (
        "contents Ping ping 1",
        "contents SingleControlInput control_input 2",
        "contents CarState car_state 3",
        "contents CarReference reference 10",
        "optional int64 timestamp 99",
    ),
    "Ping": ("required bool should_bounce 1",),
    "CarReference": ("optional float throttle 1", "optional float angle 12"),
    "SingleControlInput": (
        "required float torque_ref 1",
        "required float steer_ref 2",
        "optional SteerInput steer_input 3",
    ),
    "SteerInput": ("optional float steer_angle 1",),
    "CarState": (
        "required SingleControlInput current_reference 1",
        "required MotorInput drive_motor_input 2",
        "required MotorInput steer_motor_input 3",
        "required Imu imu_data 4",
        "required Steering steer_data 5",
        "optional Wheels wheel_speed_data 6",
        "optional Battery battery_state 7",
        "optional float longitudinal_velocity 10",
    ),
    "MotorInput": ("required float power 1",),
    "Imu": ("required Vector3 linear_acceleration 1", "required Vector3 angular_velocity 2"),
    "Vector3": ("optional float x 1", "optional float y 2", "optional float z 3"),
    "Steering": ("required float steer_rad 1", "required int32 adc_meas 2"),
    "Wheels": (
        "required float front_right 1",
        "required float front_left 2",
        "required float rear_right 3",
        "required float rear_left 4",
    ),
    "Battery": ("required float voltage 1", "optional float current 2"),
}
WHEELS = ("front_left", "front_right", "rear_left", "rear_right")  # our order, not the wire's


def _packet_class() -> Any:
    schema = descriptor_pb2.FileDescriptorProto(name="chronos.proto", syntax="proto2")
    for title, lines in _SCHEMA.items():
        message = schema.message_type.add(name=title)
        for label, kind, name, number in map(str.split, lines):
            field = message.field.add(name=name, number=int(number))
            field.label = _LABELS.get(label, _Field.LABEL_OPTIONAL)
            if kind in _SCHEMA:
                field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(_Field, f"TYPE_{kind.upper()}")
            if label not in _LABELS:
                field.oneof_index = 0
                if not message.oneof_decl:
                    message.oneof_decl.add(name=label)
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(schema.SerializeToString())
    packet = pool.FindMessageTypeByName("Packet")
    if hasattr(message_factory, "GetMessageClass"):
        return message_factory.GetMessageClass(packet)
    return message_factory.MessageFactory(pool).GetPrototype(packet)  # Ubuntu's protobuf 3


Packet = _packet_class()


class Ping(NamedTuple):
    """A sign of life. One that `should_bounce` is answered with one that does not."""

    should_bounce: bool


class Drive(NamedTuple):
    """A set-point for the car, in the radio's units."""

    throttle: float
    steering: float
    needs_2024_firmware: bool = False


class Telemetry(NamedTuple):
    """What the car measures, or NaN where it cannot. The 2023 firmware has the yaw rate only."""

    yaw_rate: float  # rad/s
    wheel_speeds: tuple[float, ...] | None = None  # rad/s, in the order of `WHEELS`
    voltage: float | None = None  # V
    current: float | None = None  # A, negative when discharging
    stamp: float | None = None  # Unix time, once the car has set its clock


def encode_ping(should_bounce: bool) -> bytes:
    """A ping."""
    return bytes(Packet(ping={"should_bounce": should_bounce}).SerializeToString())


def encode_drive(throttle: float, steering: float) -> bytes:
    """A set-point, in the form that both firmware generations accept."""
    control = {
        "torque_ref": throttle,
        "steer_ref": steering,
        "steer_input": {"steer_angle": steering},
    }
    return bytes(Packet(control_input=control).SerializeToString())


def decode(datagram: bytes) -> Ping | Drive | Telemetry | None:
    """The contents of a datagram, or None if it is no whole packet with possible numbers."""
    packet = Packet()
    try:
        packet.ParseFromString(datagram)
    except DecodeError:
        return None
    if not packet.IsInitialized():
        return None
    kind = packet.WhichOneof("contents")
    if kind == "ping":
        return Ping(packet.ping.should_bounce)
    if kind == "car_state":
        return _telemetry(packet)
    return _drive(packet) if kind else None


def echoed_throttle(datagram: bytes) -> float:
    """The throttle that a packet of telemetry says was the last one received."""
    return float(Packet.FromString(datagram).car_state.current_reference.torque_ref)


def unless_saturated(yaw_rate: float) -> float:
    """A gyro's reading, or NaN if it stands at the end of a range, and the car may turn faster."""
    saturated = any(abs(abs(yaw_rate) / limit - 1) < _SATURATED for limit in _GYRO_RANGES)
    return math.nan if saturated else yaw_rate


def _possible(*numbers: float) -> bool:
    return all(abs(number) < _LARGEST_NUMBER for number in numbers)


def _drive(packet: Any) -> Drive | None:
    control, reference = packet.control_input, packet.reference
    if reference.HasField("throttle") and reference.HasField("angle"):
        drive = Drive(reference.throttle, reference.angle, needs_2024_firmware=True)
    elif control.steer_input.HasField("steer_angle"):
        drive = Drive(control.torque_ref, control.steer_input.steer_angle)
    elif packet.HasField("control_input"):
        drive = Drive(control.torque_ref, control.steer_ref)
    else:
        return None
    return drive if _possible(drive.throttle, drive.steering) else None


def _telemetry(packet: Any) -> Telemetry | None:
    state = packet.car_state
    wheels, battery = state.wheel_speed_data, state.battery_state
    # A wheel that has not pulsed yet reads infinity.
    readings = (getattr(wheels, wheel) for wheel in WHEELS)
    speeds = tuple(speed if _possible(speed) else math.nan for speed in readings)
    yaw_rate = state.imu_data.angular_velocity.z
    if not _possible(yaw_rate, battery.voltage, battery.current):
        return None
    return Telemetry(
        unless_saturated(yaw_rate),
        speeds if state.HasField("wheel_speed_data") else None,
        battery.voltage if state.HasField("battery_state") else None,
        battery.current if battery.HasField("current") else None,
        packet.timestamp * 1e-6 if packet.HasField("timestamp") else None,
    )

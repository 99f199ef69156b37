"""The car link of F1TENTH cars and others that take `AckermannDriveStamped`."""

from __future__ import annotations

import importlib
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile

from ...errors import InputError
from ...hardware.car_link import CarLink, Demand
from ...hardware.clocks import system_time
from ...hardware.settings import CarInterfaceSettings
from ...hardware.speed_reference import SpeedReference
from ...racing.vehicle.car import Car
from ..messages.convert import split_seconds
from ..messages.topics import BODY_FRAME
from .names import resolve_topic

# Reliable suits every subscriber. Only the newest is kept, so that no old set-point is resent.
_QOS = QoSProfile(depth=1)
_LAST_WORDS = 0.2  # s that the last set-point is given to arrive


def drive_message_type() -> Any:
    """`AckermannDriveStamped`, which a ROS installation may lack."""
    try:
        return importlib.import_module("ackermann_msgs.msg").AckermannDriveStamped
    except ImportError:
        raise InputError("the link ackermann needs the ROS package ackermann_msgs") from None


class AckermannLink(CarLink):
    """Publishes speed and steering angle, which are all that a stock car reads."""

    holds_speed = True

    def __init__(self, settings: CarInterfaceSettings, car: Car, node: Any = None) -> None:
        super().__init__(settings, car, node)
        self._reference = SpeedReference(car, settings.speed_gains)
        self._topic = resolve_topic(node, settings.topic)
        self._message = drive_message_type()()
        self._message.header.frame_id = BODY_FRAME
        self._publisher = node.create_publisher(type(self._message), self._topic, _QOS)

    def send(self, demand: Demand) -> None:
        stamp, drive = self._message.header.stamp, self._message.drive
        stamp.sec, stamp.nanosec = split_seconds(system_time(demand.time))
        drive.speed, drive.steering_angle = self._reference.setpoint(demand)
        self._publisher.publish(self._message)

    def problem(self) -> str:
        listening = self._publisher.get_subscription_count()
        return "" if listening else f"nothing subscribes to {self._topic}; start the car's driver"

    def details(self) -> dict[str, object]:
        return {"topic": self._topic, "speed": round(self._message.drive.speed, 3)}

    def close(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=_LAST_WORDS))

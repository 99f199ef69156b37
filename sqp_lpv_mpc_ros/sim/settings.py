"""The settings of the simulated lab."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..hardware.settings import PORTS, QTM_PORT, RADIO_PORT, SPEED_GAINS
from ..racing.track import Track
from ..racing.track_and_car import TrackAndCarSettings
from ..racing.vehicle.car import Car
from ..racing.vehicle.car_files import load_car
from ..settings import Settings, setting

QTM_STATES = ("streaming", "idle", "silent", "off")


@dataclass(frozen=True)
class Start(Settings):
    """Where the car stands at the start, and after `faults.put_down`."""

    progress: float = setting(0.0, "Along the centre line", "m", within=(-1e6, 1e6), live=True)
    lateral: float = setting(0.0, "Left of the centre line", "m", within=(-1e3, 1e3), live=True)
    yaw: float = setting(0.0, "Left of the track's direction", "rad", within=(-7, 7), live=True)
    speed: float = setting(0.0, "Forward speed", "m/s", within=(-50.0, 50.0), live=True)


@dataclass(frozen=True)
class Faults(Settings):
    """What goes wrong on the wires. Those marked "once" return to their default when they fire."""

    occlusion: float = setting(
        0.0, "Once: hide the car from the cameras for this long", "s", within=(0, 3600), live=True
    )
    jump: float = setting(
        0.0, "Once: move the car sideways in one frame", "m", within=(-100, 100), live=True
    )
    flip: bool = setting(False, "Once: turn the car round in one frame", live=True)
    put_down: bool = setting(False, "Once: put the car down at `start`", live=True)
    qtm_restart: bool = setting(False, "Once: restart QTM's stamps from zero", live=True)
    car_restart: bool = setting(False, "Once: restart the car, on a new UDP port", live=True)
    occlusion_rate: float = setting(
        0.0, "Mean rate of random occlusions", "1/s", within=(0.0, 10.0), live=True
    )
    occlusion_length: float = setting(
        0.05, "Length of a random occlusion", "s", within=(0.0, 10.0), live=True
    )
    frame_loss: float = setting(0.0, "Share of mocap frames lost", within=(0.0, 1.0), live=True)
    packet_loss: float = setting(
        0.0, "Share of radio datagrams lost, each way", within=(0.0, 1.0), live=True
    )
    garbage: bool = setting(
        False, "The car also sends random, truncated and oversized datagrams", live=True
    )
    second_car: bool = setting(False, "Another car sends to the same port", live=True)
    stuck_steering: bool = setting(False, "The front wheels stay straight", live=True)
    qtm: str = setting(
        "streaming",
        "QTM is streaming, idle (not measuring), silent (hung) or off",
        choices=QTM_STATES,
        live=True,
    )
    old_qtm: bool = setting(False, "QTM speaks protocols up to 1.19 only", live=True)
    old_firmware: bool = setting(False, "The car has the 2023 firmware", live=True)
    low_battery: bool = setting(False, "The battery reads 4.2 V instead of 5 V", live=True)
    hidden: bool = setting(False, "The cameras do not see the car", live=True)
    stuck: bool = setting(False, "The car is held fast, and its wheels stall", live=True)
    lifted: bool = setting(False, "The car is held in the air, and its wheels spin", live=True)
    coarse_sensors: bool = setting(
        False,
        "As on a real Chronos, the gyro saturates, and wheel speeds change every half turn, have "
        "no sign and are infinite at first",
        live=True,
    )
    new_port: bool = setting(
        False, "Once: the car sends from a new UDP port, as after a failed send", live=True
    )


ONE_SHOT_FAULTS = (
    "occlusion",
    "jump",
    "flip",
    "put_down",
    "new_port",
    "qtm_restart",
    "car_restart",
)


@dataclass(frozen=True)
class SimulatorSettings(TrackAndCarSettings):
    """The simulated car, its sensors and its links."""

    plant: str = setting("", "The simulated car: a shipped name or a file; empty takes `car`")
    seed: int = setting(0, "Seed of the noise and the random faults", within=(0, 2**32 - 1))
    mocap_rate: float = setting(100.0, "Mocap frames", "Hz", within=(10.0, 500.0))
    mocap_latency: float = setting(0.005, "From exposure to sending", "s", within=(0.0, 0.5))
    position_noise: float = setting(
        0.0005, "Standard deviation of mocap positions", "m", within=(0.0, 1.0)
    )
    yaw_noise: float = setting(0.005, "Standard deviation of mocap yaw", "rad", within=(0.0, 1.0))
    gyro_noise: float = setting(0.02, "Standard deviation of the gyro", "rad/s", within=(0, 10))
    wheel_noise: float = setting(
        1.0, "Standard deviation of wheel speeds", "rad/s", within=(0.0, 100.0)
    )
    radio_latency: float = setting(0.01, "Radio delay, each way", "s", within=(0.0, 0.5))
    actuator_lag: float = setting(
        0.01, "Time constant of the motor and the steering", "s", within=(0.0, 1.0)
    )
    steering_limit: float = setting(
        0.349, "The firmware's clamp on the steering that it is sent", within=(0.0, 100.0)
    )
    marker_offset: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of the car's centre of mass in the frame of QTM's body `car`",
        "m, m, rad",
        within=(-10.0, 10.0),
    )
    track_pose: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "x, y and yaw of the track, and of the body `track`, in QTM's frame",
        "m, m, rad",
        within=(-1e3, 1e3),
    )
    qtm_port: int = setting(QTM_PORT, "The loopback TCP port that QTM serves", within=PORTS)
    radio_port: int = setting(RADIO_PORT, "The loopback UDP port the car sends to", within=PORTS)
    start: Start = Start()
    faults: Faults = Faults()
    drive_topic: str = setting(
        "", "Play an Ackermann car on this topic, in place of a Chronos; `race` sets it by the link"
    )
    speed_gains: tuple[float, ...] = setting(
        SPEED_GAINS,
        "Acceleration per speed error of an Ackermann car: speeding up, slowing down",
        "1/s",
        within=(0.5, 100.0),
    )
    traffic_file: str = setting(
        "", "Play the opponents of this file that keep their line; `race` sets it to mpcc's"
    )

    def load_plant(self) -> Car:
        """Read the simulated car."""
        return load_car(self.plant or self.car)


def start_motion(settings: SimulatorSettings, track: Track) -> Array:
    """The car's (x, y, yaw, vx, vy, yaw_rate) at the start."""
    start = settings.start
    centre = track.sample(np.array([start.progress]))
    heading = float(centre.heading[0])
    x = centre.x[0] - start.lateral * math.sin(heading)
    y = centre.y[0] + start.lateral * math.cos(heading)
    return np.array((x, y, heading + start.yaw, start.speed, 0.0, 0.0))

"""The Chronos car's firmware and its radio, on loopback."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..hardware import chronos
from ..hardware.chronos import Drive, Packet, Ping
from ..hardware.chronos.datagrams import DatagramSocket
from ..hardware.clocks import system_time
from ..hardware.settings import LOOPBACK
from ..racing.commands import Setpoint
from .plant import Plant
from .sensors import Sensors
from .settings import Faults, SimulatorSettings

_TELEMETRY_PERIOD = 0.004  # s
_PING_PERIOD = 5.0  # s
_BOOT_TIME = 0.5  # s
_RECONNECT_TIME = 0.1  # s
_LONGEST_BACKLOG = 200  # datagrams
_OLD_STEERING_SHARE = 18 / 20  # the 2023 firmware clamps at 18 degrees, not 20
_FULL_BATTERY, _LOW_BATTERY = 5.0, 4.2  # V
_IDLE_CURRENT, _MOTOR_CURRENT = 0.15, 1.5  # A
_CENTRE_MILLIVOLTS, _MILLIVOLTS_PER_RADIAN = 1700, 1719  # the steering's potentiometer
_STRAIGHT = 1e-6  # rad; the rounding of a steering offset on the wire
_GRAVITY = 9.81  # m/s^2
_NUISANCE_SHARE = 0.2  # of telemetry steps that bring garbage or a second car's packet


class CarEmulator:
    """Call `listen`, then `step` at each `next_event` up to the present, then `transmit`."""

    def __init__(
        self,
        settings: SimulatorSettings,
        plant: Plant,
        sensors: Sensors,
        rng: np.random.Generator,
        now: float,
    ) -> None:
        self.setpoint: Setpoint = plant.car.from_radio(0.0, 0.0)  # what the motors are told
        self.command = Drive(0.0, 0.0)  # the last one received, before the firmware's clamps
        self.commands = self.watchdog_cuts = 0
        self.neutral_since: float | None = now  # by a neutral command or the watchdog
        self.braking_since: float | None = None  # until the car is driven forwards again
        self._settings = settings
        self._plant = plant
        self._sensors = sensors
        self._rng = rng
        self._faults = Faults()
        self._host = (LOOPBACK, settings.radio_port)
        self._socket = DatagramSocket((LOOPBACK, 0))
        self._second_car = DatagramSocket((LOOPBACK, 0))
        self._inbox: deque[tuple[float, Drive]] = deque()
        self._outbox: deque[tuple[float, bytes]] = deque(maxlen=_LONGEST_BACKLOG)
        self._next_telemetry = self._next_ping = now
        self._watchdog = math.inf

    @property
    def next_event(self) -> float:
        """When the firmware next does something."""
        arrival = self._inbox[0][0] if self._inbox else math.inf
        return min(arrival, self._watchdog, self._next_telemetry)

    def inject(self, faults: Faults, now: float) -> None:
        """Take up the faults, and fire those that happen once."""
        self._faults = faults
        if faults.car_restart or faults.new_port:
            old, self._socket = self._socket, DatagramSocket((LOOPBACK, 0))
            old.close()
            self._inbox.clear()
            self._outbox.clear()
            self._next_telemetry = now + _RECONNECT_TIME
        if faults.car_restart:
            self._watchdog = now
            self._next_telemetry = self._next_ping = now + _BOOT_TIME

    def listen(self) -> None:
        """Queue the host's commands for when they reach the car, counted from their sending."""
        for data, sender, sent in self._socket.receive():
            if sender != self._host or len(data) > chronos.MAX_DATAGRAM or self._lost():
                continue
            contents, arrival = chronos.decode(data), sent + self._settings.radio_latency
            if isinstance(contents, Ping) and contents.should_bounce:
                self._queue(arrival, chronos.encode_ping(False))
            elif isinstance(contents, Drive) and not (
                contents.needs_2024_firmware and self._faults.old_firmware
            ):
                self._inbox.append((arrival, contents))

    def step(self, now: float) -> None:
        """Do what is due at `now`, to which the plant has been advanced."""
        while self._inbox and self._inbox[0][0] <= now:
            self._obey(self._inbox.popleft()[1], now)
        if self._watchdog <= now:
            # Both motors are cut: the car coasts, and the wheels stay where they are.
            self._set_motors((0.0, self._plant.actuators[1]), now, neutral=True)
            self.command, self._watchdog = Drive(0.0, 0.0), math.inf
            self.watchdog_cuts += 1
        if self._next_telemetry <= now:
            self._next_telemetry += _TELEMETRY_PERIOD
            self._report(now)

    def transmit(self, now: float) -> None:
        """Send what has crossed the air by `now`."""
        while self._outbox and self._outbox[0][0] <= now:
            self._socket.send(self._outbox.popleft()[1], self._host)

    def close(self) -> None:
        """Release the sockets."""
        self._socket.close()
        self._second_car.close()

    def _lost(self) -> bool:
        return self._faults.packet_loss > 0 and self._rng.random() < self._faults.packet_loss

    def _queue(self, now: float, datagram: bytes) -> None:
        if not self._lost():
            self._outbox.append((now + self._settings.radio_latency, datagram))

    def _obey(self, command: Drive, now: float) -> None:
        limit = self._settings.steering_limit
        if self._faults.old_firmware:
            limit *= _OLD_STEERING_SHARE
        throttle = min(max(command.throttle, -1.0), 1.0)
        steering = min(max(command.steering, -limit), limit)
        torque, steer = self._plant.car.from_radio(throttle, steering)
        neutral = torque == 0.0 and abs(steer) < _STRAIGHT
        self._set_motors((torque, 0.0 if self._faults.stuck_steering else steer), now, neutral)
        self.command = command
        self.commands += 1
        self._watchdog = now + chronos.WATCHDOG

    def _set_motors(self, setpoint: Setpoint, now: float, neutral: bool) -> None:
        self.setpoint = setpoint
        if setpoint[0] > 0:
            self.braking_since = None
        elif setpoint[0] < 0 and self.braking_since is None:
            self.braking_since = now
        if not neutral:
            self.neutral_since = None
        elif self.neutral_since is None:
            self.neutral_since = now

    def _report(self, now: float) -> None:
        if self._next_ping <= now:
            self._next_ping = now + _PING_PERIOD
            self._queue(now, chronos.encode_ping(not self._faults.old_firmware))
        plant = self._plant
        gyro, wheels = self._sensors.telemetry(
            now, plant.motion, plant.actuators[1], plant.wheel_spin, self._faults
        )
        telemetry = self._telemetry(now, gyro, wheels)
        self._queue(now, telemetry)
        if self._faults.garbage and self._rng.random() < _NUISANCE_SHARE:
            self._queue(now, self._garbage(telemetry))
        if self._faults.second_car and self.commands and self._rng.random() < _NUISANCE_SHARE:
            self._second_car.send(self._telemetry(now, 30.0, wheels), self._host)

    def _garbage(self, telemetry: bytes) -> bytes:
        random = self._rng.bytes(int(self._rng.integers(0, 64)))
        truncated = telemetry[: self._rng.integers(1, len(telemetry) // 2)]
        return (random, truncated, telemetry * 20)[self._rng.integers(3)]

    def _telemetry(self, now: float, yaw_rate: float, wheels: tuple[float, ...]) -> bytes:
        torque, steer = self._plant.actuators
        packet = Packet()
        state = packet.car_state
        state.current_reference.torque_ref = self.command.throttle
        state.current_reference.steer_ref = self.command.steering
        state.drive_motor_input.power = torque
        state.steer_motor_input.power = 0.0
        state.imu_data.linear_acceleration.z = _GRAVITY
        state.imu_data.angular_velocity.z = yaw_rate
        state.steer_data.steer_rad = steer
        state.steer_data.adc_meas = round(_CENTRE_MILLIVOLTS + _MILLIVOLTS_PER_RADIAN * steer)
        if not self._faults.old_firmware:
            for wheel, speed in zip(chronos.WHEELS, wheels, strict=True):
                setattr(state.wheel_speed_data, wheel, speed)
            battery = state.battery_state
            battery.voltage = _LOW_BATTERY if self._faults.low_battery else _FULL_BATTERY
            battery.current = -_IDLE_CURRENT - _MOTOR_CURRENT * abs(torque)
            packet.timestamp = round(system_time(now) * 1e6)
        return bytes(packet.SerializeToString())

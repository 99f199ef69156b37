"""The parameters of a car. The defaults are the 1:28 Chronos car of ETH Zurich's CRS."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...settings import Settings, setting


@dataclass(frozen=True)
class Car(Settings):
    """A single-track car with Pacejka tyres. Names follow CRS's `model.yaml`."""

    m: float = setting(0.181, "Mass", "kg", within=(1e-3, 5e3))
    I: float = setting(5.05e-4, "Yaw inertia", "kg m^2", within=(1e-7, 1e4))  # noqa: E741
    lf: float = setting(0.052, "Centre of mass to front axle", "m", within=(1e-3, 5.0))
    lr: float = setting(0.038, "Centre of mass to rear axle", "m", within=(1e-3, 5.0))
    Bf: float = setting(5.2, "Front tyre stiffness factor", "1/rad", within=(0.1, 100.0))
    Cf: float = setting(1.5, "Front tyre shape factor", within=(0.1, 3.0))
    Df: float = setting(0.65, "Front tyre peak force", "N", within=(1e-3, 1e5))
    Br: float = setting(8.5, "Rear tyre stiffness factor", "1/rad", within=(0.1, 100.0))
    Cr: float = setting(1.45, "Rear tyre shape factor", within=(0.1, 3.0))
    Dr: float = setting(1.0, "Rear tyre peak force", "N", within=(1e-3, 1e5))
    Cm1: float = setting(0.98028992, "Motor force at full torque", "N", within=(1e-3, 1e5))
    Cm2: float = setting(0.01814131, "Loss of motor force with speed", "N s/m", within=(0.0, 1e4))
    Cd0: float = setting(0.08518052, "Rolling resistance", "N", within=(0.0, 1e4))
    Cd1: float = setting(0.01, "Resistance linear in speed", "N s/m", within=(0.0, 1e4))
    Cd2: float = setting(
        0.02750696, "Resistance quadratic in speed", "N s^2/m^2", within=(-1.0, 1e2)
    )
    gamma: float = setting(0.5, "Share of the motor force on the rear axle", within=(0.0, 1.0))
    blend_speed: float = setting(
        0.5, "Speed below which slip angles fade smoothly", "m/s", within=(0.05, 20.0)
    )
    width: float = setting(0.12, "Width of the body", "m", within=(1e-3, 5.0))
    wheel_radius: float = setting(0.0175, "Wheel radius", "m", within=(1e-3, 1.0))
    torque_deadband: float = setting(
        0.0, "Throttle below which the motor gives no force", within=(0.0, 0.9)
    )
    steer_gain: float = setting(1.0, "Wheel angle per unit of steering sent", within=(0.01, 100.0))
    steer_offset: float = setting(0.0, "Wheel angle at zero steering", "rad", within=(-0.5, 0.5))

    def to_radio(self, torque: float, steer: float) -> tuple[float, float]:
        """The throttle and steering to send so that the model's `torque` and `steer` act."""
        throttle = torque + math.copysign(self.torque_deadband, torque) if torque else 0.0
        return throttle, (steer - self.steer_offset) / self.steer_gain

    def from_radio(self, throttle: float, steering: float) -> tuple[float, float]:
        """The model's torque and steer that act when `throttle` and `steering` are sent."""
        torque = math.copysign(max(abs(throttle) - self.torque_deadband, 0.0), throttle)
        return torque, self.steer_gain * steering + self.steer_offset

    @property
    def grip(self) -> tuple[float, float, float]:
        """The largest rates of change of vx, vy and the yaw rate that the tyres can give."""
        linear = (self.Df + self.Dr) / self.m
        return linear, linear, (self.Df * self.lf + self.Dr * self.lr) / self.I

    @property
    def fastest_mode(self) -> float:
        """The largest decay rate of the model in 1/s, which it has at rest."""
        front, rear = self.Bf * self.Cf * self.Df, self.Br * self.Cr * self.Dr
        lateral = (front + rear) / self.m
        yaw = (front * self.lf**2 + rear * self.lr**2) / self.I
        coupling = (front * self.lf - rear * self.lr) ** 2 / (self.m * self.I)
        largest = (lateral + yaw) / 2 + math.sqrt((lateral - yaw) ** 2 / 4 + coupling)
        return largest / self.blend_speed

    def stable_substeps(self, duration: float) -> int:
        """The fewest RK4 steps over `duration` that stay stable at rest."""
        return max(1, math.ceil(duration * self.fastest_mode / _RK4_STABLE_STEP))


_RK4_STABLE_STEP = 2.5  # RK4 diverges beyond 2.785 time constants

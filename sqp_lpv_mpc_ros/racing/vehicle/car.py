"""A car's parameters and equations. The defaults are the 1:28 Chronos of ETH Zurich's CRS."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import casadi as ca

from ...errors import InputError
from ...settings import Settings, setting, unknown_name

Force = Any  # in N: a CasADi expression, or a number
_C = TypeVar("_C", bound="Car")

_PACEJKA_PARAMETERS = (
    *("m", "I", "lf", "lr", "Bf", "Cf", "Df", "Br", "Cr", "Dr"),
    *("Cm1", "Cm2", "Cd0", "Cd1", "Cd2", "gamma", "blend_speed"),
)
_LENGTH_IN_WHEELBASES = 17 / 9  # as the Chronos has
_FRICTION_BLEND = 0.2  # rolling resistance changes sign over this share of the blend speed


@dataclass(frozen=True)
class Car(Settings):
    """A single-track car with Pacejka tyres. Names follow CRS's `model.yaml`.

    It is also the base of every vehicle model. A subclass declares further parameters with
    `setting`, and overrides `derivative` or `axle_forces`, and `grip` if that differs.
    """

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
    length: float = setting(
        0.0, "Length of the body; if not 0, its corners are kept on the track", "m", within=(0, 20)
    )
    steer_lag: float = setting(
        0.0, "Time constant with which the wheels follow the steering", "s", within=(0.0, 1.0)
    )
    torque_lag: float = setting(
        0.0, "Time constant with which the motor follows the throttle", "s", within=(0.0, 1.0)
    )

    def derivative(self, motion: ca.SX, torque: ca.SX, steer: ca.SX) -> ca.SX:
        """The time derivative of (x, y, yaw, vx, vy, yaw_rate), smooth at rest and in reverse.

        Each axle's side force is D sin(C atan(B slip)), and the motor's is (Cm1 - Cm2 |vx|) torque.
        The parameters of `self` are CasADi symbols here, so that their values stay run-time data.
        """
        _, _, yaw, vx, vy, yaw_rate = ca.vertsplit(motion)

        # A stand-in for 1/|vx| that stays finite at rest, where steering then gives no force.
        per_speed = 1 / ca.sqrt(ca.sqrt((vx * vx) ** 2 + (self.blend_speed**2) ** 2))
        front_slip = steer * vx * per_speed - ca.atan((vy + self.lf * yaw_rate) * per_speed)
        rear_slip = ca.atan((self.lr * yaw_rate - vy) * per_speed)
        front_pure = self.Df * ca.sin(self.Cf * ca.atan(self.Bf * front_slip))
        rear_pure = self.Dr * ca.sin(self.Cr * ca.atan(self.Br * rear_slip))

        direction = vx / ca.sqrt(vx * vx + (_FRICTION_BLEND * self.blend_speed) ** 2)
        resistance = direction * (self.Cd0 + self.Cd2 * vx * vx) + self.Cd1 * vx
        drive = (self.Cm1 - self.Cm2 * vx * direction) * torque
        front_drive, front_lateral = self.axle_forces((1 - self.gamma) * drive, front_pure, self.Df)
        rear_drive, rear_lateral = self.axle_forces(self.gamma * drive, rear_pure, self.Dr)
        front_x = front_drive * ca.cos(steer) - front_lateral * ca.sin(steer)
        front_y = front_drive * ca.sin(steer) + front_lateral * ca.cos(steer)
        return ca.vertcat(
            vx * ca.cos(yaw) - vy * ca.sin(yaw),
            vx * ca.sin(yaw) + vy * ca.cos(yaw),
            yaw_rate,
            (rear_drive + front_x - resistance) * (1 / self.m) + vy * yaw_rate,
            (rear_lateral + front_y) * (1 / self.m) - vx * yaw_rate,
            (self.lf * front_y - self.lr * rear_lateral) * (1 / self.I),
        )

    def axle_forces(self, drive: Force, lateral: Force, peak: Force) -> tuple[Force, Force]:
        """An axle's forces along and across its wheels, from each force alone and the axle's D."""
        return drive, lateral

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        """The parameters that `derivative` may read. A subclass may read every real number."""
        if cls is Car:
            return _PACEJKA_PARAMETERS
        real = (name for name, item in cls.declarations().items() if type(item.default) is float)
        return tuple(dict.fromkeys((*_PACEJKA_PARAMETERS, *real)))

    @classmethod
    def with_symbols(cls: type[_C], parameters: ca.SX) -> _C:
        """A car whose `parameter_names` hold the entries of `parameters`, to state equations."""
        car = object.__new__(cls)
        vars(car).update(zip(cls.parameter_names(), ca.vertsplit(parameters), strict=True))
        return car

    def symbols_replaced(self: _C, **symbols: ca.SX) -> _C:
        """Within `derivative`: this car with other expressions for some of its parameters."""
        names = self.parameter_names()
        for name in symbols.keys() - set(names):
            raise InputError(unknown_name("car parameter", name, names))
        return self.with_symbols(ca.vertcat(*(symbols.get(n, getattr(self, n)) for n in names)))

    def to_radio(self, torque: float, steer: float) -> tuple[float, float]:
        """The throttle and steering to send so that the model's `torque` and `steer` act."""
        throttle = torque + math.copysign(self.torque_deadband, torque) if torque else 0.0
        return throttle, (steer - self.steer_offset) / self.steer_gain

    def from_radio(self, throttle: float, steering: float) -> tuple[float, float]:
        """The model's torque and steer that act when `throttle` and `steering` are sent."""
        torque = math.copysign(max(abs(throttle) - self.torque_deadband, 0.0), throttle)
        return torque, self.steer_gain * steering + self.steer_offset

    @property
    def body_length(self) -> float:
        """`length`, or where that is not stated an estimate from the wheelbase, in m."""
        return self.length or _LENGTH_IN_WHEELBASES * (self.lf + self.lr)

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

    @property
    def longest_stable_step(self) -> float:
        """The longest RK4 step in s that stays stable at rest."""
        return _RK4_STABLE_STEP / self.fastest_mode

    def stable_substeps(self, duration: float) -> int:
        """The fewest RK4 steps over `duration` that stay stable at rest."""
        return max(1, math.ceil(duration / self.longest_stable_step))


_RK4_STABLE_STEP = 2.5  # RK4 diverges beyond 2.785 time constants

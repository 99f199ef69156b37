"""What a car can do, in figures that its owner knows well enough to see a wrong unit."""

from __future__ import annotations

import math

from .car import Car


def cornering_grip(car: Car) -> float:
    """The largest steady sideways acceleration in m/s^2. The weaker axle sets it."""
    front, rear = (
        peak * math.sin(min(shape * math.atan(stiffness * math.pi / 2), math.pi / 2))
        for stiffness, shape, peak in ((car.Bf, car.Cf, car.Df), (car.Br, car.Cr, car.Dr))
    )
    return min(front / car.lr, rear / car.lf) * (car.lf + car.lr) / car.m


def top_speed(car: Car, torque: float = 1.0) -> float:
    """The speed v in m/s at which (Cm1 - Cm2 v) torque = Cd0 + Cd1 v + Cd2 v^2, or infinity."""
    surplus, slope = max(car.Cm1 * torque - car.Cd0, 0.0), car.Cm2 * torque + car.Cd1
    discriminant = slope**2 + 4 * car.Cd2 * surplus
    if discriminant < 0 or slope == discriminant == 0:
        return math.inf if surplus else 0.0
    return 2 * surplus / (slope + math.sqrt(discriminant))


def turning_circle(car: Car, steer: float) -> float:
    """The diameter in m of the circle that the centre of mass follows at walking pace."""
    return 2 * math.hypot((car.lf + car.lr) / math.tan(steer), car.lr)


def peak_slips(car: Car) -> tuple[float, float]:
    """The slip angles in rad at which the front and rear tyres give most force, or infinity."""
    front, rear = (
        math.tan(math.pi / 2 / shape) / stiffness if shape > 1 else math.inf
        for stiffness, shape in ((car.Bf, car.Cf), (car.Br, car.Cr))
    )
    return front, rear

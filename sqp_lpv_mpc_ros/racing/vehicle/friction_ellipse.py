"""A vehicle model whose tyres share their grip between driving and cornering."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from ...settings import setting
from .car import Car, Force

_LEAST_SIDE_GRIP = 1e-3  # share that a spinning tyre keeps, so that the root stays smooth


@dataclass(frozen=True)
class FrictionEllipse(Car):
    """The Pacejka car, with each axle's force kept inside (Fx / (e D))^2 + (Fy / D)^2 <= 1.

    With u = drive / (e D), the axle passes on the share s = u / (1 + u^8)^(1/8) of its grip:
    Fx = s e D and Fy = sqrt(1 - s^2) * Pacejka's force, in N. Here e is `ellipse_ratio`.
    """

    ellipse_ratio: float = setting(
        1.0, "A tyre's peak force along the wheel over its peak force across", within=(0.1, 100.0)
    )

    def axle_forces(self, drive: Force, lateral: Force, peak: Force) -> tuple[Force, Force]:
        longest = self.ellipse_ratio * peak
        demand = drive / longest
        used = demand / ca.sqrt(ca.sqrt(ca.sqrt(1 + ((demand**2) ** 2) ** 2)))
        return used * longest, lateral * ca.sqrt(1 - (1 - _LEAST_SIDE_GRIP**2) * used**2)

    @property
    def grip(self) -> tuple[float, float, float]:
        along, across, turning = super().grip
        return self.ellipse_ratio * along, across, turning

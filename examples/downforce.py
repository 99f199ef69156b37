"""Your own vehicle model: a wing presses the tyres down, so the grip grows with the speed.

sqp-lpv-mpc race --car examples/downforce.py:Downforce
"""

from dataclasses import dataclass

import casadi as ca

from sqp_lpv_mpc_ros import Car, setting

GRAVITY = 9.81  # m/s^2


@dataclass(frozen=True)
class Downforce(Car):
    """The Pacejka car, with each tyre's peak force multiplied by 1 + lift * vx^2 / (m g)."""

    lift: float = setting(0.05, "Downforce over the squared speed", "N s^2/m^2", within=(0, 10))

    def derivative(self, motion, torque, steer):
        _x, _y, _yaw, vx, _vy, _yaw_rate = ca.vertsplit(motion)
        load = 1 + self.lift * vx**2 / (self.m * GRAVITY)
        pressed = self.symbols_replaced(Df=load * self.Df, Dr=load * self.Dr)
        return Car.derivative(pressed, motion, torque, steer)

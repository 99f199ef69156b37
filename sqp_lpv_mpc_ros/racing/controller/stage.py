"""The symbols of one stage, from which terms write their expressions."""

from __future__ import annotations

import casadi as ca

from ..vehicle import Input, State, parameter_symbols
from ..vehicle.car import Car

VARIABLES = tuple(name.lower() for name in (*State.__members__, *Input.__members__))
CENTRE_LINE = tuple(f"centre_{name}" for name in ("x", "y", "cos", "sin", "progress", "heading"))


class Stage:
    """A stage's state, input and place on the track as CasADi symbols, in SI units.

    Each stage has its own fixed piece of centre line: a point c, a unit tangent t, a unit normal n
    to the left, and a progress s. For the position p that makes these affine, and their embedding
    exact:

        lateral = n . (p - c)        lag = progress - s - t . (p - c)
    """

    def __init__(self, model: type[Car]) -> None:
        self.state, self.input = ca.SX.sym("x", len(State)), ca.SX.sym("u", len(Input))
        self.x, self.y, self.yaw, self.vx, self.vy, self.yaw_rate, *rest = ca.vertsplit(self.state)
        self.torque, self.steer, self.progress = rest
        self.torque_rate, self.steer_rate, self.progress_rate = ca.vertsplit(self.input)
        self.car_parameters = parameter_symbols(model)
        self.car = model.with_symbols(self.car_parameters)
        self.parameters: dict[str, ca.SX] = {}

        x, y, cos, sin, progress, heading = map(self.parameter, CENTRE_LINE)
        dx, dy = self.x - x, self.y - y
        self.lateral = cos * dy - sin * dx
        self.lag = self.progress - progress - (cos * dx + sin * dy)
        self.heading_error = self.yaw - heading

    def parameter(self, name: str) -> ca.SX:
        """A symbol with a value for each stage, which `Horizon.parameter` holds under `name`."""
        if name not in self.parameters:
            self.parameters[name] = ca.SX.sym(name)
        return self.parameters[name]

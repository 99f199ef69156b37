"""How the filter's state moves: the vehicle model, and what may be wrong with it.

A filter that believes its model pulls the velocities towards that model, and so hides the error
that a GP should learn. This one estimates the error too. Slow factors on grip, motor and inertia
follow a worn car without lag, and fast accelerations take up whatever remains. Where the
poses keep contradicting even that, the noise on the model grows until they no longer do.

Over a step h, with f the vehicle model and Q the density of the process noise:

    d motion / dt = f(motion, set-point, parameters * exp(factors)) + disturbances
    d disturbances / dt = -disturbances / 0.5 s,    d factors / dt = -factors / 60 s
    P <- F (P + Q h / 2) F' + Q h / 2,    F = the Jacobian of the Runge-Kutta step
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...arrays import Array
from ..commands import CommandHistory
from ..vehicle import (
    MOTION_SIZE,
    VELOCITIES,
    State,
    motion_derivative,
    parameter_symbols,
    parameter_vector,
)
from ..vehicle.car import Car

# The state is the car's motion, and then:
POSE = slice(0, 3)
DISTURBANCES = slice(6, 9)  # added to the derivatives of vx, vy and the yaw rate
FACTORS = slice(9, 13)  # logarithms of factors on _SCALED
GYRO_BIAS = 13
WHEEL_SLIP = 14  # the share by which the rear wheels overstate vx
SIZE = 15

_SCALED = ("Df", "Dr", "Cm1", "I")
_LARGEST_FACTOR = math.log(2.0)
_LONGEST_STEP = 0.012  # s
_STABLE_STEP = 2.0  # time constants in one RK4 step
_COMMANDS_EXPIRE = 0.5  # s; after this the model has no input worth believing
_DISTURBANCE_MEMORY = 0.5  # s
_FACTOR_MEMORY = 60.0  # s

Triple = tuple[float, ...]


class Belief(NamedTuple):
    """The state's mean and covariance at `time`. Its arrays are never changed."""

    time: float
    mean: Array
    covariance: Array
    modelled: bool  # False while no commands are known, and accelerations are only extrapolated
    doubt: Triple = (0.0, 0.0, 0.0)  # logarithms of factors on the model's noise, by velocity
    surprise: Triple = (0.0, 0.0, 0.0)  # of the last pose in sigmas: ahead, left and in yaw


def _derivative(
    state: ca.SX, setpoint: ca.SX, parameters: ca.SX, modelled: ca.SX, model: type[Car]
) -> ca.SX:
    car = dict(zip(model.parameter_names(), ca.vertsplit(parameters), strict=True))
    for name, factor in zip(_SCALED, ca.vertsplit(state[FACTORS]), strict=True):
        car[name] = car[name] * ca.exp(factor)
    slope = motion_derivative(
        state[:MOTION_SIZE], setpoint[0], setpoint[1], ca.vertcat(*car.values()), model
    )
    return ca.vertcat(
        slope[POSE],
        modelled * slope[POSE.stop :] + state[DISTURBANCES],
        -state[DISTURBANCES] / _DISTURBANCE_MEMORY,
        -state[FACTORS] / _FACTOR_MEMORY,
        ca.SX(2, 1),
    )


@functools.cache
def _step(with_transition: bool, model: type[Car]) -> ca.Function:
    """One RK4 step under a ramp of set-points, and if asked its Jacobian, row by row."""
    state, parameters = ca.SX.sym("state", SIZE), parameter_symbols(model)
    first, last = ca.SX.sym("first", 2), ca.SX.sym("last", 2)
    step, modelled = ca.SX.sym("step"), ca.SX.sym("modelled")
    k1 = _derivative(state, first, parameters, modelled, model)
    k2 = _derivative(state + step / 2 * k1, (first + last) / 2, parameters, modelled, model)
    k3 = _derivative(state + step / 2 * k2, (first + last) / 2, parameters, modelled, model)
    k4 = _derivative(state + step * k3, last, parameters, modelled, model)
    after = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    outputs = [after, ca.densify(ca.jacobian(after, state).T)] if with_transition else [after]
    inputs = [state, ca.vertcat(first, last, step, modelled), parameters]
    return ca.Function("step", inputs, outputs, {"cse": True})


class Process:
    """Moves beliefs forward in time under the commands known so far."""

    def __init__(self, car: Car, model_noise: float) -> None:
        self.commands = CommandHistory(capacity=256)
        self._blend_speed = car.blend_speed
        self._step_at_rest = _STABLE_STEP / car.fastest_mode
        turn = 1 / (car.lf + car.lr)  # makes a yaw acceleration of a linear one
        self._prior_std = _prior_std(turn)
        self._noise = {known: _noise_densities(turn, model_noise, known) for known in (False, True)}
        self._before, self._after = np.zeros(SIZE), np.zeros(SIZE)
        self._ramp, self._transition = np.zeros(6), np.zeros((SIZE, SIZE))
        self._model, self._parameters = type(car), parameter_vector(car)
        self._buffers = {full: self._bind(full) for full in (False, True)}

    def start(self, time: float, motion: Array, spread: Array, old: Belief | None) -> Belief:
        """A belief around `motion`. What `old` learnt about the car and its sensors is kept."""
        mean = np.zeros(SIZE) if old is None else old.mean.copy()
        mean[:MOTION_SIZE], mean[DISTURBANCES] = motion, 0.0
        variances = np.concatenate((spread, self._prior_std)) ** 2
        belief = Belief(time, mean, np.diag(variances), self._has_commands(time))
        return belief if old is None else belief._replace(doubt=old.doubt)

    def predict(self, belief: Belief, time: float) -> Belief:
        """The belief at a later `time`."""
        if time <= belief.time:
            return belief
        if self._has_commands(time) != belief.modelled:
            belief = self._switched(belief)
        noise = np.exp((0.0, *belief.doubt)).dot(self._noise[belief.modelled])
        mean, covariance = self._integrate(belief, time, noise.reshape(SIZE, SIZE))
        return Belief(time, mean, covariance, *belief[3:])

    def predict_motion(self, belief: Belief, time: float) -> Array:
        """The mean motion at a later `time`, which costs far less than the whole belief."""
        return self._integrate(belief, time, None)[0][:MOTION_SIZE]

    def _bind(self, with_transition: bool) -> tuple[object, ca.Function]:
        step: Any = _step(with_transition, self._model)  # CasADi's stubs get buffers wrong
        buffer, evaluate = step.buffer()
        for index, array in enumerate((self._before, self._ramp, self._parameters)):
            buffer.set_arg(index, array.data)
        buffer.set_res(0, self._after.data)
        if with_transition:
            buffer.set_res(1, self._transition.reshape(-1).data)
        return buffer, evaluate

    def _has_commands(self, time: float) -> bool:
        for command in reversed(self.commands.commands):
            if command.stamp <= time:
                return time - command.stamp < command.duration + _COMMANDS_EXPIRE
        return False

    def _switched(self, belief: Belief) -> Belief:
        """The disturbances mean something else with the model than without, so start them anew."""
        mean, covariance = belief.mean.copy(), belief.covariance.copy()
        mean[DISTURBANCES] = covariance[DISTURBANCES, :] = covariance[:, DISTURBANCES] = 0.0
        covariance[DISTURBANCES, DISTURBANCES] = np.diag(self._prior_std[:3] ** 2)
        return Belief(belief.time, mean, covariance, not belief.modelled)

    def _integrate(self, belief: Belief, end: float, noise: Array | None) -> tuple[Array, Array]:
        """Mean and covariance at `end`. Without `noise` the covariance is left as it was."""
        evaluate = self._buffers[noise is not None][1]
        covariance, transition = belief.covariance, self._transition
        self._after[:] = belief.mean
        for duration, (torque, steer), last in self.commands.ramps(belief.time, end):
            steps = math.ceil(duration / self._longest_step())
            step = duration / steps
            torque_change, steer_change = (last[0] - torque) / steps, (last[1] - steer) / steps
            for _ in range(steps):
                first = torque, steer
                torque, steer = torque + torque_change, steer + steer_change
                self._ramp[:] = (*first, torque, steer, step, belief.modelled)
                self._before[:] = self._after
                evaluate()
                if noise is not None:
                    half = noise * (step / 2)
                    covariance = transition.dot(covariance + half).dot(transition.T) + half
        return self._after.copy(), covariance

    def _longest_step(self) -> float:
        """The tyres' modes slow down with speed, and quicken with the estimated grip."""
        state = self._after.tolist()
        front, rear, _, inertia = state[FACTORS]
        quickening = math.exp(min(max(front, rear) + max(-inertia, 0.0), 2 * _LARGEST_FACTOR))
        slowing = max(1.0, abs(state[State.VX]) / self._blend_speed)
        return min(_LONGEST_STEP, self._step_at_rest * slowing / quickening)


def limit_factors(mean: Array) -> None:
    """Keep a car that is held or carried from teaching the filter an absurd model."""
    factors = mean[FACTORS]
    np.minimum(np.maximum(factors, -_LARGEST_FACTOR), _LARGEST_FACTOR, out=factors)


def _prior_std(turn: float) -> Array:
    """The standard deviations of the states after the motion, before anything is known."""
    return np.array((2.0, 2.0, 4.0 * turn, *(0.15,) * len(_SCALED), 0.2, 0.1))


def _noise_densities(turn: float, model_noise: float, modelled: bool) -> Array:
    """Four flattened matrices: the noise that is fixed, and that of each velocity, which adapts."""
    density = np.zeros(SIZE)
    density[VELOCITIES] = 0.02, 0.02, 0.02 * turn
    density[DISTURBANCES] = (1.0, 1.0, turn) if modelled else (5.0, 5.0, 10.0 * turn)
    density[FACTORS] = 0.05 if modelled else 0.0
    density *= model_noise
    density[POSE], density[GYRO_BIAS], density[WHEEL_SLIP] = (1e-4, 1e-4, 1e-3), 0.003, 0.1
    part = np.zeros(SIZE)
    part[VELOCITIES] = part[DISTURBANCES] = 1, 2, 3
    return np.array([np.diag(density**2 * (part == index)).ravel() for index in range(4)])

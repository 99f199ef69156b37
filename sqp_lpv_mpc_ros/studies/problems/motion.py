"""Textbook problems of vehicles, robots and flight. Units are SI unless stated."""

from __future__ import annotations

import casadi as ca
import numpy as np
import scipy.optimize

from ...mpc import Bounds, Constraints, Cost, GeneralCost, Problem, RungeKutta4
from .case import Case

_GRAVITY = 9.81


def _variable_step(rate: ca.SX, step: ca.SX) -> RungeKutta4:
    """An RK4 step whose length is a variable: time is scaled by it."""
    return RungeKutta4(step * rate, 1.0)


def minimum_time() -> Case:
    """A car with drag goes from rest to rest in the least time. Each step's length is an input."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 2)
    force, step = ca.vertsplit(u)
    problem = Problem(
        state=x,
        input=u,
        dynamics=_variable_step(ca.vertcat(x[1], force - 0.1 * x[1] ** 2), step),
        horizon=30,
        cost=GeneralCost(step),
        state_bounds=Bounds(upper=[np.inf, 2.0]),
        input_bounds=Bounds([-1.0, 0.05], [1.0, 0.3]),
        terminal_constraints=Constraints(x, Bounds([10.0, 0.0], [10.0, 0.0])),
    )
    return Case(problem, [0.0, 0.0])


def hill_climb() -> Case:
    """A car crosses hills. Their slope and the engine's force are splines through tables, in MX."""
    places, speeds = np.linspace(-50.0, 650.0, 15), np.linspace(-10.0, 50.0, 13)
    slope = ca.interpolant("slope", "bspline", [places], 0.08 * np.sin(places / 60.0))
    engine = ca.interpolant("engine", "bspline", [speeds], 3.0 / (1.0 + (speeds / 20.0) ** 2))
    x, throttle = ca.MX.sym("x", 2), ca.MX.sym("throttle")
    acceleration = throttle * engine(x[1]) - _GRAVITY * slope(x[0]) - 5e-4 * x[1] ** 2
    problem = Problem(
        state=x,
        input=throttle,
        dynamics=RungeKutta4(ca.vertcat(x[1], acceleration), 0.8),
        horizon=30,
        cost=Cost(ca.vertcat(x[1], throttle), [0.1, 5.0], [20.0, 0.0]),
        input_bounds=Bounds(0.0, 1.0),
    )
    return Case(problem, [0.0, 10.0])


def unicycle_obstacle() -> Case:
    """A unicycle drives to a goal behind a round obstacle."""
    x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
    outside = Constraints(ca.sumsqr(x[:2] - ca.DM([2.0, 0.15])), Bounds(lower=0.6**2))
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(u[0] * ca.cos(x[2]), u[0] * ca.sin(x[2]), u[1]), 0.2),
        horizon=30,
        cost=Cost(ca.vertcat(x, u), [1.0, 1.0, 0.1, 0.1, 0.1], [4.0, 0.0, 0.0, 0.0, 0.0]),
        terminal_cost=Cost(x, [10.0, 10.0, 1.0], [4.0, 0.0, 0.0]),
        input_bounds=Bounds([-1.0, -1.5], [1.0, 1.5]),
        constraints=outside,
        terminal_constraints=outside,
    )
    return Case(problem, [0.0, 0.0, 0.0])


def thrust_in_a_disc() -> Case:
    """A point mass in the plane, whose thrust has a largest magnitude. Convex."""
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(x[2:], u), 0.2),
        horizon=30,
        cost=Cost(ca.vertcat(x, u), [1.0, 1.0, 0.1, 0.1, 0.01, 0.01]),
        terminal_cost=Cost(x, 10.0),
        constraints=Constraints(ca.sumsqr(u), Bounds(upper=1.0)),
    )
    return Case(problem, [5.0, 3.0, -1.0, 1.5])


def goddard_rocket() -> Case:
    """Goddard's rocket, without dimensions: the greatest height, with the step length a state."""
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    (height, speed, mass, last_step), (thrust, step) = ca.vertsplit(x), ca.vertsplit(u)
    drag = 310.0 * speed**2 * ca.exp(-500.0 * (height - 1))
    rate = ca.vertcat(speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust)
    # All steps but the first must be as long as the one before.
    tied = np.r_[np.inf, np.zeros(39)][:, None]
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(step * rate, step - last_step), 1.0),
        horizon=40,
        cost=Cost(thrust, 0.0),
        terminal_cost=GeneralCost(1 - height, 100.0),
        state_bounds=Bounds([1.0, 0.0, 0.6, -np.inf]),
        input_bounds=Bounds([0.0, 0.001], [3.5, 0.01]),
        constraints=Constraints(step - last_step, Bounds(-tied, tied)),
    )
    return Case(problem, [1.0, 0.0, 1.0, 0.005])


def cart_pole() -> Case:
    """A pendulum on a cart swings up from hanging."""
    x, force = ca.SX.sym("x", 4), ca.SX.sym("force")
    sin, cos, turning = ca.sin(x[1]), ca.cos(x[1]), x[3]
    cart, bob, length = 1.0, 0.1, 0.8
    push = (force + bob * sin * (_GRAVITY * cos - length * turning**2)) / (cart + bob * sin**2)
    weights = [1e3, 1e3, 1e-2, 1e-2]
    problem = Problem(
        state=x,
        input=force,
        dynamics=RungeKutta4(ca.vertcat(x[2:], push, (push * cos + _GRAVITY * sin) / length), 0.05),
        horizon=20,
        cost=Cost(ca.vertcat(x, force), 0.05 * np.r_[weights, 1e-2]),
        terminal_cost=Cost(x, weights),
        input_bounds=Bounds(-80.0, 80.0),
    )
    return Case(problem, [0.0, np.pi, 0.0, 0.0])


def parking() -> Case:
    """A kinematic bicycle reverses into a bay, and must end at rest there."""
    x, u = ca.SX.sym("x", 5), ca.SX.sym("u", 2)
    _, _, heading, speed, steer = ca.vertsplit(x)
    rate = ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(steer) / 2.7)
    limits = np.array([np.inf, np.inf, np.inf, 2.0, 0.6])
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(rate, u), 0.25),
        horizon=40,
        cost=Cost(u, 1.0),
        state_bounds=Bounds(-limits, limits),
        input_bounds=Bounds([-1.0, -0.5], [1.0, 0.5]),
        terminal_constraints=Constraints(x[:4], Bounds(0.0, 0.0)),
    )
    return Case(problem, [7.0, 2.0, 0.0, 0.0, 0.0])


def planar_quadrotor() -> Case:
    """A quadrotor in a vertical plane flies to a point 3 m away, and tilts by at most 0.6 rad."""
    x, thrusts = ca.SX.sym("x", 6), ca.SX.sym("thrusts", 2)
    mass, arm, inertia = 0.486, 0.25, 0.00383
    lift, spin = ca.sum1(thrusts) / mass, arm * (thrusts[0] - thrusts[1]) / inertia
    rate = ca.vertcat(x[3:], -lift * ca.sin(x[2]), lift * ca.cos(x[2]) - _GRAVITY, spin)
    weights, tilt = [10.0, 10.0, 1.0, 1.0, 1.0, 0.1], np.r_[np.inf, np.inf, 0.6, [np.inf] * 3]
    problem = Problem(
        state=x,
        input=thrusts,
        dynamics=RungeKutta4(rate, 0.05),
        horizon=40,
        cost=Cost(ca.vertcat(x, thrusts - mass * _GRAVITY / 2), [*weights, 1.0, 1.0]),
        terminal_cost=Cost(x, 10 * np.array(weights)),
        state_bounds=Bounds(-tilt, tilt),
        input_bounds=Bounds(0.0, 5.0),
    )
    return Case(problem, [3.0, -1.0, 0.0, 0.0, 0.0, 0.0])


def _attitude_rate(quaternion: ca.SX, spin: ca.SX, torque: ca.SX, inertia: ca.DM) -> ca.SX:
    """The rates of a rigid body's quaternion, scalar first, and of its angular velocity."""
    scalar, vector = quaternion[0], quaternion[1:]
    turning = ca.vertcat(-ca.dot(vector, spin), scalar * spin + ca.cross(vector, spin)) / 2
    return ca.vertcat(turning, (torque - ca.cross(spin, inertia * spin)) / inertia)


def satellite() -> Case:
    """A tumbling satellite is turned through 120 degrees and brought to rest."""
    x, torque = ca.SX.sym("x", 7), ca.SX.sym("torque", 3)
    problem = Problem(
        state=x,
        input=torque,
        dynamics=RungeKutta4(_attitude_rate(x[:4], x[4:], torque, ca.DM([8.6, 8.5, 11.4])), 0.5),
        horizon=40,
        cost=Cost(ca.vertcat(x[1:], torque), 1.0),
        terminal_cost=Cost(x[1:], 50.0),
        input_bounds=Bounds(-0.4, 0.4),
    )
    return Case(problem, [0.5, 0.5, 0.5, 0.5, 0.1, -0.1, 0.05])


def quadrotor() -> Case:
    """A quadrotor with a quaternion and four rotor thrusts flies to the origin."""
    x, thrusts = ca.SX.sym("x", 13), ca.SX.sym("thrusts", 4)
    w, i, j, k = ca.vertsplit(x[6:10])
    up = ca.vertcat(2 * (i * k + w * j), 2 * (j * k - w * i), 1 - 2 * (i**2 + j**2))
    mixer = ca.DM([[0, 0.175, 0, -0.175], [-0.175, 0, 0.175, 0], [0.0245, -0.0245] * 2])
    rate = ca.vertcat(
        x[3:6],
        up * ca.sum1(thrusts) / 0.5 - ca.DM([0, 0, _GRAVITY]),
        _attitude_rate(x[6:10], x[10:], mixer @ thrusts, ca.DM([0.0023, 0.0023, 0.004])),
    )
    errors, weights = ca.vertcat(x[:6], x[7:]), np.repeat([10.0, 1.0, 5.0, 0.1], 3)
    problem = Problem(
        state=x,
        input=thrusts,
        dynamics=RungeKutta4(rate, 0.05),
        horizon=30,
        cost=Cost(ca.vertcat(errors, thrusts - 0.5 * _GRAVITY / 4), [*weights, *np.ones(4)]),
        terminal_cost=Cost(errors, 10 * weights),
        input_bounds=Bounds(0.0, 3.0),
    )
    return Case(problem, [1.5, -1.0, -1.0, 0, 0, 0, 1.0, *np.zeros(6)])


def hanging_chain() -> Case:
    """Three balls hang on springs from the origin. The chain's free end is moved to calm them."""
    x, u = ca.SX.sym("x", 21), ca.SX.sym("u", 3)
    places = ca.horzcat(ca.SX(3, 1), ca.reshape(x[:12], 3, 4))
    links = ca.horzsplit(places[:, 1:] - places[:, :-1])
    pulls = [1.0 * (1 - 0.033 / ca.norm_2(link)) * link for link in links]
    forces = ca.vertcat(*(pulls[n + 1] - pulls[n] for n in range(3)))
    accelerations = forces / 0.033 - ca.repmat(ca.DM([0, 0, _GRAVITY]), 3)
    balance = ca.Function("balance", [x], [accelerations])

    def at_rest(end: list[float]) -> np.ndarray:
        def imbalance(balls: np.ndarray) -> np.ndarray:
            return balance(np.r_[balls, end, np.zeros(9)]).full().ravel()

        balls = scipy.optimize.fsolve(imbalance, np.outer([0.25, 0.5, 0.75], end).ravel())
        return np.r_[balls, end, np.zeros(9)]

    goal, weights = at_rest([0.8, 0.0, 0.0]), np.r_[np.ones(9), np.full(3, 25.0), np.ones(9)]
    wall = np.full(21, -np.inf)
    wall[1:12:3] = -0.01
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(x[12:], u, accelerations), 0.1),
        horizon=40,
        cost=Cost(ca.vertcat(x - goal, u), np.r_[weights, np.full(3, 0.1)]),
        terminal_cost=Cost(x - goal, weights),
        state_bounds=Bounds(wall),
        input_bounds=Bounds(-1.0, 1.0),
    )
    return Case(problem, at_rest([0.4, 0.6, 0.3]))

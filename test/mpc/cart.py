"""A small problem that uses every part of `Problem`, and independent truths to judge it by."""

import dataclasses
import functools

import casadi as ca
import numpy as np

from sqp_lpv_mpc_ros.mpc import Bounds, Constraints, Cost, Problem, RungeKutta4, Solver, Sqp

HORIZON = 11  # no multiple of any vector's width
START = np.array([-1.0, 0.25, 0.1, 0.6])
REFERENCE = [2.5, -2.0, 0.0, 0.0, 0.0, 0.0]
DRAG = np.array([0.3])
WIND = np.linspace(0.0, 0.2, HORIZON + 1)[:, None]


@functools.cache
def cart():
    """A unicycle that passes a round obstacle and must end inside a disc."""
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    drag, wind = ca.SX.sym("drag"), ca.SX.sym("wind")
    east, north, heading, speed = ca.vertsplit(x)
    derivative = ca.vertcat(
        speed * ca.cos(heading) + wind, speed * ca.sin(heading), u[0], u[1] - drag * speed**2
    )
    weights = np.diag([1.0, 1.0, 0.5, 0.5, 1.0, 1.0])
    weights[0, 1] = weights[1, 0] = 0.2
    return Problem(
        state=x,
        input=u,
        parameters=drag,
        stage_parameters=wind,
        dynamics=RungeKutta4(derivative, 0.1, substeps=2),
        horizon=HORIZON,
        cost=Cost(ca.vertcat(east, north, ca.sin(heading), speed, u), weights, REFERENCE),
        terminal_cost=Cost(ca.vertcat(east + 0.1 * east**3, ca.tanh(north)), [3.0, 2.0], [0.5, 0]),
        state_bounds=Bounds(upper=[np.inf, np.inf, np.inf, 0.72]),
        input_bounds=Bounds([-1.0, -0.5], [1.0, 0.5]),
        constraints=Constraints(
            ca.vertcat(2.0**2 - (east + 0.55) ** 2 - (north + 1.736) ** 2, speed * u[0]),
            Bounds([-np.inf, -0.15], [0.0, 0.15]),
        ),
        terminal_constraints=Constraints((east + 2.24) ** 2 + (north - 0.3) ** 2 - 2.1**2),
    )


def make_solver(method=Sqp(), problem=None):  # noqa: B008 (frozen)
    solver = Solver(problem or cart(), method)
    solver.data.parameters, solver.data.stage_parameters = DRAG, WIND
    return solver


def scalar_function(problem, expression):
    """CasADi's own evaluation of an expression: (point, drag, wind) to its value."""
    point = ca.vertcat(problem.state, problem.input)
    return ca.Function("f", [point, problem.parameters, problem.stage_parameters], [expression])


def next_state(problem):
    """The discrete dynamics as an expression, by a textbook RK4."""
    slope = functools.partial(ca.substitute, problem.dynamics.derivative, problem.state)
    step, x = problem.dynamics.step / problem.dynamics.substeps, problem.state
    for _ in range(problem.dynamics.substeps):
        k1 = slope(x)
        k2 = slope(x + step / 2 * k1)
        k3 = slope(x + step / 2 * k2)
        x = x + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + step * k3))
    return x


def roll_out(problem, start, inputs):
    step, states = scalar_function(problem, next_state(problem)), [start]
    for applied, wind in zip(inputs, WIND, strict=False):
        states.append(step(np.r_[states[-1], applied], DRAG, wind).full().ravel())
    return np.array(states)


def ipopt(problem, start, guess):
    """The states, inputs and cost of the local optimum that IPOPT reaches from `guess`."""
    opti = ca.Opti()
    last = problem.horizon
    states, inputs = opti.variable(len(start), last + 1), opti.variable(2, last)
    step = scalar_function(problem, next_state(problem))
    opti.subject_to(states[:, 0] == start)
    total = 0
    for i in range(last + 1):
        at = (ca.vertcat(states[:, i], inputs[:, min(i, last - 1)]), DRAG, WIND[i])
        cost = problem.cost if i < last else problem.terminal_cost
        error = scalar_function(problem, cost.outputs)(*at) - ca.DM(cost.reference)
        weights = np.diag(cost.weights) if np.ndim(cost.weights) == 1 else cost.weights
        total += ca.bilin(weights, error, error)
        limits = problem.constraints if i < last else problem.terminal_constraints
        total += _bound(opti, scalar_function(problem, limits.expression)(*at), limits.bounds)
        if i > 0:
            total += _bound(opti, states[:, i], problem.state_bounds)
        if i < last:
            total += _bound(opti, inputs[:, i], problem.input_bounds)
            opti.subject_to(states[:, i + 1] == step(*at))
    opti.minimize(total)
    opti.set_initial(states, guess.states.T)
    opti.set_initial(inputs, guess.inputs.T)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0.0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    solution = opti.solve()
    return solution.value(states).T, solution.value(inputs).T, solution.value(total)


def _bound(opti, values, bounds):
    """Impose the bounds, and return what their slacks cost."""
    cost = 0
    columns = (np.broadcast_to(column, values.numel()) for column in dataclasses.astuple(bounds))
    for value, lower, upper, linear, quadratic in zip(ca.vertsplit(values), *columns, strict=True):
        for sign, limit in ((-1, lower), (1, upper)):
            if np.isfinite(limit):
                slack = opti.variable() if linear or quadratic else 0
                opti.subject_to(sign * (value - limit) <= slack)
                if linear or quadratic:
                    opti.subject_to(slack >= 0)
                    cost += linear * slack + quadratic * slack**2
    return cost

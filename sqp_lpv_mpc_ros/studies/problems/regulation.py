"""Textbook problems of regulation and of process control. Units are SI unless stated."""

from __future__ import annotations

import casadi as ca
import numpy as np
import scipy.linalg

from ...mpc import Bounds, Constraints, Cost, GeneralCost, Problem, RungeKutta4
from .case import Case


def terminal_ellipsoid() -> Case:
    """Linear MPC of a double integrator that must end in a level set of its LQR cost. Convex."""
    a, b = np.array([[1.0, 0.2], [0.0, 1.0]]), np.array([[0.02], [0.2]])
    cost_to_go = scipy.linalg.solve_discrete_are(a, b, np.eye(2), np.eye(1))
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    problem = Problem(
        state=x,
        input=u,
        dynamics=ca.DM(a) @ x + ca.DM(b) @ u,
        horizon=20,
        cost=Cost(ca.vertcat(x, u), 1.0),
        terminal_cost=Cost(x, cost_to_go),
        input_bounds=Bounds(-1.0, 1.0),
        terminal_constraints=Constraints(ca.bilin(cost_to_go, x, x), Bounds(upper=0.05)),
    )
    return Case(problem, [3.5, 0.0])


def chen_allgoewer() -> Case:
    """Chen and Allgöwer's unstable bilinear system, with its terminal cost and terminal region."""
    x, u, mu = ca.SX.sym("x", 2), ca.SX.sym("u"), 0.5
    rate = ca.vertcat(x[1] + u * (mu + (1 - mu) * x[0]), x[0] + u * (mu - 4 * (1 - mu) * x[1]))
    terminal = np.array([[16.5926, 11.5926], [11.5926, 16.5926]])
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(rate, 0.1),
        horizon=15,
        cost=Cost(ca.vertcat(x, u), [0.05, 0.05, 0.1]),
        terminal_cost=Cost(x, terminal),
        input_bounds=Bounds(-2.0, 2.0),
        terminal_constraints=Constraints(ca.bilin(terminal, x, x), Bounds(upper=0.7)),
    )
    return Case(problem, [-0.683, -0.864])


def van_der_pol() -> Case:
    """The Van der Pol oscillator, with a bound on its velocity."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0]), 0.25),
        horizon=40,
        cost=Cost(ca.vertcat(x, u), 0.25),
        state_bounds=Bounds([-0.25, -np.inf]),
        input_bounds=Bounds(-1.0, 1.0),
    )
    return Case(problem, [0.0, 1.0])


def rayleigh() -> Case:
    """Rayleigh's tunnel-diode oscillator, with a constraint that mixes state and input."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    rate = ca.vertcat(x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u)
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(rate, 0.1),
        horizon=45,
        cost=Cost(ca.vertcat(x[0], u), 0.1),
        constraints=Constraints(u + x[0] / 6),
    )
    return Case(problem, [-5.0, -5.0])


def fishing() -> Case:
    """Lotka-Volterra fishing, relaxed: the input is not in the cost, and has a singular arc."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    rate = ca.vertcat(x[0] * (1 - x[1] - 0.4 * u), x[1] * (x[0] - 1 - 0.2 * u))
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(rate, 0.2),
        horizon=60,
        cost=Cost(x, 0.2, 1.0),
        input_bounds=Bounds(0.0, 1.0),
    )
    return Case(problem, [0.5, 0.7])


def catalyst_mixing() -> Case:
    """Two catalysts are mixed along a tubular reactor, for the most product. The cost is linear."""
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
    exchange = u * (10 * x[1] - x[0])
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(ca.vertcat(exchange, -exchange - (1 - u) * x[1]), 0.025),
        horizon=40,
        cost=Cost(u, 0.0),
        terminal_cost=GeneralCost(x[0] + x[1] - 1),
        input_bounds=Bounds(0.0, 1.0),
    )
    return Case(problem, [1.0, 0.0])


def stirred_tank() -> Case:
    """The van de Vusse reaction in Klatt and Engell's cooled tank, in mol/l, °C, kJ and hours."""
    x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)
    (feed, product, inside, jacket), (flow, cooling) = ca.vertsplit(x), ca.vertsplit(u)
    k1 = 1.287e12 * ca.exp(-9758.3 / (inside + 273.15))
    k3 = 9.043e9 * ca.exp(-8560.0 / (inside + 273.15))
    capacity, transfer = 0.9342 * 3.01, 4032.0 * 0.215 * (jacket - inside)
    heat = -4.2 * k1 * feed + 11.0 * k1 * product + 41.85 * k3 * feed**2
    rate = ca.vertcat(
        flow * (5.1 - feed) - k1 * feed - k3 * feed**2,
        -flow * product + k1 * (feed - product),
        flow * (104.9 - inside) + (heat + transfer / 10.0) / capacity,
        (cooling - transfer) / 10.0,
    )
    steady = [2.1402, 1.0903, 114.19, 112.91, 14.19, -1113.5]
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(rate, 20 / 3600, 2),
        horizon=50,
        cost=Cost(ca.vertcat(x, u), [0.2, 1.0, 0.5, 0.2, 0.5, 5e-7], steady),
        input_bounds=Bounds([3.0, -9000.0], [35.0, 0.0]),
    )
    return Case(problem, [1.0, 0.5, 100.0, 100.0])


def quadruple_tank() -> Case:
    """Johansson's four tanks in their non-minimum-phase setting, in cm and V."""
    level, volts = ca.SX.sym("level", 4), ca.SX.sym("volts", 2)
    out = ca.DM([0.071, 0.057, 0.071, 0.057]) * ca.sqrt(2 * 981 * level)
    first, second = 3.14 * volts[0], 3.29 * volts[1]
    into = ca.vertcat(out[2] + 0.43 * first, out[3] + 0.34 * second, 0.66 * second, 0.57 * first)
    problem = Problem(
        state=level,
        input=volts,
        dynamics=RungeKutta4((into - out) / ca.DM([28, 32, 28, 32]), 5.0),
        horizon=40,
        cost=Cost(ca.vertcat(level[:2], volts), [1.0, 1.0, 0.1, 0.1], [12.6, 13.0, 3.15, 3.15]),
        state_bounds=Bounds(1.0, 20.0),
        input_bounds=Bounds(0.0, 10.0),
    )
    return Case(problem, [6.0, 16.0, 3.0, 8.0])


def fed_batch() -> Case:
    """A fed-batch fermenter with substrate inhibition, in g, l and hours. The cost is economic:
    the feed's price less the worth of the final product.
    """
    x, feed = ca.SX.sym("x", 4), ca.SX.sym("feed")
    cells, substrate, product, volume = ca.vertsplit(x)
    growth = 0.2 * substrate / (1.0 + substrate + substrate**2 / 20.0) * cells
    dilution = feed / volume
    rate = ca.vertcat(
        growth - dilution * cells,
        dilution * (50.0 - substrate) - growth / 0.5,
        0.2 * growth - dilution * product,
        feed,
    )
    problem = Problem(
        state=x,
        input=feed,
        dynamics=RungeKutta4(rate, 0.5, 3),
        horizon=40,
        cost=GeneralCost(feed, 0.5),
        terminal_cost=GeneralCost(-product * volume),
        state_bounds=Bounds(0.0, [np.inf, np.inf, np.inf, 2.0]),
        input_bounds=Bounds(0.0, 0.2),
    )
    return Case(problem, [1.0, 10.0, 0.0, 1.0])


def secreted_protein() -> Case:
    """Park and Ramirez's fed-batch reactor: the most secreted protein in 15 hours."""
    x, feed = ca.SX.sym("x", 5), ca.SX.sym("feed")
    secreted, protein, cells, glucose, volume = ca.vertsplit(x)
    growth = 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5))
    expression = glucose * ca.exp(-5 * glucose) / (0.1 + glucose)
    secretion, dilution = 4.75 * growth / (0.12 + growth), feed / volume
    rate = ca.vertcat(
        secretion * (protein - secreted) - dilution * secreted,
        expression * cells - dilution * protein,
        (growth - dilution) * cells,
        -7.3 * growth * cells + dilution * (20 - glucose),
        feed,
    )
    problem = Problem(
        state=x,
        input=feed,
        dynamics=RungeKutta4(rate, 0.5, 6),
        horizon=30,
        cost=Cost(feed, 0.0),
        terminal_cost=GeneralCost(-secreted * volume),
        state_bounds=Bounds(0.0),
        input_bounds=Bounds(0.0, 2.0),
    )
    return Case(problem, [0.0, 0.0, 1.0, 5.0, 1.0], 0.5)


def oscillating_masses() -> Case:
    """Six masses between springs, with three actuators that pull pairs together. A QP."""
    x, u = ca.SX.sym("x", 12), ca.SX.sym("u", 3)
    springs = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6)
    forces = ca.vertcat(u[0], -u[0], u[1], u[2], -u[1], -u[2])
    rate = ca.vertcat(x[6:], ca.sparsify(ca.DM(springs)) @ x[:6] + forces)
    problem = Problem(
        state=x,
        input=u,
        dynamics=RungeKutta4(rate, 0.5),
        horizon=30,
        cost=Cost(ca.vertcat(x, u), 1.0),
        terminal_cost=Cost(x, 1.0),
        state_bounds=Bounds(-4.0, 4.0),
        input_bounds=Bounds(-0.5, 0.5),
    )
    return Case(problem, [2.0, -1.0, 1.5, 0.0, -2.0, 1.0, *np.zeros(6)])

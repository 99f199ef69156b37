"""The cart-pendulum problem of the paper's Section IV-A, and IPOPT's solution of it."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ... import mpc
from ...arrays import Array
from ...errors import RunError

# The paper gives none of these: a point mass on a massless rod, without friction.
CART_MASS, BOB_MASS, LENGTH, GRAVITY = 0.5, 0.2, 0.3, 9.81

STEP, HORIZON = 0.01, 20
HANGING = np.array([0.0, 0.0, -np.pi, 0.0])
STATE_LIMITS, FORCE_LIMIT = np.array([5.0, 5.0, 2 * np.pi, 10.0]), 4.0
STATE_WEIGHTS, FORCE_WEIGHT = np.array([100.0, 1.0, 100.0, 1.0]), 10.0


class Pendulum(NamedTuple):
    """The masses in kg, and the rod's length in m."""

    cart_mass: float
    bob_mass: float
    length: float


OURS = Pendulum(CART_MASS, BOB_MASS, LENGTH)


def _derivative(state: ca.SX, force: ca.SX, pendulum: Pendulum) -> ca.SX:
    cart_mass, bob_mass, length = pendulum
    _, speed, angle, rate = ca.vertsplit(state)
    sin, cos = ca.sin(angle), ca.cos(angle)
    swing = bob_mass * sin * (length * rate**2 - GRAVITY * cos)
    acceleration = (force + swing) / (cart_mass + bob_mass * sin**2)
    return ca.vertcat(speed, acceleration, rate, (GRAVITY * sin - acceleration * cos) / length)


@functools.cache
def problem(pendulum: Pendulum = OURS) -> mpc.Problem:
    """The paper states no terminal weight, so the last state is weighted like the others."""
    state, force = ca.SX.sym("state", 4), ca.SX.sym("force")
    return mpc.Problem(
        state=state,
        input=force,
        dynamics=mpc.RungeKutta4(_derivative(state, force, pendulum), STEP),
        horizon=HORIZON,
        cost=mpc.Cost(ca.vertcat(state, force), [*STATE_WEIGHTS, FORCE_WEIGHT]),
        terminal_cost=mpc.Cost(state, STATE_WEIGHTS),
        state_bounds=mpc.Bounds(-STATE_LIMITS, STATE_LIMITS),
        input_bounds=mpc.Bounds(-FORCE_LIMIT, FORCE_LIMIT),
    )


@functools.cache
def _plant(pendulum: Pendulum = OURS) -> ca.Function:
    state, force = ca.SX.sym("state", 4), ca.SX.sym("force")
    derivative = ca.Function("derivative", [state, force], [_derivative(state, force, pendulum)])
    step = ca.simpleRK(derivative, 1, 4)(state, force, STEP)
    return ca.Function("plant", [state, force], [step])


def advance(state: Array, force: Array, pendulum: Pendulum = OURS) -> Array:
    """One step by CasADi's own RK4, which shares no code with the solver."""
    return np.array(_plant(pendulum)(state, force)).ravel()


def infeasibility(plan: mpc.Result) -> float:
    """The most by which a plan breaks the nonlinear dynamics or a bound."""
    defects = np.array(_plant()(plan.states[:-1].T, plan.inputs.T)).T - plan.states[1:]
    excess = abs(plan.states[1:]) - STATE_LIMITS, abs(plan.inputs) - FORCE_LIMIT
    return float(max(abs(defects).max(), excess[0].max(), excess[1].max()))


@functools.cache
def _ipopt() -> ca.Function:
    states, forces = ca.SX.sym("states", 4, HORIZON + 1), ca.SX.sym("forces", 1, HORIZON)
    programme = {
        "x": ca.veccat(states, forces),
        "f": ca.dot(ca.SX(STATE_WEIGHTS), ca.sum2(states**2)) + FORCE_WEIGHT * ca.sumsqr(forces),
        "g": ca.vec(_plant()(states[:, :-1], forces) - states[:, 1:]),
    }
    ipopt: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
    return ca.nlpsol("pendulum", "ipopt", programme, {"ipopt": ipopt, "print_time": False})


def optimal_cost(plan: mpc.Result) -> float:
    """The cost of the local optimum that IPOPT reaches from `plan`."""
    upper = np.r_[np.tile(STATE_LIMITS, HORIZON + 1), np.full(HORIZON, FORCE_LIMIT)]
    lower = -upper
    lower[:4] = upper[:4] = plan.states[0]
    guess = np.r_[plan.states.ravel(), plan.inputs.ravel()]
    solution = _ipopt()(x0=guess, lbx=lower, ubx=upper, lbg=0.0, ubg=0.0)
    if not _ipopt().stats()["success"]:
        raise RunError(f"IPOPT failed on the pendulum: {_ipopt().stats()['return_status']}")
    return float(solution["f"])

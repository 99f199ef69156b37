"""The pendulum's physics, and the judges of the study."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros import mpc
from sqp_lpv_mpc_ros.studies.paper import cart_pendulum as model


def energy_and_momentum(state):
    _, speed, angle, rate = state
    bob = speed + model.LENGTH * rate * np.cos(angle), -model.LENGTH * rate * np.sin(angle)
    kinetic = (model.CART_MASS * speed**2 + model.BOB_MASS * np.dot(bob, bob)) / 2
    potential = model.BOB_MASS * model.GRAVITY * model.LENGTH * np.cos(angle)
    return np.array([kinetic + potential, model.CART_MASS * speed + model.BOB_MASS * bob[0]])


def test_a_force_adds_its_work_and_its_impulse():
    state = start = np.array([0.0, 0.3, 1.0, -2.0])
    for _ in range(100):
        state = model.advance(state, [0.5])
    gained = energy_and_momentum(state) - energy_and_momentum(start)
    assert gained == pytest.approx([0.5 * state[0], 0.5 * 100 * model.STEP], abs=1e-4)


def test_a_spoilt_plan_is_seen_to_be_infeasible_and_ipopt_mends_it():
    plan = mpc.Solver(model.problem()).solve(model.HANGING)
    assert model.infeasibility(plan) < 1e-9
    plan.states[-1, 0] += 0.1
    assert model.infeasibility(plan) == pytest.approx(0.1)
    assert model.optimal_cost(plan) == pytest.approx(plan.cost, rel=1e-10)

"""The model is evaluated once a tick, and what is remembered never changes a result."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from mpc.cart import HORIZON, START, cart, make_solver

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import GaussLegendre, Lpv, Solver, Sqp

METHODS = pytest.mark.parametrize("method", [Sqp(), Lpv(quadrature=GaussLegendre(12, 1e-7))])


def prepared_afresh(solver):
    fresh = make_solver(solver.method, solver.problem)
    fresh.data.parameters = solver.data.parameters
    fresh.data.stage_parameters = solver.data.stage_parameters
    fresh.points[:], fresh.last_input[:] = solver.points, solver.last_input
    fresh.prepare()
    return fresh.linearisation.qp


@METHODS
def test_a_tick_evaluates_only_the_new_last_stage(method):
    problem = cart()
    calm = ca.substitute(problem.dynamics.derivative, problem.stage_parameters, 0)
    dynamics = dataclasses.replace(problem.dynamics, derivative=calm)
    solver = make_solver(method, dataclasses.replace(problem, dynamics=dynamics))
    solver.step(START)
    solver.shift()
    solver.data.stage_parameters += 1.0  # which these dynamics do not read
    solver.prepare()
    assert solver.linearisation.dynamics.points_evaluated == 1


@METHODS
@pytest.mark.parametrize(
    ("change", "evaluated"),
    [("nothing", 0), ("a point", 1), ("a stage parameter", 1), ("a parameter", HORIZON)],
)
def test_the_qp_has_the_bits_of_a_fresh_solvers(method, change, evaluated):
    solver = make_solver(method)
    solver.step(START)
    solver.points[4, 2] += change == "a point"
    solver.data.stage_parameters[7] += change == "a stage parameter"
    solver.data.parameters[0] += change == "a parameter"
    solver.prepare()
    assert solver.linearisation.dynamics.points_evaluated == evaluated
    qp, truth = solver.linearisation.qp, prepared_afresh(solver)
    for name in ("dynamics", "defects", "hessians", "gradients", "constraint_jacobians", "upper"):
        np.testing.assert_array_equal(getattr(qp, name), getattr(truth, name))


@pytest.mark.parametrize(
    ("name", "index"),
    [("weights", (3, 1, 1)), ("slack_linear", (2, 7)), ("slack_quadratic", (0, 0)), ("damping", 5)],
)
def test_a_negative_weight_written_in_place_is_refused_by_the_next_tick(name, index):
    solver = make_solver()
    getattr(solver.data, name)[index] = -1.0
    with pytest.raises(InputError, match=name):
        solver.prepare(START)


@pytest.mark.parametrize("backend", ["riccati", "hpipm"])
def test_a_huge_bound_written_in_place_is_no_bound(backend):
    plain, huge = (Solver(cart(), backend=backend) for _ in range(2))
    huge.data.lower[np.isinf(huge.data.lower)] = -1e15
    huge.data.upper[np.isinf(huge.data.upper)] = 1e15
    np.testing.assert_array_equal(huge.step(START).inputs, plain.step(START).inputs)

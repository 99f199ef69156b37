"""Every back end takes the same step, and fails in the same way."""

import dataclasses
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpc.cart import DRAG, START, WIND, cart, ipopt
from peer_libraries import each_backend

from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    ChanceConstraints,
    Constraints,
    Cost,
    Lpv,
    Problem,
    Residual,
    Solver,
    Sqp,
    Status,
)

pytestmark = each_backend
SPEED = 3


class Ripple:
    """A residual model with a variance."""

    def value_and_jacobian(self, y):
        self.current_variance = 1e-5 * (1 + y[:, [SPEED]] ** 2)
        jacobians = np.zeros((1, *y.shape))
        jacobians[0, :, 0] = 0.03 * np.cos(3 * y[:, 0])
        return 0.01 * np.sin(3 * y[:, :1]), jacobians


def mixed_cart():
    """The cart with a hard and a soft row of each kind."""
    problem = cart()
    soft = {"slack_linear": [0.0, 0.3], "slack_quadratic": [0.0, 2.0]}
    return dataclasses.replace(
        problem,
        state_bounds=Bounds([-np.inf, 0.2, -np.inf, -1], [*[np.inf] * 3, 0.72], 0, [0, 5.0, 0, 0]),
        input_bounds=Bounds([-1.0, -0.2], [1.0, 0.2], **soft),
        constraints=Constraints(
            problem.constraints.expression, Bounds([-np.inf, -0.02], [0.0, 0.02], **soft)
        ),
    )


def pair(backend, method=Sqp()):  # noqa: B008 (frozen)
    problem = mixed_cart()
    solvers = [Solver(problem, method, backend=name) for name in (backend, "hpipm")]
    for solver in solvers:
        solver.data.parameters, solver.data.stage_parameters = DRAG, WIND
    return solvers


def assert_same_step(solvers, state):
    results = [solver.step(state) for solver in solvers]
    assert [result.status for result in results] == [Status.SOLVED] * 2
    assert results[0].qp_iterations > 0
    for name, tolerance in (("points", 1e-5), ("costates", 1e-4), ("multipliers", 1e-4)):
        np.testing.assert_allclose(*(getattr(s, name) for s in solvers), atol=tolerance, rtol=1e-4)


def test_converges_to_the_optimum_of_ipopt(backend):
    solver, _ = pair(backend)
    result = solver.solve(START, tolerance=1e-7)
    states, inputs, cost = ipopt(solver.problem, START, result)
    assert result.status is Status.SOLVED
    np.testing.assert_allclose(result.states, states, atol=1e-5)
    np.testing.assert_allclose(result.inputs, inputs, atol=1e-5)
    assert result.cost == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("learned", [False, True], ids=["nominal", "gp"])
@pytest.mark.parametrize("method", [Sqp(), Lpv()], ids=["sqp", "lpv"])
def test_all_four_algorithms_step_as_with_hpipm(backend, method, learned):
    solvers = pair(backend, method)
    for solver in solvers if learned else ():
        solver.residual = Residual(Ripple(), np.eye(4)[:, [SPEED]])
        solver.chance_constraints = ChanceConstraints(solver.problem)
    state = START
    for _ in range(4):
        assert_same_step(solvers, state)
        state = solvers[1].states[1] + 0.002
        for solver in solvers:
            solver.shift()
    assert solvers[0].backoff.any() == learned


def test_numbers_changed_between_steps_reach_the_solver(backend):
    solvers = pair(backend)

    @settings(max_examples=15)
    @given(st.floats(0.3, 2), st.floats(0.1, 9), st.integers(0, 10), st.floats(0, 3), st.booleans())
    def check(limit, weight, stage, damping, lifted):
        for solver in solvers:
            data = solver.data
            data.load(solver.problem)
            data.lower[stage:, data.input_rows][:, 0] = -np.inf if lifted else -limit
            data.slack_quadratic[:, 1], data.damping = weight, damping
            data.slack_linear[stage, data.input_rows][1] = weight
            solver.reset(START)
        assert_same_step(solvers, START)

    check()


def test_a_row_that_becomes_bounded_or_partly_soft_is_respected(backend):
    solvers = pair(backend)
    assert_same_step(solvers, START)
    for solver in solvers:
        solver.data.upper[1:, 0] = -0.33
        solver.data.slack_linear[4:8, SPEED] = 0.1
    assert_same_step(solvers, START)
    assert solvers[0].states[:, 0].max() == pytest.approx(-0.33, abs=1e-6)


def test_a_step_does_not_depend_on_earlier_ones(backend):
    used, fresh = pair(backend)[0], pair(backend)[0]
    used.solve(START + 0.01, max_iterations=3)
    used.reset(START)
    np.testing.assert_array_equal(used.step(START).inputs, fresh.step(START).inputs)


@pytest.mark.parametrize("fault", ["infeasible", "state", "parameter"])
def test_a_failure_keeps_the_iterate_and_the_next_step_works(backend, fault):
    solvers = pair(backend)
    assert_same_step(solvers, START)
    solver, state = solvers[0], START.copy()
    before = solver.points.copy()
    if fault == "infeasible":
        solver.data.lower[3, 4] = 2.0
    elif fault == "state":
        state[0] = np.nan
    else:
        solver.data.parameters[0] = np.nan
    solver.prepare()
    assert solver.feedback(state) is Status.FAILED
    np.testing.assert_array_equal(solver.points, before)
    solver.data.load(solver.problem)
    solver.data.parameters = DRAG
    assert_same_step(solvers, START)


@pytest.mark.slow
def test_a_failure_prints_nothing_on_standard_output(backend, request):
    script = f"""
from mpc.backends.test_same_step import START, pair
solver = pair({backend!r})[0]
solver.data.lower[3, 4] = 2.0
print(solver.step(START).status.value)
"""
    folder = request.config.rootpath / "test"
    run = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert run.stdout == "failed\n", run.stderr


def test_one_stage_without_any_bound_gives_the_closed_form(backend):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = {"cost": Cost(u, 1.0), "terminal_cost": Cost(x, 3.0)}
    solver = Solver(Problem(state=x, input=u, dynamics=x + u, horizon=1, **costs), backend=backend)
    assert solver.step([2.0]).inputs[0, 0] == pytest.approx(-1.5)

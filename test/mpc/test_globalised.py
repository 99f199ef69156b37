"""`solve()` where full Gauss-Newton steps fail, against IPOPT and finite differences."""

import dataclasses
import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpc.cart import DRAG, START, WIND, cart, ipopt, make_solver, next_state, scalar_function
from numpy.testing import assert_allclose, assert_array_equal

from sqp_lpv_mpc_ros.mpc import Bounds, ChanceConstraints, Lpv, OriginAnchor, Solver, Status
from sqp_lpv_mpc_ros.mpc.globalised.elastic import Model
from sqp_lpv_mpc_ros.mpc.globalised.hessian import ExactHessian
from sqp_lpv_mpc_ros.mpc.globalised.newton import NewtonQp
from sqp_lpv_mpc_ros.mpc.problem import Sizes
from sqp_lpv_mpc_ros.mpc.stage_qp import StageQp
from sqp_lpv_mpc_ros.studies.problems import CASES
from sqp_lpv_mpc_ros.studies.problems.ipopt import Ipopt

pytestmark = pytest.mark.slow


@functools.cache
def case(name):
    return CASES[name]()


def test_the_exact_hessian_is_the_derivative_of_the_lagrangians_gradient():
    problem, solver, random = cart(), make_solver(), np.random.default_rng(0)
    for array in (solver.points, solver.costates, solver.multipliers):
        array[:] = random.normal(size=array.shape)
    hessians = ExactHessian(problem, solver.data, solver.points)(
        solver.costates, solver.multipliers
    )

    def gradients(change):
        solver.points += change
        solver.linearisation.linearise()
        solver.linearisation.complete()
        solver.points -= change
        qp = solver.linearisation.qp
        total = qp.gradients + np.einsum(
            "ij,ijk->ik", solver.multipliers[:, 6:], qp.constraint_jacobians
        )
        total[:-1] += np.einsum("ij,ijk->ik", solver.costates, qp.dynamics)
        return total

    differences = [(gradients(change) - gradients(-change)) / 2e-5 for change in 1e-5 * np.eye(6)]
    assert_allclose(hessians, np.stack(differences, axis=2), atol=1e-6)


@given(st.integers(0, 10**6))
def test_convexifying_keeps_the_newton_step_of_an_indefinite_qp(seed):
    """Against a dense solve of the KKT system. Only a QP without a minimum needs a shift."""
    random, sizes = np.random.default_rng(seed), Sizes(4, 4, 2, 1, 2)
    qp = StageQp(sizes, np.zeros((5, 8)), np.zeros((5, 8)))
    for array in (qp.gradients, qp.dynamics, qp.defects):
        array[:] = 0.5 * random.normal(size=array.shape)
    qp.lower[:], qp.upper[:] = -np.inf, np.inf
    hessians = random.normal(size=(5, 6, 6))
    hessians = 0.3 * (hessians + hessians.swapaxes(1, 2)) + np.diag([0, 0, 0, 0, 2.5, 2.5])
    whole, dynamics = np.zeros((30, 30)), np.zeros((16, 30))
    for stage in range(5):
        whole[6 * stage : 6 * stage + 6, 6 * stage : 6 * stage + 6] = hessians[stage]
    for stage in range(4):
        block = np.hstack([qp.dynamics[stage], -np.eye(4)])
        dynamics[4 * stage : 4 * stage + 4, 6 * stage : 6 * stage + 10] = block
    whole, dynamics = whole[4:28, 4:28], dynamics[:, 4:28]
    system = np.block([[whole, dynamics.T], [dynamics, np.zeros((16, 16))]])
    has_minimum = (np.linalg.eigvalsh(system) < 0).sum() == 16

    newton, model = NewtonQp(sizes), Model.of(qp)
    assert newton.regularise(model, hessians, np.zeros((5, 8)), np.ones(8), (1e-12, np.inf))
    assert np.linalg.eigvalsh(newton.elastic.qp.hessians[:-1]).min() > -1e-9
    assert (newton.shift == 1e-12) == has_minimum
    if has_minimum:
        step = newton.solve(model, np.ones(8), (qp.costates, qp.multipliers))
        truth = np.linalg.solve(system, -np.r_[qp.gradients.ravel()[4:28], qp.defects.ravel()])
        ours = np.r_[step.steps.ravel()[4:28], step.costates.ravel()]
        assert_allclose(ours, truth, atol=1e-6 * abs(truth).max())


@pytest.mark.parametrize("slack", [{}, {"slack_linear": 1.0, "slack_quadratic": 3.0}])
def test_globalised_steps_reach_the_same_optimum_sooner(slack):
    bounds = dataclasses.replace(cart().state_bounds, **slack)
    problem = dataclasses.replace(cart(), state_bounds=bounds)
    full, newton = (
        make_solver(problem=problem).solve(START, tolerance=1e-8, steps=steps)
        for steps in ("full", "globalised")
    )
    assert newton.status is Status.SOLVED and newton.iterations < full.iterations
    assert_allclose(newton.inputs, ipopt(problem, START, full)[1], atol=1e-6)


def test_a_problem_that_full_steps_solve_gets_exactly_their_plan():
    assert_array_equal(*(make_solver().solve(START, steps=s).inputs for s in ("auto", "full")))


def test_an_infeasible_first_qp_is_survived():
    rim = dataclasses.replace(cart().terminal_constraints, bounds=Bounds(-0.1, -0.1))
    problem = dataclasses.replace(cart(), terminal_constraints=rim)
    assert make_solver(problem=problem).solve(START, steps="full").status is Status.FAILED
    result = make_solver(problem=problem).solve(START)
    assert result.status is Status.SOLVED and result.reason == ""
    assert result.cost == pytest.approx(ipopt(problem, START, result)[2], rel=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        *("terminal_ellipsoid", "thrust_in_a_disc", "unicycle_obstacle"),
        *("minimum_time", "fed_batch", "hill_climb"),
    ],
)
def test_default_settings_reach_ipopts_cost(name):
    result, truth = Solver(case(name).problem).solve(case(name).start), Ipopt(case(name).problem)
    assert result.status is Status.SOLVED and max(result.kkt) < 1e-6
    assert (run := truth.solve(case(name))).solved
    assert result.cost == pytest.approx(run.cost, rel=1e-5)


def test_a_guess_at_which_every_derivative_vanishes_is_left():
    """With no time and no force nothing moves. The least time is 2 sqrt(distance)."""
    problem = case("minimum_time").problem
    (position, speed), (force, step) = map(ca.vertsplit, (problem.state, problem.input))
    exact = ca.vertcat(position + step * speed + step**2 * force / 2, speed + step * force)
    limits = {"state_bounds": Bounds(), "input_bounds": Bounds([-1.0, 0.0], [1.0, np.inf])}
    result = Solver(dataclasses.replace(problem, dynamics=exact, **limits)).solve([0.0, 0.0])
    assert result.status is Status.SOLVED
    assert result.cost == pytest.approx(2 * np.sqrt(10.0), rel=1e-5)


@settings(max_examples=8)
@given(st.lists(st.floats(-8, 8), min_size=4, max_size=4))
def test_a_convex_problem_is_solved_from_any_state(state):
    moved = dataclasses.replace(case("thrust_in_a_disc"), state=state)
    result = Solver(moved.problem).solve(state)
    assert result.status is Status.SOLVED
    assert result.cost == pytest.approx(Ipopt(moved.problem).solve(moved).cost, rel=1e-5, abs=1e-6)


def test_a_closed_loop_spends_the_futile_full_steps_only_once():
    solver = Solver(case("thrust_in_a_disc").problem)
    first = solver.solve(case("thrust_in_a_disc").start)
    solver.shift()
    second = solver.solve(first.states[1])
    assert second.status is Status.SOLVED and second.iterations < 15 < 100 < first.iterations


def test_damped_lpv_reaches_the_fixed_point_that_full_steps_circle():
    solver = make_solver(Lpv(OriginAnchor()))
    result = solver.solve(START, tolerance=1e-8)
    assert result.status is Status.SOLVED and result.kkt.constraints < 1e-7
    step = scalar_function(cart(), next_state(cart()))
    points = np.hstack([result.states[:-1], result.inputs])
    assert_allclose(step(points.T, DRAG, WIND[:-1].T).T, result.states[1:], atol=1e-7)
    assert_allclose(solver.step(START).inputs, result.inputs, atol=1e-6)


def test_globalised_steps_keep_the_back_offs_of_chance_constraints():
    plans = []
    for steps in ("full", "globalised"):
        solver = make_solver()
        solver.chance_constraints = ChanceConstraints(cart(), process_noise=1e-5, rows=[3])
        plans.append(solver.solve(START, steps=steps))
    assert plans[1].status is Status.SOLVED and plans[1].states[1:, 3].max() < 0.715
    assert_allclose(plans[1].inputs, plans[0].inputs, atol=1e-5)

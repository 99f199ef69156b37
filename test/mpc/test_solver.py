"""The iteration: the paper's lemmas, its proposition and corollary, and the real-time split."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from mpc.cart import HORIZON, START, cart, ipopt, make_solver, roll_out
from numpy.testing import assert_allclose, assert_array_equal

from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    ConstantAnchor,
    Cost,
    GaussLegendre,
    IterateAnchor,
    Lpv,
    MeasuredAnchor,
    OriginAnchor,
    Problem,
    Rectangular,
    Solver,
    Sqp,
    Status,
    TrajectoryAnchor,
)

TOO_FAST = START + np.array([0.0, 0.0, 0.0, 0.4])  # no input brakes to the speed limit in time


def softened(linear, quadratic):
    """The cart with all but its inputs' bounds soft."""
    weights = {"slack_linear": linear, "slack_quadratic": quadratic}
    changes = {"state_bounds": dataclasses.replace(cart().state_bounds, **weights)}
    for name in ("constraints", "terminal_constraints"):
        limits = getattr(cart(), name)
        bounds = dataclasses.replace(limits.bounds, **weights)
        changes[name] = dataclasses.replace(limits, bounds=bounds)
    return dataclasses.replace(cart(), **changes)


@pytest.fixture(scope="module")
def optimum():
    return make_solver().solve(START, tolerance=1e-8)


def assert_ipopt_agrees(problem, start, result):
    # From the cold start, so that IPOPT owes nothing to the answer that it checks.
    guess = result._replace(states=np.tile(start, (HORIZON + 1, 1)), inputs=0 * result.inputs)
    states, inputs, cost = ipopt(problem, start, guess)
    assert result.status is Status.SOLVED
    assert_allclose(result.states, states, atol=1e-6)
    assert_allclose(result.inputs, inputs, atol=1e-6)
    assert result.cost == pytest.approx(cost, rel=1e-8)


def test_converged_sqp_matches_ipopt_with_every_kind_of_constraint_active():
    solver = make_solver()
    assert_ipopt_agrees(cart(), START, solver.solve(START, tolerance=1e-8))
    forces, data = abs(solver.multipliers), solver.data
    assert forces[:, data.state_rows].max() > 0.1 and forces[:, data.input_rows].max() > 0.1
    assert (forces[:-1, data.constraint_rows].max(axis=0) > 0.1).all()
    assert forces[-1, data.constraint_rows].max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("weights", [(2.0, 0.0), (0.0, 5.0), (1.0, 3.0)])
def test_soft_constraints_match_ipopts_slacks(weights):
    problem = softened(*weights)
    result = make_solver(problem=problem).solve(TOO_FAST, tolerance=1e-8)
    assert result.states[1, 3] > 0.8 and result.kkt.constraints <= 1e-8
    assert_ipopt_agrees(problem, TOO_FAST, result)


def test_equal_bounds_are_an_equality_constraint(optimum):
    rim = dataclasses.replace(cart().terminal_constraints, bounds=Bounds(-0.1, -0.1))
    problem = dataclasses.replace(cart(), terminal_constraints=rim)
    solver = make_solver(problem=problem)
    solver.reset(optimum.states, optimum.inputs)  # linearised at the start, the rim is out of reach
    assert_ipopt_agrees(problem, START, solver.solve(START, tolerance=1e-8))


def test_a_heavy_linear_slack_weight_gives_the_hard_solution(optimum):
    result = make_solver(problem=softened(100.0, 0.0)).solve(START, tolerance=1e-7)
    assert_allclose(result.inputs, optimum.inputs, atol=1e-6)


@pytest.mark.parametrize("quadrature", [GaussLegendre(7), Rectangular(20)])
def test_lpv_anchored_at_the_iterate_is_sqp(quadrature):
    """Proposition 1, iteration by iteration and along a closed loop."""
    sqp, lpv = make_solver(), make_solver(Lpv(IterateAnchor(), quadrature))
    state = START
    for iteration in range(8):
        ours, theirs = lpv.step(state), sqp.step(state)
        assert ours.status is Status.SOLVED
        for field in ("states", "inputs", "kkt", "cost"):
            assert_allclose(getattr(ours, field), getattr(theirs, field), rtol=0, atol=1e-9)
        if iteration == 4:
            state = theirs.states[1]
            sqp.shift(), lpv.shift()


def test_a_kkt_anchor_is_stationary(optimum):
    """Corollary 1. Another anchor walks away from the same point."""
    moves = []
    for anchor in (TrajectoryAnchor(optimum.states, optimum.inputs), MeasuredAnchor()):
        solver = make_solver(Lpv(anchor))
        solver.reset(optimum.states, optimum.inputs)
        moves.append(abs(solver.step(START).inputs - optimum.inputs).max())
    assert moves[0] < 1e-7 and moves[1] > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "anchor", [OriginAnchor(), ConstantAnchor([-0.5, 0.4, 0.0, 0.5], [0.0, 0.1]), MeasuredAnchor()]
)
def test_converged_lpv_is_feasible_and_dearer_than_the_optimum(anchor):
    """Lemma 2, without the bilinear constraint of the next test. The origin needs 900 QPs."""
    lifted = dataclasses.replace(cart().constraints, bounds=Bounds(upper=[0.0, np.inf]))
    problem = dataclasses.replace(cart(), constraints=lifted)
    result = make_solver(Lpv(anchor), problem).solve(START, tolerance=1e-8, max_iterations=2000)
    assert result.status is Status.SOLVED
    assert_allclose(result.states, roll_out(problem, START, result.inputs), atol=1e-8)
    assert result.kkt.constraints < 1e-7 and result.kkt.stationarity > 0.01
    assert result.cost > ipopt(problem, START, result)[2] + 1e-6


def test_lpv_that_cycles_is_not_called_solved():
    """From the origin a product's mean Jacobian is half the true one, so each step overshoots."""
    solver = make_solver(Lpv(OriginAnchor()))
    result = solver.solve(START, steps="full", max_iterations=100)
    assert result.status is Status.MAX_ITERATIONS
    assert abs(solver.step(START).inputs - result.inputs).max() > 0.01
    assert_allclose(solver.step(START).inputs, result.inputs, atol=1e-6)


@pytest.mark.parametrize("until", ["kkt", "scheduling"])
def test_solve_stops_at_the_first_iterate_that_meets_its_rule(until):
    stepper, distances = make_solver(), []
    stepper.reset(START)
    for _ in range(8):
        before = stepper.points.copy()
        kkt = stepper.step(START).kkt
        distances.append(max(kkt) if until == "kkt" else abs(stepper.points - before).max())
    for tolerance in (1e-2, 1e-4, 1e-6):
        result = make_solver().solve(START, until=until, tolerance=tolerance)
        assert result.status is Status.SOLVED
        assert result.iterations == 1 + np.flatnonzero(np.array(distances) <= tolerance)[0]


def test_lpv_never_meets_the_kkt_rule_and_says_so():
    result = make_solver(Lpv()).solve(START, until="kkt", max_iterations=25)
    assert (result.status, result.iterations) == (Status.MAX_ITERATIONS, 25)
    assert result.qp_iterations >= 25
    assert result.preparation_time > 0 and result.feedback_time > 0


@pytest.mark.parametrize("method", [Sqp(), Lpv()])
def test_resimulation_makes_each_iterate_a_trajectory_and_keeps_the_fixed_point(method):
    plain, simulating = make_solver(method), make_solver(method)
    simulating.resimulate = True
    first, rough = simulating.step(START), plain.step(START)
    assert_allclose(first.inputs, rough.inputs, atol=1e-12)
    assert_allclose(first.states, roll_out(cart(), START, first.inputs), atol=1e-13)
    assert first.kkt.dynamics < 1e-13 and rough.kkt.dynamics > 1e-3
    assert_allclose(simulating.solve(START).inputs, plain.solve(START).inputs, atol=1e-5)


def test_the_dynamics_and_constraint_residuals_are_those_of_the_nonlinear_problem():
    solver = make_solver()
    inputs = np.tile([0.0, 0.7], (HORIZON, 1))
    states = roll_out(cart(), START, inputs)
    states[-1, 1] += 0.25
    solver.reset(states, inputs)
    east, north, _, speed = states[-1]
    kkt = solver.result().kkt
    assert kkt.dynamics == pytest.approx(0.25)
    outside = (east + 2.24) ** 2 + (north - 0.3) ** 2 - 2.1**2
    assert kkt.constraints == pytest.approx(max(outside, speed - 0.72))


def test_damping_shortens_the_step_and_keeps_the_fixed_point(optimum):
    steps = []
    for damping in (0.0, 3.0):
        solver = make_solver(problem=softened(100.0, 0.0))
        solver.data.damping = damping
        solver.reset(optimum.states, optimum.inputs * 0.5)
        steps.append(np.linalg.norm(solver.step(START).inputs - optimum.inputs * 0.5))
    assert steps[1] < 0.9 * steps[0]
    assert_allclose(solver.solve(START, max_iterations=300).inputs, optimum.inputs, atol=1e-5)


def test_feedback_takes_a_state_that_preparation_has_not_seen(optimum):
    measured = START + np.array([0.003, 0.002, 0.01, -0.01])
    split, whole = make_solver(), make_solver()
    for solver in (split, whole):
        solver.reset(optimum.states, optimum.inputs)
    split.prepare()
    assert split.feedback(measured) is Status.SOLVED
    assert_allclose(split.states[0], measured, atol=1e-15)
    assert_allclose(split.inputs, whole.step(measured).inputs, atol=1e-9)
    converged = whole.solve(measured).inputs
    assert abs(split.inputs - converged).max() < 0.1 * abs(optimum.inputs - converged).max()


def test_shift_moves_on_one_stage_and_remembers_the_input(optimum):
    solver = make_solver()
    solver.reset(optimum.states, optimum.inputs)
    solver.shift()
    assert_array_equal(solver.states, optimum.states[[*range(1, HORIZON + 1), -1]])
    assert_array_equal(solver.inputs, optimum.inputs[[*range(1, HORIZON), -1]])
    assert_array_equal(solver.last_input, optimum.inputs[0])


@pytest.mark.parametrize("state", [TOO_FAST, START * np.nan, START * np.inf])
def test_a_failed_qp_changes_nothing_and_the_next_one_solves(optimum, state):
    solver = make_solver()
    solver.solve(START, tolerance=1e-8)
    before = solver.points.copy()
    assert solver.solve(state).status is Status.FAILED
    assert_array_equal(solver.points, before)
    assert_allclose(solver.solve(START).inputs, optimum.inputs, atol=1e-6)


def test_a_measured_state_outside_its_bounds_is_no_failure():
    result = make_solver().solve(START + np.array([0.0, 0.0, 0.0, 0.15]))
    assert result.status is Status.SOLVED and result.states[1:, 3].max() <= 0.72 + 1e-9


def test_numbers_loaded_at_run_time_give_what_a_new_solver_gives():
    other = dataclasses.replace(
        softened(1.0, 3.0),
        cost=Cost(cart().cost.outputs, [2, 1, 1, 1, 3, 3], 0.2),
        input_bounds=Bounds(-0.3, np.linspace(0.1, 0.4, HORIZON)[:, None]),
    )
    solver = make_solver()
    solver.solve(START)
    solver.data.load(other)
    expected = make_solver(problem=other).solve(START, tolerance=1e-8)
    assert_allclose(solver.solve(START, tolerance=1e-8).inputs, expected.inputs, atol=1e-7)


@pytest.mark.parametrize("horizon", [1, 2, 8, 9, 200])
@pytest.mark.parametrize("method", [Sqp(), Lpv(OriginAnchor())])
def test_a_linear_mx_model_gives_the_riccati_input_in_one_step(horizon, method):
    a, b = np.array([[1.0, 0.1], [0.2, 1.0]]), np.array([[0.0], [0.1]])
    x, u = ca.MX.sym("x", 2), ca.MX.sym("u")
    problem = Problem(
        state=x,
        input=u,
        dynamics=ca.mtimes(a, x) + ca.mtimes(b, u),
        horizon=horizon,
        cost=Cost(ca.vertcat(x, u), [1.0, 1.0, 0.5]),
        terminal_cost=Cost(x, ca.DM([4.0, 4.0])),
    )
    value, start = 4.0 * np.eye(2), np.array([1.0, -2.0])
    for _ in range(horizon):
        gain = np.linalg.solve(0.5 + b.T @ value @ b, b.T @ value @ a)
        value = np.eye(2) + a.T @ value @ (a - b @ gain)
    result = Solver(problem, method).step(start)
    assert_allclose(result.inputs[0], -gain @ start, atol=1e-9)
    assert result.cost == pytest.approx(start @ value @ start)
    assert result.stage_cost == pytest.approx(start @ start + 0.5 * result.inputs[0, 0] ** 2)

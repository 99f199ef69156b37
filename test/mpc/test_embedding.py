"""The stage matrices of Table I, for every anchor rule and quadrature."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpc.cart import DRAG, HORIZON, START, WIND, cart, make_solver, next_state, scalar_function
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec

from sqp_lpv_mpc_ros.mpc import (
    ConstantAnchor,
    GaussLegendre,
    IterateAnchor,
    Lpv,
    MeasuredAnchor,
    OriginAnchor,
    Rectangular,
    Sqp,
    TrajectoryAnchor,
)

LAST_INPUT = np.array([0.3, -0.2])
GIVEN = np.random.default_rng(0).uniform(-1, 1, (HORIZON + 1, 6))
RULES = {
    "origin": (OriginAnchor(), lambda points: 0 * points),
    "constant": (ConstantAnchor(GIVEN[0, :4], GIVEN[0, 4:]), lambda points: 0 * points + GIVEN[0]),
    "measured": (MeasuredAnchor(), lambda points: 0 * points + np.r_[START, LAST_INPUT]),
    "iterate": (IterateAnchor(), lambda points: points),
    "trajectory": (TrajectoryAnchor(GIVEN[:, :4], GIVEN[:-1, 4:]), lambda points: GIVEN),
}
DYNAMICS = scalar_function(cart(), next_state(cart()))


@pytest.fixture(scope="module")
def solver():
    return make_solver()


def prepared(solver, method, seed=1):
    """The QP at a random iterate."""
    points = np.random.default_rng(seed).uniform(-1.5, 1.5, (HORIZON + 1, 6))
    solver.method = method
    solver.reset(points[:, :4], points[:-1, 4:])
    solver.last_input[:] = LAST_INPUT
    solver.prepare(START)
    return solver.linearisation.qp


def on_stages(function, points):
    return np.array(
        [function(p, DRAG, w).full().ravel() for p, w in zip(points, WIND, strict=False)]
    )


def embedding_error(function, matrices, points, anchors):
    embedded = on_stages(function, anchors) + np.einsum("sij,sj->si", matrices, points - anchors)
    return abs(embedded - on_stages(function, points)).max()


def dynamics_error(solver, method, seed=1):
    qp = prepared(solver, method, seed)
    anchors = solver.linearisation.anchors[:-1]
    return embedding_error(DYNAMICS, qp.dynamics, solver.points[:-1], anchors)


def mean_jacobian(expression, anchor, point, wind):
    """Equation (9) by adaptive quadrature of CasADi's Jacobian."""
    variables = ca.vertcat(cart().state, cart().input)
    jacobian = scalar_function(cart(), ca.jacobian(expression, variables))
    return quad_vec(lambda s: jacobian(anchor + s * (point - anchor), DRAG, wind).full(), 0, 1)[0]


def test_sqp_matrices_are_finite_differences_of_the_dynamics(solver):
    qp, points = prepared(solver, Sqp()), solver.points[:-1]
    for column, nudge in enumerate(1e-6 * np.eye(6)):
        slope = (on_stages(DYNAMICS, points + nudge) - on_stages(DYNAMICS, points - nudge)) / 2e-6
        assert_allclose(qp.dynamics[:, :, column], slope, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@given(seed=st.integers(0, 2**32))
def test_the_embedding_reproduces_the_nonlinear_functions(solver, rule, seed):
    anchor, expected = RULES[rule]
    qp = prepared(solver, Lpv(anchor), seed)
    points, anchors = solver.points[:-1], expected(solver.points)[:-1]
    limits = scalar_function(cart(), cart().constraints.expression)
    assert embedding_error(DYNAMICS, qp.dynamics, points, anchors) < 1e-12
    assert embedding_error(limits, qp.constraint_jacobians[:-1], points, anchors) < 1e-12


@pytest.mark.parametrize("rule", RULES)
def test_every_matrix_is_the_mean_jacobian_from_the_anchor(solver, rule):
    anchor, expected = RULES[rule]
    problem, qp = cart(), prepared(solver, Lpv(anchor))
    paths = list(zip(expected(solver.points), solver.points, WIND, strict=True))
    assert_allclose(qp.dynamics[3], mean_jacobian(next_state(problem), *paths[3]), atol=1e-10)
    assert_allclose(qp.defects, on_stages(DYNAMICS, solver.points[:-1]) - solver.states[1:])
    for stage, cost, limits in (
        (3, problem.cost, problem.constraints),
        (HORIZON, problem.terminal_cost, problem.terminal_constraints),
    ):
        matrix = mean_jacobian(limits.expression, *paths[stage])
        assert_allclose(qp.constraint_jacobians[stage, : len(matrix)], matrix, atol=1e-10)
        matrix = mean_jacobian(cost.outputs, *paths[stage])
        weights = cost.weights if stage < HORIZON else np.diag(cost.weights)
        outputs = scalar_function(problem, cost.outputs)(solver.points[stage], DRAG, WIND[stage])
        error = outputs.full().ravel() - cost.reference
        assert_allclose(qp.hessians[stage], 2 * matrix.T @ weights @ matrix, atol=1e-9)
        assert_allclose(qp.gradients[stage], 2 * matrix.T @ weights @ error, atol=1e-9)


def test_own_states_take_each_stages_value_and_the_embedding_stays_exact(solver):
    assert dynamics_error(solver, Lpv(OriginAnchor(), own_states=(0, 2))) < 1e-12
    assert_array_equal(solver.linearisation.anchors, solver.points * [1, 0, 1, 0, 0, 0])


def test_anchors_pulled_all_the_way_give_the_matrices_of_sqp():
    solver = make_solver()
    jacobians = prepared(solver, Sqp()).dynamics.copy()
    assert abs(prepared(solver, Lpv(OriginAnchor())).dynamics - jacobians).max() > 0.01
    solver.anchor_pull = 1.0
    assert_allclose(prepared(solver, Lpv(OriginAnchor())).dynamics, jacobians, atol=1e-13)


def test_a_user_can_bring_an_anchor_rule_and_a_quadrature(solver):
    class Halfway:
        def place(self, anchors, iterate, state, last_input):
            anchors[:] = iterate / 2

    class Simpson(Rectangular):
        def points(self, count):
            return [0.0, 0.5, 1.0], [1 / 6, 4 / 6, 1 / 6]

    assert 1e-9 < dynamics_error(solver, Lpv(Halfway(), Simpson(3))) < 1e-4
    assert_array_equal(solver.linearisation.anchors, solver.points / 2)


@given(nodes=st.integers(1, 60))
def test_gauss_legendre_is_exact_up_to_its_degree(nodes):
    positions, weights = GaussLegendre(nodes).full
    degrees = np.arange(2 * nodes)
    assert_allclose(weights @ positions[:, None] ** degrees, 1 / (degrees + 1), rtol=1e-11)


def test_twice_the_rectangles_leave_a_quarter_of_the_error(solver):
    errors = [dynamics_error(solver, Lpv(OriginAnchor(), Rectangular(n))) for n in (10, 20, 40)]
    assert_allclose(np.divide(errors[:-1], errors[1:]), 4.0, rtol=0.01)


def test_one_node_is_the_jacobian_half_way_for_both_rules(solver):
    solver.method = Sqp()
    solver.reset(GIVEN[:, :4] / 2, GIVEN[:-1, 4:] / 2)
    solver.prepare()
    halfway = solver.linearisation.qp.dynamics.copy()
    for rule in (Rectangular(1), GaussLegendre(1)):
        solver.method = Lpv(OriginAnchor(), rule)
        solver.reset(GIVEN[:, :4], GIVEN[:-1, 4:])
        solver.prepare()
        assert_allclose(solver.linearisation.qp.dynamics, halfway, atol=1e-15)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_a_tolerance_is_met_with_fewer_nodes(solver, tolerance):
    assert dynamics_error(solver, Lpv(OriginAnchor(), GaussLegendre(40, tolerance))) <= tolerance
    assert solver.linearisation.dynamics.mean_nodes < 40

"""States propagated outside the QP, the covariance among them, and the residual model."""

import dataclasses
import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mpc.cart import DRAG, HORIZON, START, WIND, cart, make_solver, next_state, scalar_function
from numpy.testing import assert_allclose
from scipy.stats import norm

from sqp_lpv_mpc_ros.mpc import (
    AuxiliaryState,
    Bounds,
    ChanceConstraints,
    Constraints,
    Cost,
    IterateAnchor,
    Lpv,
    MeasuredAnchor,
    OriginAnchor,
    Problem,
    Residual,
    Solver,
    Sqp,
    Status,
)

A, B = np.array([[1.0, 0.2], [0.0, 0.95]]), np.array([[0.02], [0.2]])
GAIN = np.array([[-1.0, -1.5]])
NOISE = np.array([[1e-4, 5e-5], [5e-5, 4e-4]])
SAMPLES = 40_000


@functools.cache
def wall():
    """A mass that is drawn towards a wall at 1. Its second stage parameter widens the mass."""
    x, u, stage = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("stage", 3)
    return Problem(
        state=x,
        input=u,
        stage_parameters=stage,
        dynamics=ca.mtimes(A, x) + ca.mtimes(B, u),
        horizon=15,
        cost=Cost(ca.vertcat(x, u), [10.0, 1.0, 0.1], [2.0, 0.0, 0.0]),
        input_bounds=Bounds(-2.0, 2.0),
        constraints=Constraints(x[0] + stage[1], Bounds(-1.0, 1.0)),
    )


def with_width(law, propagation, method=Sqp()):  # noqa: B008 (frozen)
    problem = wall()
    width = problem.stage_parameters[1]
    following = law(problem.state[1], problem.input, width)
    solver = Solver(problem, method)
    solver.auxiliary = AuxiliaryState(problem, width, following, 0.01, propagation)
    return solver


def curved(speed, force, width):
    return 0.9 * width - width**2 + 0.01 * speed**2 + 0.002 * force**2


def straight(speed, force, width):
    return (0.8 + 0.05 * speed) * width + 0.002 * force**2


def widths_along(law, states, inputs):
    widths = [0.01]
    for state, applied in zip(states, inputs, strict=False):
        widths.append(law(state[1], applied[0], widths[-1]))
    return np.array(widths)


def propagated(solver, last_widths):
    """The widths after one preparation at a random iterate, and that iterate."""
    points = np.random.default_rng(0).uniform(-1, 1, (16, 3))
    solver.reset(points[:, :2], points[:-1, 2:])
    solver.data.stage_parameters[:] = 7.0
    solver.data.stage_parameters[:, 1] = last_widths
    solver.prepare()
    assert (solver.data.stage_parameters[:, [0, 2]] == 7.0).all()
    return solver.data.stage_parameters[:, 1], points[:, :2], points[:-1, 2:]


@pytest.mark.parametrize(
    ("law", "propagation"), [(curved, "nonlinear"), (straight, "nonlinear"), (straight, "linear")]
)
def test_the_auxiliary_state_follows_its_map_along_the_iterate(law, propagation):
    """Equation (19), which the linear roll-out equals where the map is linear in the state."""
    widths, states, inputs = propagated(with_width(law, propagation), 0.2)
    assert_allclose(widths, widths_along(law, states, inputs), atol=1e-15)


def test_the_linear_roll_out_is_equation_18():
    last = np.linspace(0.01, 0.2, 16)
    widths, states, inputs = propagated(with_width(curved, "linear"), last)
    step = 0.0
    for i in range(15):
        step = (
            (0.9 - 2 * last[i]) * step + curved(states[i, 1], inputs[i, 0], last[i]) - last[i + 1]
        )
        assert widths[i + 1] == pytest.approx(last[i + 1] + step, abs=1e-15)
    assert abs(widths - widths_along(curved, states, inputs)).max() > 1e-3


@pytest.mark.parametrize("propagation", ["nonlinear", "linear"])
@pytest.mark.parametrize("method", [Sqp(), Lpv()])
def test_at_convergence_the_constraint_holds_for_the_true_auxiliary_state(propagation, method):
    result = with_width(curved, propagation, method).solve([0.0, 0.0], tolerance=1e-8)
    widths = widths_along(curved, result.states, result.inputs)
    assert result.status is Status.SOLVED and widths.max() > 0.05
    assert (result.states[:-1, 0] + widths[:-1]).max() == pytest.approx(1.0, abs=1e-6)


def test_an_auxiliary_state_may_be_several_symbols_in_any_order():
    problem = wall()
    first, _, third = ca.vertsplit(problem.stage_parameters)
    solver = Solver(problem)
    pair, following = ca.vertcat(third, first), ca.vertcat(third + 1, 2 * first)
    solver.auxiliary = AuxiliaryState(problem, pair, following, [10.0, 1.0])
    solver.prepare([0.0, 0.0])
    assert_allclose(solver.data.stage_parameters[:3], [[1, 0, 10], [2, 0, 11], [4, 0, 12]])


def test_an_auxiliary_state_may_be_a_slice_of_an_mx_symbol():
    x, u, stage = ca.MX.sym("x"), ca.MX.sym("u"), ca.MX.sym("stage", 2)
    problem = Problem(
        state=x, input=u, stage_parameters=stage, dynamics=x + u, horizon=2, cost=Cost(u, 1.0)
    )
    solver = Solver(problem)
    solver.auxiliary = AuxiliaryState(problem, stage[1], stage[1] + x)
    solver.prepare([3.0])
    assert_allclose(solver.data.stage_parameters, [[0, 0], [0, 3], [0, 6]])


def cautious(probability=0.9, noise=NOISE, **options):
    solver = Solver(wall())
    solver.chance_constraints = ChanceConstraints(
        wall(), probability, process_noise=noise, **options
    )
    return solver


def monte_carlo(step, result, gain, noise, initial=None):
    """States (stage, sample, entry) of noisy runs that follow the plan with feedback."""
    random, size = np.random.default_rng(0), len(noise)

    def draw(covariance):
        return random.multivariate_normal(np.zeros(size), covariance, SAMPLES)

    runs = [result.states[0] + draw(0 * noise if initial is None else initial)]
    for stage, (planned, applied) in enumerate(zip(result.states, result.inputs, strict=False)):
        runs.append(step(runs[-1], applied + (runs[-1] - planned) @ gain.T, stage) + draw(noise))
    return np.array(runs)


def assert_covariances_match(covariances, runs):
    for ours, samples in zip(covariances[1:], runs[1:], strict=True):
        scale = np.sqrt(np.outer(np.diag(ours), np.diag(ours)))
        assert_allclose(np.cov(samples.T) / scale, ours / scale, atol=0.03)


@pytest.mark.parametrize("gain", [0 * GAIN, GAIN])
def test_an_active_chance_constraint_holds_with_its_probability(gain):
    solver, initial = cautious(gain=gain), np.diag([4e-4, 1e-4])
    solver.chance_constraints.covariances[0] = initial
    result = solver.solve([0.0, 0.0])
    runs = monte_carlo(lambda x, u, _: x @ A.T + u @ B.T, result, gain, NOISE, initial)
    assert_covariances_match(solver.chance_constraints.covariances, runs)
    assert (runs[:-1, :, 0] <= 1.0).mean(axis=1).min() == pytest.approx(0.9, abs=0.006)
    spread_of_input = ((runs[:-1] - result.states[:-1, None]) @ gain.T).std(axis=1)
    assert_allclose(solver.backoff[:-1, 2:3], norm.ppf(0.9) * spread_of_input, rtol=0.02)


def test_feedback_shrinks_the_back_off_and_only_chosen_rows_have_one():
    open_loop, closed_loop = cautious(rows=[3]), cautious(rows=[3], gain=GAIN)
    for solver in (open_loop, closed_loop):
        solver.solve([0.0, 0.0])
    assert 0 < closed_loop.backoff[-2, 3] < 0.5 * open_loop.backoff[-2, 3]
    assert not closed_loop.backoff[:, :3].any()
    closed_loop.chance_constraints = None
    assert closed_loop.solve([0.0, 0.0]).states[:-1, 0].max() == pytest.approx(1.0)


@pytest.mark.slow
@example(exponent=300.0, probability=0.9, share=0.9, gain=1e3)  # the covariance overflows
@given(
    exponent=st.floats(-8, 300),
    probability=st.floats(0.5, 0.999999),
    share=st.floats(0.0, 0.99),
    gain=st.floats(-1e3, 1e3),
)
def test_tightening_never_closes_the_corridor(exponent, probability, share, gain):
    solver = cautious(probability, 10.0**exponent, max_share=share, gain=gain)
    result = solver.step([0.0, 0.0])
    room = (solver.data.upper - solver.data.lower)[:-1, 2:] - 2 * solver.backoff[:-1, 2:]
    assert (room >= (1 - share) * np.array([4.0, 2.0]) - 1e-12).all()
    assert result.status is Status.SOLVED


class Slope:
    """A residual of the cart's speed, with l4acados' interface."""

    matrix = np.array([[0.0], [0.0], [0.0], [1.0]])
    variance = 3e-5

    @staticmethod
    def value(east, acceleration, sin=np.sin):
        return 0.02 * sin(3 * east) - 0.01 * acceleration**2

    def value_and_jacobian(self, y):
        jacobian = np.zeros((1, *y.shape))
        jacobian[0, :, 0], jacobian[0, :, 5] = 0.06 * np.cos(3 * y[:, 0]), -0.02 * y[:, 5]
        self.current_variance = np.full((len(y), 1), self.variance)
        return self.value(y[:, 0], y[:, 5])[:, None], jacobian


def learning(method):
    solver = make_solver(method)
    solver.residual = Residual(Slope(), Slope.matrix)
    return solver


def sloped_dynamics():
    problem = cart()
    return next_state(problem) + ca.DM(Slope.matrix) * Slope.value(
        problem.state[0], problem.input[1], ca.sin
    )


@pytest.mark.slow
@pytest.mark.parametrize("resimulate", [False, True])
@pytest.mark.parametrize("method", [Sqp(), Lpv(OriginAnchor()), Lpv(MeasuredAnchor())])
def test_a_residual_model_acts_as_if_it_were_part_of_the_dynamics(method, resimulate):
    solvers = (
        learning(method),
        make_solver(method, dataclasses.replace(cart(), dynamics=sloped_dynamics())),
    )
    for solver in solvers:
        solver.resimulate = resimulate
    for _ in range(3):
        added, built_in = (solver.step(START) for solver in solvers)
        assert added.status is Status.SOLVED
        assert_allclose(added.states, built_in.states, atol=1e-8)
        assert_allclose(added.kkt, built_in.kkt, atol=1e-6)


@pytest.mark.slow
def test_the_covariance_of_a_nonlinear_model_with_a_residual_matches_monte_carlo():
    gain = np.array([[0.0, -1.0, -2.0, 0.0], [-1.0, 0.0, 0.0, -2.0]])
    noise = np.array([1e-5, 1e-5, 2e-5, 1e-5])
    solver = learning(Sqp())
    solver.chance_constraints = ChanceConstraints(cart(), 0.5, process_noise=noise, gain=gain)
    result = solver.solve(START)
    model = scalar_function(cart(), sloped_dynamics()).map(SAMPLES)

    def step(states, inputs, stage):
        return model(np.hstack([states, inputs]).T, DRAG, WIND[stage]).full().T

    total = np.diag(noise + Slope.variance * Slope.matrix.ravel())
    runs = monte_carlo(step, result, gain, total)
    assert len(runs) == HORIZON + 1
    assert_covariances_match(solver.chance_constraints.covariances, runs)


def test_solve_goes_on_until_the_back_off_is_that_of_its_own_iterate():
    """The dynamics are linear, so only the back-off tells the first iterate from the last."""

    class NoisyAtSpeed:
        def value_and_jacobian(self, y):
            self.current_variance = 1e-3 * y[:, 1:2] ** 2
            return np.zeros((len(y), 1)), np.zeros((1, *y.shape))

    solver = cautious(noise=0.0)
    solver.residual = Residual(NoisyAtSpeed(), [[0.0], [1.0]])
    result = solver.solve([0.0, 0.0], tolerance=1e-8)
    solver.prepare()
    assert solver.backoff[:, 3].max() > 0.05
    assert (result.states[:, 0] + solver.backoff[:, 3])[:-1].max() == pytest.approx(1.0, abs=1e-6)


def test_zero_order_lpv_anchored_at_the_iterate_is_zero_order_sqp():
    solvers = learning(Sqp()), learning(Lpv(IterateAnchor()))
    for solver in solvers:
        solver.chance_constraints = ChanceConstraints(cart(), 0.9, rows=[3])
    for _ in range(4):
        sqp, lpv = (solver.step(START) for solver in solvers)
        assert sqp.status is Status.SOLVED and solvers[0].backoff.max() > 0.01
        assert_allclose(lpv.inputs, sqp.inputs, rtol=0, atol=1e-9)

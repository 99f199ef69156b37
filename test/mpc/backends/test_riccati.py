"""Our own QP solver. `memory/test_sanitisers.py` also tries it on random shapes."""

import numpy as np
import pytest
from mpc import random_qps
from mpc.random_qps import solve_cold

from sqp_lpv_mpc_ros.mpc import Status
from sqp_lpv_mpc_ros.mpc.backends import MOST_RICCATI_VARIABLES, make_backend
from sqp_lpv_mpc_ros.mpc.backends.hpipm import Hpipm
from sqp_lpv_mpc_ros.mpc.backends.riccati import Riccati
from sqp_lpv_mpc_ros.mpc.stage_qp import QpFailure

SHAPE = (4, 2, 2)  # the cart's, whose compiled code other tests share
STATES, VARIABLES = 4, 6


def random_qp(seed=0, horizon=8):
    qp = random_qps.empty_qp(horizon, *SHAPE)
    random_qps.fill(qp, np.random.default_rng(seed))
    return qp


def solution(qp):
    assert solve_cold(Riccati(qp, 1e-9, fall_back=False), qp) is Status.SOLVED
    return qp.steps.copy()


def failure(qp):
    backend = Riccati(qp, 1e-9)
    assert solve_cold(backend, qp) is Status.FAILED
    return backend.failure


@pytest.mark.slow
@pytest.mark.parametrize("kind", random_qps.KINDS)
def test_it_agrees_with_piqp(kind):
    for seed in range(1000, 1006):
        case = random_qps.riccati_case(np.random.default_rng(seed), SHAPE, kind)
        random_qps.assert_piqp_agrees(*case)


def test_a_long_unstable_horizon_is_solved():
    qp = random_qps.empty_qp(400, *SHAPE)
    random_qps.fill(qp, np.random.default_rng(0), "unstable")
    assert random_qps.cost_and_violation(qp, solution(qp))[1] < 1e-8
    assert random_qps.stationarity(qp) < 1e-8


@pytest.mark.parametrize("factor", [1e-30, 1e-9, 1e9, 1e30])
def test_a_factor_on_the_cost_leaves_the_step(factor):
    qp = random_qp()
    expected = solution(qp)
    for array in (qp.hessians, qp.gradients, qp.slack_linear, qp.slack_quadratic):
        array *= factor
    np.testing.assert_allclose(solution(qp), expected, atol=1e-6)


@pytest.mark.parametrize("far", [1e6, 1e11, 1e15, 1e300])
def test_a_far_bound_is_as_none(far):
    qp = random_qp()
    expected = solution(qp)
    qp.lower[:], qp.upper[:] = np.maximum(qp.lower, -far), np.minimum(qp.upper, far)
    np.testing.assert_allclose(solution(qp), expected, atol=1e-6)


def test_a_linear_cost_ends_at_a_vertex():
    qp = random_qp()
    qp.hessians[:] = qp.slack_linear[:] = qp.slack_quadratic[:] = 0.0
    qp.lower[:], qp.upper[:] = -np.inf, np.inf
    qp.lower[:-1, STATES:VARIABLES], qp.upper[:-1, STATES:VARIABLES] = -1.0, 1.0
    steps = solution(qp)
    np.testing.assert_allclose(np.abs(steps[:-1, STATES:]), 1.0, atol=1e-6)
    np.testing.assert_allclose(steps, random_qps.solve_with_piqp(qp), atol=1e-5)


def test_an_input_that_does_nothing_and_costs_nothing_stays():
    qp = random_qp()
    idle = VARIABLES - 1
    qp.hessians[:, idle] = qp.hessians[:, :, idle] = qp.gradients[:, idle] = 0.0
    qp.dynamics[:, :, idle] = qp.constraint_jacobians[:, :, idle] = 0.0
    qp.lower[:], qp.upper[:] = -np.inf, np.inf
    assert not solution(qp)[:, idle].any()


def test_the_last_multipliers_save_iterations_and_nothing_else_is_remembered():
    qp = random_qp()
    qp.defects[:] = qp.initial_step[:] = 0.0
    qp.lower[:], qp.upper[:] = -0.1, 0.1
    backend, runs = Riccati(qp, 1e-6), []
    for share in (0.0, 1.0, 0.0):
        backend.load(share * qp.costates, share * qp.multipliers)
        runs.append((backend.solve()[1], qp.steps.copy()))
    assert runs[1][0] < runs[0][0]
    np.testing.assert_array_equal(runs[2][1], runs[0][1])


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("array", "index", "row"),
    [
        ("hessians", (3, 1, 1), None),
        ("gradients", (3, 5), None),
        ("dynamics", (3, 0, 2), None),
        ("defects", (3, 0), None),
        ("constraint_jacobians", (3, 1, 0), 7),
        ("lower", (3, 2), 2),
        ("slack_linear", (3, 4), 4),
    ],
)
def test_a_number_that_is_not_finite_is_found(array, index, row, value):
    qp = random_qp()
    qp.upper[3, 4] = min(qp.upper[3, 4], 100.0)
    getattr(qp, array)[index] = value
    if (array, value) == ("lower", np.inf):
        qp.slack_linear[index] = 1.0
    assert failure(qp) == QpFailure("not_finite", 3, row)


def test_bounds_that_cross_are_named():
    qp = random_qp()
    qp.slack_linear[5] = qp.slack_quadratic[5] = 0.0
    qp.lower[5, 1], qp.upper[5, 1] = 1.0, 0.5
    assert failure(qp) == QpFailure("infeasible", 5, 1)


def test_a_bound_out_of_reach_is_named():
    qp = random_qp()
    qp.dynamics[:] = np.eye(STATES, VARIABLES) + 0.1 * np.eye(STATES, VARIABLES, STATES)
    qp.defects[:] = qp.initial_step[:] = qp.slack_linear[:] = qp.slack_quadratic[:] = 0.0
    qp.lower[:], qp.upper[:] = -np.inf, np.inf
    qp.upper[:, STATES:VARIABLES], qp.lower[6, 1] = 1.0, 0.61
    assert failure(qp) == QpFailure("infeasible", 6, 1)
    qp.lower[6, 1] = 0.59
    assert solution(qp)[6, 1] >= 0.59 - 1e-9


def test_a_cost_without_a_minimum_is_named():
    qp = random_qp()
    qp.lower[:], qp.upper[:] = -np.inf, np.inf
    qp.hessians[4, -1, -1] = -1e3
    assert failure(qp) == QpFailure("not_convex", 4)


def test_hpipm_takes_over_a_qp_on_which_it_stalls(monkeypatch):
    qp = random_qp()
    expected, backend = solution(qp), Riccati(qp, 1e-9)
    monkeypatch.setattr(backend, "_solve", lambda _: 5)
    qp.steps[:] = 0.0
    assert (solve_cold(backend, qp), backend.fallbacks) == (Status.SOLVED, 1)
    np.testing.assert_allclose(qp.steps, expected, atol=1e-6)


def test_hpipm_takes_the_sizes_at_which_it_is_faster():
    qp = random_qps.empty_qp(2, MOST_RICCATI_VARIABLES, 1, 0)
    assert isinstance(make_backend("riccati", qp, 1e-9, qp.steps), Hpipm)

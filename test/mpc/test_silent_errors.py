"""Odd scales give the same plan, and each failure names its place."""

import dataclasses
import pickle
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from mpc.cart import DRAG, START, WIND, cart, make_solver
from numpy.testing import assert_allclose, assert_array_equal

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    Constraints,
    Cost,
    GeneralCost,
    Lpv,
    Problem,
    Residual,
    Solver,
    Sqp,
    Status,
)

pytestmark = pytest.mark.slow
TOO_FAST = START + np.array([0.0, 0.0, 0.0, 0.4])


@pytest.mark.parametrize("backend", ["riccati", "hpipm"])
@pytest.mark.parametrize("steps", ["auto", "globalised"])
@pytest.mark.parametrize("method", [Sqp(), Lpv()])
@pytest.mark.parametrize("factor", [1e-15, 1e-9, 1e-4, 1e9, 1e15])
def test_a_factor_on_all_weights_changes_only_the_cost(factor, method, steps, backend):
    expected, solver = make_solver(method).solve(START), Solver(cart(), method, backend=backend)
    solver.data.parameters, solver.data.stage_parameters = DRAG, WIND
    solver.data.weights *= factor
    weights = solver.data.weights.copy()
    result = solver.solve(START, steps=steps)
    assert result.status is Status.SOLVED
    assert_allclose(result.inputs, expected.inputs, atol=2e-5)
    assert result.cost == pytest.approx(factor * expected.cost, rel=1e-6, abs=0)
    assert_array_equal(solver.data.weights, weights)


@pytest.mark.parametrize("backend", ["riccati", "hpipm"])
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_a_factor_on_all_weights_leaves_a_real_time_step_as_it_is(factor, backend):
    solver = Solver(cart(), backend=backend)
    solver.data.parameters, solver.data.stage_parameters = DRAG, WIND
    solver.data.weights *= factor
    assert_allclose(solver.step(START).inputs, make_solver().step(START).inputs, atol=1e-5)


X, U, GAIN = ca.SX.sym("x"), ca.SX.sym("u"), ca.SX.sym("gain")
ROOTS = Problem(  # each function is NaN where its own stage parameter is negative
    state=X,
    input=U,
    stage_parameters=(ROOT := ca.SX.sym("root", 3)),
    dynamics=X + U * ca.sqrt(ROOT[0]),
    horizon=5,
    cost=Cost(ca.vertcat(X * ca.sqrt(ROOT[1]), U), 1.0),
    constraints=Constraints(ca.vertcat(U, U + ca.sqrt(ROOT[2])), Bounds(upper=9.0)),
)


def roots():
    solver = Solver(ROOTS)
    solver.data.stage_parameters = 1.0
    return solver


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_the_units_of_the_variables_do_not_change_the_plan(unit):
    plans = []
    for size in (1.0, unit):
        solver = roots()
        solver.data.weights /= size**2
        solver.data.upper = np.inf
        solver.data.lower[:, solver.data.input_rows] = -0.4 * size
        plans.append(solver.solve([size]))
    assert plans[1].status is Status.SOLVED
    assert_allclose(plans[1].inputs / unit, plans[0].inputs, atol=1e-5)


@pytest.mark.parametrize("huge", [1e9, 1e11, 1e12, 1e15, 1e20, 1e308])
@pytest.mark.parametrize("steps", ["auto", "globalised"])
def test_a_huge_bound_is_no_bound(huge, steps):
    solver = make_solver()
    solver.data.lower[np.isinf(solver.data.lower)] = -huge
    solver.data.upper[np.isinf(solver.data.upper)] = huge
    result = solver.solve(START, steps=steps)
    assert result.status is Status.SOLVED
    assert_allclose(result.inputs, make_solver().solve(START).inputs, atol=1e-5)


@pytest.mark.parametrize("call", [Solver.solve, Solver.step])
@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("weights", (3, 1, 1)),
        ("slack_linear", (2, 3)),
        ("slack_quadratic", (2, 3)),
        ("damping", (4,)),
    ],
)
def test_a_negative_weight_written_in_place_is_named(name, place, call):
    solver = make_solver()
    getattr(solver.data, name)[place] = -1.0
    with pytest.raises(InputError, match=rf"data.{name}\[{', '.join(map(str, place))}\] is -1"):
        call(solver, START)


def test_indefinite_weights_are_refused_and_the_old_ones_kept():
    solver = make_solver()
    before = solver.data.weights.copy()
    with pytest.raises(InputError, match="semidefinite"):
        solver.data.weights = 2 - np.eye(6)
    assert_array_equal(solver.data.weights, before)
    solver.data.weights[4, 0, 1] = solver.data.weights[4, 1, 0] = 3.0
    with pytest.raises(InputError, match="stage 4"):
        solver.solve(START)


@pytest.mark.parametrize("call", [Solver.solve, Solver.step])
class TestAFailureNamesItsPlace:
    def test_a_bound_that_cannot_be_met(self, call):
        result = call(make_solver(), TOO_FAST)
        assert result.status is Status.FAILED
        assert "at stage 1, state 3 is 0.2" in pickle.loads(pickle.dumps(result)).reason
        assert "above its upper bound" in repr(result)

    def test_crossed_bounds(self, call):
        solver = make_solver()
        solver.data.lower[4, 5] = 2.0
        assert "at stage 4, the lower bound of input 1" in call(solver, START).reason

    @pytest.mark.parametrize(
        ("column", "function"),
        [(0, "entry 0 of the dynamics"), (1, "the cost"), (2, "constraint 1")],
    )
    def test_a_function_that_gives_nan(self, call, column, function):
        solver = roots()
        solver.data.stage_parameters[3, column] = -1.0
        result = call(solver, [1.0])
        assert result.status is Status.FAILED
        assert result.reason.startswith(function) and result.reason.endswith("at stage 3")

    def test_a_residual_model_that_gives_nan(self, call):
        def value_and_jacobian(y):
            return np.where(np.arange(5) == 2, np.nan, 0.0)[:, None], np.zeros((1, 5, 2))

        solver = roots()
        solver.residual = Residual(SimpleNamespace(value_and_jacobian=value_and_jacobian), [[1.0]])
        assert call(solver, [1.0]).reason == (
            "output 0 of the residual model is NaN or infinite at stage 2"
        )

    def test_a_parameter_that_is_nan(self, call):
        solver = roots()
        solver.data.stage_parameters[2, 1] = np.nan
        assert "data.stage_parameters[2, 1]" in call(solver, [1.0]).reason


def test_a_cost_without_a_minimum_is_not_called_solved():
    solver = Solver(dataclasses.replace(ROOTS, cost=GeneralCost(U)))
    solver.data.stage_parameters = 1.0
    result = solver.solve([1.0], max_iterations=40)
    assert result.status is not Status.SOLVED and result.reason


def test_a_result_still_unpacks_into_its_ten_fields():
    assert len(roots().solve([1.0])) == 10


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("must be a scalar", {"cost": GeneralCost(ca.vertcat(X, U))}),
        ("cannot depend on the input", {"terminal_cost": GeneralCost(U)}),
        ("undeclared symbols gain", {"cost": GeneralCost(GAIN)}),
        ("cost weight", {"cost": GeneralCost(U, [1.0, 2.0])}),
    ],
)
def test_a_wrong_general_cost(message, changes):
    with pytest.raises(InputError, match=message):
        Solver(dataclasses.replace(ROOTS, **changes))

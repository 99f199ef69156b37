"""Models that only CasADi can evaluate, against the same model as compiled code."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    Constraints,
    Cost,
    GeneralCost,
    Lpv,
    Problem,
    RungeKutta4,
    Solver,
    Sqp,
)

GRID = np.linspace(-4.0, 4.0, 9)
SPLINE = ca.interpolant("cube", "bspline", [GRID], GRID**3)  # a cubic spline gives a cube exactly
CUBES = {
    "interpolant": (ca.MX, SPLINE),
    "interpolant in SX": (ca.SX, SPLINE),
    "linear solve": (
        ca.MX,
        lambda v: ca.solve(ca.blockcat([[1, -v], [0, 1]]), ca.vertcat(0, v**2))[0],
    ),
}


def spring(kind, cube, general=False):
    x, u, gain, push = kind.sym("x", 2), kind.sym("u"), kind.sym("gain"), kind.sym("push")
    outputs = ca.vertcat(x, u)
    return Problem(
        state=x,
        input=u,
        parameters=gain,
        stage_parameters=push,
        dynamics=RungeKutta4(ca.vertcat(x[1], u + push - gain * cube(x[0])), 0.2, 2),
        horizon=7,
        cost=GeneralCost(ca.sumsqr(outputs - 0.1), 2.0) if general else Cost(outputs, 2.0, 0.1),
        terminal_cost=Cost(cube(x[0]), 3.0),
        constraints=Constraints(cube(u + 1), Bounds(lower=0.9)),
    )


def two_steps(problem, method):
    solver = Solver(problem, method)
    solver.data.parameters, solver.data.stage_parameters = 0.7, np.linspace(0, 1, 8)[:, None]
    solver.step([1.0, 0.5])
    solver.resimulate = True
    return solver.step([1.0, 0.5])


def assert_same(ours, expected):
    for field in ("states", "inputs", "cost", "stage_cost", "kkt"):
        assert_allclose(getattr(ours, field), getattr(expected, field), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", [Sqp(), Lpv()])
@pytest.mark.parametrize("name", CUBES)
def test_a_model_with_calls_takes_the_steps_of_its_compiled_twin(name, method):
    expected = two_steps(spring(ca.SX, lambda v: v**3), method)
    assert_same(two_steps(spring(*CUBES[name]), method), expected)


@pytest.mark.slow
def test_a_general_cost_that_is_a_sum_of_squares_takes_the_same_steps():
    ours, expected = (two_steps(spring(ca.SX, lambda v: v**3, g), Sqp()) for g in (True, False))
    assert_same(ours, expected)

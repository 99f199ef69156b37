"""Inputs that would send the C code beyond an array."""

import subprocess
import sys

import numpy as np
import pytest
from mpc.cart import START, make_solver

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GaussianProcess, Hyperparameters
from sqp_lpv_mpc_ros.mpc import GaussLegendre, Lpv, Quadrature, Residual
from sqp_lpv_mpc_ros.mpc.residual import ResidualStages

SOFT_DOUBLE_INTEGRATOR = """
import casadi as ca
from sqp_lpv_mpc_ros.mpc import Bounds, Cost, Problem, RungeKutta4, Solver
x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
problem = Problem(
    state=x, input=u, dynamics=RungeKutta4(ca.vertcat(x[1], u), 0.1), horizon=10,
    cost=Cost(ca.vertcat(x, u), [10, 1, 0.1]),
    state_bounds=Bounds(-0.5, 0.5, slack_linear=1e3), input_bounds=Bounds(-1, 1),
)
solver, state = Solver(problem, backend="hpipm"), [1.0, 1.0]
for _ in range(50):
    state = solver.solve(state).states[1]
    solver.shift()
del solver
print(abs(state).max())
"""


@pytest.mark.slow
def test_hpipm_has_room_for_a_cold_start_with_every_state_soft():
    command = [sys.executable, "-c", SOFT_DOUBLE_INTEGRATOR]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) < 0.5


def test_a_rule_with_too_few_weights_is_refused():
    class Lopsided(Quadrature):
        def points(self, count):
            return np.linspace(0, 1, count), np.ones(1)

    with pytest.raises(InputError, match="a weight for each position"):
        make_solver(Lpv(quadrature=Lopsided(5))).step(START)


def test_a_gp_reads_only_the_nodes_that_a_rule_gives():
    class Halved(Quadrature):
        def points(self, count):
            return GaussLegendre(count // 2).full

    gp = GaussianProcess(Hyperparameters([[1.0]], [1.0], [0.01]))
    gp.add([[0.0], [1.0]], [[1.0], [-1.0]])
    halved, plain = (gp.stages(np.ones((1, 1)), np.zeros((1, 1))) for _ in range(2))
    halved.linearise(Halved(8), with_variance=False)
    plain.linearise(GaussLegendre(4), with_variance=False)
    assert halved.jacobians == plain.jacobians


@pytest.mark.parametrize("name", ["jacobians", "variances"])
def test_a_residual_models_own_arrays_must_cover_the_horizon(name):
    class Short:
        def stages(self, points, anchors):
            stages = ResidualStages(self, 1, points, anchors)
            setattr(stages, name, getattr(stages, name)[:1].copy())
            return stages

    solver = make_solver()
    solver.residual = Residual(Short(), np.ones((4, 1)))
    with pytest.raises(InputError, match="Jacobians of shape"):
        solver.step(START)

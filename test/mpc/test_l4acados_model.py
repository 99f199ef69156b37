"""The public adapter: alone against CasADi, and inside the real l4acados against our solver."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mpc.cart import DRAG, HORIZON, START, WIND, cart, next_state, scalar_function
from peer_libraries import needs_acados, needs_l4acados

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    Cost,
    L4acadosModel,
    Lpv,
    Problem,
    Residual,
    Solver,
    Sqp,
)
from sqp_lpv_mpc_ros.mpc.backends.acados_install import import_acados, import_l4acados

pytestmark = needs_acados
POINTS = arrays(float, (HORIZON, 6), elements=st.floats(-1.5, 1.5))
PARAMETERS = np.hstack([np.full_like(WIND, DRAG[0]), WIND])
TARGET = np.array([1.0, -3.0, 0.0, 0.0, 0.0, 0.0])  # round a bend, where LPV is not SQP


def users_ocp(**options):
    problem, ocp = cart(), import_acados().AcadosOcp()
    ocp.model.name, ocp.model.x, ocp.model.u = "cart", problem.state, problem.input
    ocp.model.p = ca.vertcat(problem.parameters, problem.stage_parameters)
    ocp.model.f_expl_expr = problem.dynamics.derivative
    ocp.model.disc_dyn_expr = next_state(problem)
    ocp.parameter_values = np.array([DRAG[0], 0.0])
    ocp.dims.N = HORIZON
    for name, value in ({"tf": 0.1 * HORIZON, "sim_method_num_steps": 2} | options).items():
        setattr(ocp.solver_options, name, value)
    return ocp


def true_step(y):
    step = scalar_function(cart(), next_state(cart()))
    return step(y.T, DRAG, WIND[:-1].T).full().T


@pytest.mark.slow
@pytest.mark.parametrize("integrator", ["ERK", "DISCRETE"])
def test_the_embedding_is_exact_from_the_measured_anchor(integrator):
    model = L4acadosModel(users_ocp(integrator_type=integrator))
    model.parameters[:, 1:] = WIND

    @given(POINTS, st.booleans())
    def check(y, measured):
        model.state, model.last_input = (START, [0.1, 0.2]) if measured else (None, None)
        anchor = np.r_[START, 0.1, 0.2] if measured else y[0]
        values, matrices = model.value_and_jacobian(y)
        change = np.einsum("isj,sj->si", matrices, y - anchor)
        np.testing.assert_allclose(values, true_step(y), atol=1e-12)
        at_anchor = true_step(np.tile(anchor, (HORIZON, 1)))
        np.testing.assert_allclose(change, values - at_anchor, atol=1e-11)

    check()


def test_a_residual_adds_its_value_slope_and_variance():
    class Headwind:
        def value_and_jacobian(self, y):
            self.current_variance = np.full((len(y), 1), 0.25)
            return y[:, 3:4] ** 2, (2 * y * np.eye(6)[3])[None]

    y = np.random.default_rng(0).uniform(-1, 1, (HORIZON, 6))
    model = L4acadosModel(users_ocp(), Sqp())
    model.parameters = PARAMETERS
    model.residual = Residual(Headwind(), [[0], [0], [0], [-2.0]])

    def truth(points):
        return true_step(points) - 2 * points[:, 3:4] ** 2 * np.eye(4)[3]

    values, matrices = model.value_and_jacobian(y)
    slopes = [(truth(y + step) - truth(y - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(values, truth(y), atol=1e-12)
    np.testing.assert_allclose(matrices, np.transpose(slopes, (2, 1, 0)), atol=1e-8)
    np.testing.assert_array_equal(model.current_variance, np.tile([0, 0, 0, 1.0], (HORIZON, 1)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"integrator_type": "IRK"}, "DISCRETE, or ERK"),
        ({"sim_method_num_stages": 2}, "four stages"),
        ({"time_steps": np.linspace(0.05, 0.15, HORIZON)}, "time_steps to be the same"),
    ],
)
def test_a_discretisation_that_we_cannot_match_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        L4acadosModel(users_ocp(**options))


def test_points_of_another_shape_are_refused():
    with pytest.raises(InputError, match=r"\(11, 6\), not \(6,\)"):
        L4acadosModel(users_ocp()).value_and_jacobian(np.zeros(6))


@needs_l4acados
def test_l4acados_with_the_adapter_takes_our_lpv_steps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ocp = users_ocp(nlp_solver_type="SQP_RTI", N_horizon=HORIZON, nlp_solver_max_iter=1)
    ocp.cost.cost_type, ocp.model.cost_y_expr = "NONLINEAR_LS", ca.vertcat(ocp.model.x, ocp.model.u)
    ocp.cost.W, ocp.cost.yref = np.eye(6), TARGET
    ocp.constraints.idxbu, ocp.constraints.x0 = np.arange(2), START
    ocp.constraints.lbu, ocp.constraints.ubu = -np.ones(2), np.ones(2)
    model = L4acadosModel(ocp, Lpv())
    mpc = import_l4acados().controllers.ResidualLearningMPC(
        ocp, residual_model=model, use_ocp_model=False, use_cython=False
    )

    symbols = ("state", "input", "dynamics", "horizon", "parameters", "stage_parameters")
    problem = Problem(
        **{name: getattr(cart(), name) for name in symbols},
        cost=Cost(ocp.model.cost_y_expr, 1.0, TARGET),
        input_bounds=Bounds(-1.0, 1.0),
    )
    ours, sqp = Solver(problem, Lpv()), Solver(problem, Sqp())
    ours.data.parameters = sqp.data.parameters = DRAG
    model.last_input = ours.last_input
    for _ in range(3):
        mpc.solve_for_x0(START)
        sqp.step(START)
        np.testing.assert_allclose(mpc.get_solution()[1], ours.step(START).inputs, atol=1e-4)
    assert np.abs(ours.inputs - sqp.inputs).max() > 0.01

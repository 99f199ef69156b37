"""Generated vector code against CasADi's scalar evaluation, on each instruction set."""

import casadi as ca
import numpy as np
import pytest
from mpc.cart import DRAG, cart, next_state, scalar_function
from numpy.testing import assert_allclose

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import GaussLegendre, codegen
from sqp_lpv_mpc_ros.mpc.compiler import supported_targets
from sqp_lpv_mpc_ros.mpc.stage_function import StageFunction

COUNTS = (1, 2, 3, 4, 7, 8, 9, 41)  # of stages: around each vector's width


@pytest.fixture(params=supported_targets())
def target(request, monkeypatch):
    monkeypatch.setenv("SQP_LPV_MPC_SIMD", request.param)


def every_operation():
    point, shared, own = ca.SX.sym("point", 2), ca.SX.sym("shared"), ca.SX.sym("own")
    a, b = ca.vertsplit(point)  # both within (-1, 1)
    anywhere = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp expm1 log1p erf fabs sign"
    values = [
        *(getattr(ca, name)(a * b) for name in anywhere.split()),
        *(getattr(ca, name)(2 + a) for name in ("sqrt", "log", "acosh")),
        *(getattr(ca, name)(5 * a) for name in ("floor", "ceil")),
        *(getattr(ca, name)(a, b) for name in ("atan2", "hypot", "fmin", "fmax", "copysign")),
        *(getattr(ca, name)(5 * a, 2 + b) for name in ("fmod", "remainder")),
        *(a - b, -a, a / (2 + b), 1 / (2 + a), 2 * a, a**2, a**5, (2 + a) ** b, (2 + a) ** 0.3),
        *(a < b, a <= b, a == b, a != b, ca.logic_not(a < b)),
        *(ca.logic_and(a < 0, b < 0), ca.logic_or(a < 0, b < 0)),
        ca.if_else(a > 0, ca.sqrt(a), shared * b),  # the branch not taken is NaN
        *(ca.fmin(a * own, ca.inf), ca.fmax(a, -ca.inf), 1e-300 * a, ca.SX(0.1), ca.SX(1, 1)),
    ]
    return ca.Function("f", [point, shared, own], [ca.vertcat(*values)])


def compiled(function, points, own, runge_kutta=None, anchors=None):
    values = np.zeros((len(points), function.numel_out(0)))
    jacobians = np.zeros((*values.shape, points.shape[1]))
    arrays = {"points": points, "parameters": DRAG, "stage_parameters": own, "anchors": anchors}
    stage = StageFunction(function, runge_kutta, values=values, jacobians=jacobians, **arrays)
    stage.linearise(None if anchors is None else GaussLegendre(5))
    return values, jacobians


def scalar(function, points, own):
    symbols = function.sx_in()
    value = function(*symbols)
    both = ca.Function("both", symbols, [value, ca.jacobian(value, symbols[0])])
    values, jacobians = zip(
        *(both(p, DRAG, o) for p, o in zip(points, own, strict=True)), strict=True
    )
    return np.array([v.full().ravel() for v in values]), np.array([j.full() for j in jacobians])


@pytest.mark.slow
def test_every_operation_and_its_derivative_agree_with_casadi(target):
    function, random = every_operation(), np.random.default_rng(0)
    for count in COUNTS:
        points, own = random.uniform(-1, 1, (count, 2)), random.normal(size=(count, 1))
        points[count // 2] = 0.25  # a tie, for the comparisons
        pairs = zip(compiled(function, points, own), scalar(function, points, own), strict=True)
        for ours, theirs in pairs:
            assert_allclose(ours, theirs, rtol=1e-13, atol=1e-14, equal_nan=False)


@pytest.mark.slow
def test_runge_kutta_and_its_integrated_jacobian_agree_with_casadi(target):
    problem, random = cart(), np.random.default_rng(1)
    truth = scalar_function(problem, next_state(problem))
    nodes, weights = np.polynomial.legendre.leggauss(5)
    for count in COUNTS:
        points, anchors = random.normal(size=(2, count, 6))
        own = random.normal(size=(count, 1))
        arguments = (problem.dynamics_function, points, own, problem.runge_kutta)
        for ours, theirs in zip(compiled(*arguments), scalar(truth, points, own), strict=True):
            assert_allclose(ours, theirs, atol=1e-14)
        along = [scalar(truth, anchors + (1 + n) / 2 * (points - anchors), own)[1] for n in nodes]
        mean = np.tensordot(weights / 2, along, axes=1)
        assert_allclose(compiled(*arguments, anchors)[1], mean, atol=1e-14)


def function_of(expression, name="x"):
    x = ca.SX.sym(name)
    return ca.Function("f", [x, ca.SX(0, 1), ca.SX(0, 1)], [expression(x)])


def test_a_symbols_name_does_not_reach_the_source():
    named = codegen.model_header(function_of(ca.sin, "speed (m/s) */"), runge_kutta=False)
    assert named == codegen.model_header(function_of(ca.sin), runge_kutta=False)


def test_an_operation_without_a_vector_form_is_named():
    with pytest.raises(InputError, match="OP_ERFINV"):
        codegen.model_header(function_of(ca.erfinv), runge_kutta=False)


def test_a_model_too_large_to_compile_is_refused(monkeypatch):
    monkeypatch.setattr(codegen, "MAX_OPERATIONS", 3)
    with pytest.raises(InputError, match="the limit is 3"):
        codegen.model_header(function_of(ca.sin), runge_kutta=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sin", "cos", "atan"])
def test_inlined_trigonometry_is_exact_to_rounding_at_any_size(target, name):
    rng = np.random.default_rng(0)
    edges = [0.0, *np.arange(-8, 9) * np.pi / 4, np.sqrt(2) - 1, np.sqrt(2) + 1, np.inf, np.nan]
    sizes = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-12, 12, 20_000)
    points = np.concatenate([edges, sizes, rng.uniform(-7, 7, 20_000)])[:, None]
    x, nothing = ca.SX.sym("x"), ca.SX(0, 1)
    values = np.zeros_like(points)
    StageFunction(
        ca.Function("f", [x, nothing, nothing], [getattr(ca, name)(x)]),
        points=points,
        values=values,
        jacobians=np.zeros_like(points),
    ).linearise()
    with np.errstate(invalid="ignore"):
        truth = getattr(np, name.replace("atan", "arctan"))(points)
    assert_allclose(values, truth, rtol=1e-15, atol=1e-19)

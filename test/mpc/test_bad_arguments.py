"""Each mistake that a user of the library can make gets an `InputError` that names it."""

import dataclasses
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from mpc.cart import START, cart, make_solver

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import (
    AuxiliaryState,
    Bounds,
    ChanceConstraints,
    ConstantAnchor,
    Constraints,
    Cost,
    GaussLegendre,
    Lpv,
    OriginAnchor,
    Rectangular,
    Residual,
    RungeKutta4,
    Solver,
    TrajectoryAnchor,
)

X, U, WIND = cart().state, cart().input, cart().stage_parameters
OUTPUTS = cart().cost.outputs

WRONG_PROBLEMS = [
    ("horizon", {"horizon": 0}),
    ("horizon", {"horizon": 10.5}),
    ("horizon", {"horizon": 10**9}),
    ("state must be", {"state": 2 * X}),
    ("state must be", {"state": X.T}),
    ("state must be", {"state": [X[0], X[1]]}),
    ("input must be", {"input": None}),
    ("all SX or all MX", {"input": ca.MX.sym("u", 2)}),
    ("stage_parameters must be", {"stage_parameters": np.zeros(2)}),
    ("parameters must be", {"parameters": ca.SX.sym("p", 2, 2)}),
    ("share a symbol", {"parameters": WIND}),
    ("undeclared symbols drag", {"parameters": None}),
    ("dynamics have 2 entries", {"dynamics": U}),
    ("dynamics must be", {"dynamics": lambda x, u: x}),
    ("dynamics must be", {"dynamics": ca.MX.sym("x", 4)}),
    ("cost must be a Cost", {"cost": ca.sumsqr(X)}),
    ("cost must be a Cost", {"cost": None}),
    ("cost outputs must be", {"cost": Cost([X, U], 1.0)}),
    ("cost outputs must be", {"cost": Cost(ca.SX(0, 1), 1.0)}),
    ("undeclared symbols stray", {"cost": Cost(ca.SX.sym("stray"), 1.0)}),
    ("constraints must be a Constraints", {"constraints": X[0] - 1}),
    ("comparison", {"constraints": Constraints(X[0] <= 1)}),
    ("input_bounds must be a Bounds", {"input_bounds": (-1.0, 1.0)}),
    ("constraints bounds must be a Bounds", {"constraints": Constraints(X[0], (0, 1))}),
    ("cannot depend on the input", {"terminal_cost": Cost(U, 1.0)}),
    ("cannot depend on the input", {"terminal_constraints": Constraints(U[0])}),
    ("cost weights", {"cost": Cost(OUTPUTS, [1.0, 2.0])}),
    ("semidefinite", {"cost": Cost(OUTPUTS, -1.0)}),
    ("finite", {"cost": Cost(OUTPUTS, np.inf)}),
    ("cost reference", {"cost": Cost(OUTPUTS, 1.0, np.nan)}),
    ("above its upper", {"input_bounds": Bounds(1.0, -1.0)}),
    ("state_bounds lower", {"state_bounds": Bounds([0.0, 1.0])}),
    ("negative", {"state_bounds": Bounds(slack_linear=-1.0)}),
]


@pytest.mark.parametrize(("message", "changes"), WRONG_PROBLEMS)
def test_a_wrong_problem(message, changes):
    with pytest.raises(InputError, match=message):
        Solver(dataclasses.replace(cart(), **changes))


def step_with(**attributes):
    solver = make_solver()
    for name, value in attributes.items():
        setattr(solver, name, value)
    solver.step(START)


def chance(**options):
    return ChanceConstraints(cart(), **options)


MISSHAPEN = SimpleNamespace(value_and_jacobian=lambda y: (y[:, :1], y))
WRONG_CALLS = [
    ("cannot integrate", lambda: RungeKutta4(X, 0.0)),
    ("cannot integrate", lambda: RungeKutta4(X, np.nan)),
    ("cannot integrate", lambda: RungeKutta4(X, "0.1")),
    ("cannot integrate", lambda: RungeKutta4(X, 0.1, 2.5)),
    ("nodes", lambda: GaussLegendre(0)),
    ("nodes", lambda: GaussLegendre(10**4)),
    ("nodes", lambda: Rectangular(2.0)),
    ("tolerance", lambda: Rectangular(2, -1.0)),
    ("tolerance", lambda: Rectangular(2, None)),
    ("anchor must be", lambda: Lpv("origin")),
    ("anchor must be", lambda: Lpv(OriginAnchor)),
    ("quadrature must be", lambda: Lpv(OriginAnchor(), 20)),
    ("residual_quadrature must be", lambda: Lpv(residual_quadrature=GaussLegendre)),
    ("own_states", lambda: Lpv(own_states=(0.5,))),
    ("own_states", lambda: Lpv(own_states=2)),
    ("own_states", lambda: step_with(method=Lpv(own_states=(4,)))),
    ("anchor's state", lambda: step_with(method=Lpv(ConstantAnchor([1.0, 2.0], 0.0)))),
    ("anchor's inputs", lambda: step_with(method=Lpv(TrajectoryAnchor(0.0, np.zeros((3, 2)))))),
    ("method", lambda: Solver(cart(), "lpv").step(START)),
    ("method", lambda: step_with(method=Lpv)),
    ("back end", lambda: Solver(cart(), backend="hpimp")),
    ("qp_tolerance", lambda: Solver(cart(), qp_tolerance=-1.0)),
    ("the state", lambda: make_solver().step([1.0, 2.0])),
    ("the state", lambda: make_solver().step([0.0, np.nan, 0.0, 0.0])),
    ("states", lambda: make_solver().reset(np.zeros((3, 4)))),
    ("until", lambda: make_solver().solve(START, until="done")),
    ("iteration", lambda: make_solver().solve(START, max_iterations=0)),
    ("parameters", lambda: setattr(make_solver().data, "parameters", [1.0, 2.0])),
    ("damping", lambda: setattr(make_solver().data, "dampng", 1.0)),
    ("expected a problem", lambda: make_solver().data.load(dataclasses.replace(cart(), horizon=3))),
    ("4 rows", lambda: step_with(residual=Residual(MISSHAPEN, np.eye(3)))),
    ("Jacobians have shape", lambda: step_with(residual=Residual(MISSHAPEN, np.ones((4, 1))))),
    ("probability", lambda: chance(probability=1.0)),
    ("max_share", lambda: chance(max_share=1.0)),
    ("gain", lambda: chance(gain=np.zeros((4, 2)))),
    ("process_noise", lambda: chance(process_noise=-1.0)),
    ("rows", lambda: chance(rows=[8])),
    ("stage_parameters", lambda: AuxiliaryState(cart(), X[0], X[0])),
    ("stage_parameters", lambda: AuxiliaryState(cart(), 2 * WIND, WIND)),
    ("need 1 entries", lambda: AuxiliaryState(cart(), WIND, X)),
    ("propagation", lambda: AuxiliaryState(cart(), WIND, WIND, propagation="exact")),
]


@pytest.mark.parametrize(("message", "call"), WRONG_CALLS)
def test_a_wrong_call(message, call):
    with pytest.raises(InputError, match=message):
        call()


def test_chance_constraints_of_another_problem_are_refused():
    fewer_rows = dataclasses.replace(cart(), constraints=None)
    with pytest.raises(InputError, match="another problem"):
        step_with(chance_constraints=ChanceConstraints(fewer_rows))

"""Seeded random stage QPs, and their solutions by a solver that shares nothing with ours."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
from scipy import sparse

from sqp_lpv_mpc_ros.mpc import Status
from sqp_lpv_mpc_ros.mpc.backends.riccati import Riccati
from sqp_lpv_mpc_ros.mpc.problem import Sizes
from sqp_lpv_mpc_ros.mpc.stage_qp import StageQp

KINDS = ("plain", "all_soft", "degenerate", "unstable", "infeasible")
KINDS += ("badly_scaled", "uneven_weights", "odd_units")


def empty_qp(horizon, states, inputs, constraints):
    sizes = Sizes(horizon, states, inputs, 1, constraints)
    return StageQp(sizes, *np.zeros((2, horizon + 1, sizes.rows)))


def row_values(qp, steps):
    return np.hstack([steps, np.einsum("kgz,kz->kg", qp.constraint_jacobians, steps)])


def fill(qp, rng, kind="plain"):
    """Write a QP whose bounds lie around a random trajectory. Returns the factor on its cost."""
    nx, nz = qp.sizes.states, qp.sizes.variables
    roots = rng.normal(size=qp.hessians.shape) / np.sqrt(nz)
    if kind == "uneven_weights":
        roots *= 10 ** rng.uniform(-1, 3, (nz, 1))
    if kind == "degenerate":
        roots[:, :, 1:] = 0.0
    qp.hessians[:] = roots @ roots.transpose(0, 2, 1) + np.diag(0.1 * (np.arange(nz) >= nx))
    qp.gradients[:] = 3 * rng.normal(size=qp.gradients.shape)
    qp.constraint_jacobians[:] = rng.normal(size=qp.constraint_jacobians.shape)
    qp.dynamics[:] = rng.normal(size=qp.dynamics.shape)
    rotations = np.linalg.qr(qp.dynamics[:, :, :nx])[0]
    qp.dynamics[:, :, :nx] = rotations * (1.3 if kind == "unstable" else 0.95)
    if kind == "degenerate":  # a repeated row
        qp.constraint_jacobians[:, :1] = np.eye(nz)[-1]
    qp.hessians[-1, nx:], qp.hessians[-1, :, nx:], qp.gradients[-1, nx:] = 0.0, 0.0, 0.0
    qp.constraint_jacobians[-1, :, nx:] = 0.0

    feasible = rng.normal(size=qp.steps.shape)
    qp.initial_step[:] = feasible[0, :nx]
    qp.defects[:] = feasible[1:, :nx] - np.einsum("kxz,kz->kx", qp.dynamics, feasible[:-1])
    shape = qp.lower.shape
    room = rng.uniform(0.05, 2.0, (2, *shape))
    if kind == "degenerate":  # equalities, and bounds that the trajectory touches
        room[:, :, nx:] *= rng.random(room[:, :, nx:].shape) > 0.2
    if kind != "all_soft":
        room[rng.random(room.shape) < 0.3] = np.inf
    room[:, 0, :nx] = room[:, -1, nx:nz] = np.inf
    values = row_values(qp, feasible)
    qp.lower[:], qp.upper[:] = values - room[0], values + room[1]
    soft = rng.random(shape) < (1.0 if kind == "all_soft" else 0.3)
    style = rng.integers(3, size=shape)
    qp.slack_linear[:] = soft * (style != 0) * 10 ** rng.uniform(-1, 3, shape)
    qp.slack_quadratic[:] = soft * (style != 1) * 10 ** rng.uniform(-1, 2, shape)

    if kind == "infeasible":  # the first inputs cannot take the first state to its bound
        qp.slack_linear[:2], qp.slack_quadratic[:2] = 0.0, 0.0
        qp.lower[0, nx:nz], qp.upper[0, nx:nz] = feasible[0, nx:] - 1, feasible[0, nx:] + 1
        reach = np.abs(qp.dynamics[0, 0, nx:]).sum()
        qp.lower[1, 0], qp.upper[1, 0] = feasible[1, 0] + reach + rng.uniform(0.01, 1), np.inf
    if kind == "odd_units":
        _change_units(qp, 10 ** rng.uniform(-3, 3, qp.sizes.rows))
    factor = 10.0 ** rng.choice([-9, -5, 5, 9]) if kind == "badly_scaled" else 1.0
    for array in (qp.hessians, qp.gradients, qp.slack_linear, qp.slack_quadratic):
        array *= factor
    return factor


def _change_units(qp, units):
    """State each row in its own unit, as with millimetres beside kilonewtons."""
    states, variables = units[: qp.sizes.states], units[: qp.sizes.variables]
    qp.hessians *= np.outer(variables, variables)
    qp.gradients *= variables
    qp.dynamics *= variables / states[:, None]
    qp.constraint_jacobians *= variables / units[len(variables) :, None]
    qp.defects /= states
    qp.initial_step /= states
    qp.lower /= units
    qp.upper /= units
    qp.slack_linear *= units
    qp.slack_quadratic *= units**2


def cost_and_violation(qp, steps):
    """The cost with its slack costs, and the largest breach of the dynamics or a hard bound."""
    nx, values = qp.sizes.states, row_values(qp, steps)
    excess = np.maximum(np.maximum(qp.lower - values, values - qp.upper), 0.0)
    cost = np.einsum("ki,kij,kj", steps, qp.hessians, steps) / 2 + np.vdot(qp.gradients, steps)
    cost += np.vdot(qp.slack_linear + qp.slack_quadratic * excess, excess)
    reached = np.einsum("kxz,kz->kx", qp.dynamics, steps[:-1]) + qp.defects
    defects = np.vstack([qp.initial_step, reached]) - steps[:, :nx]
    hard = (qp.slack_linear == 0) & (qp.slack_quadratic == 0)
    return cost, max(np.abs(defects).max(), (excess * hard).max())


def stationarity(qp):
    """The largest entry of the Lagrangian's gradient at the QP's stored solution."""
    nx, nz = qp.sizes.states, qp.sizes.variables
    gradient = np.einsum("kij,kj->ki", qp.hessians, qp.steps) + qp.gradients
    gradient += qp.multipliers[:, :nz]
    gradient += np.einsum("kgz,kg->kz", qp.constraint_jacobians, qp.multipliers[:, nz:])
    gradient[:-1] += np.einsum("kxz,kx->kz", qp.dynamics, qp.costates)
    gradient[1:, :nx] -= qp.costates
    gradient[0, :nx] = gradient[-1, nx:] = 0.0
    return np.abs(gradient).max()


def solve_with_piqp(qp, factor=1.0):
    """The steps by the PIQP in CasADi, with the cost divided by `factor`. None if it finds none."""
    nx, nz, stages = qp.sizes.states, qp.sizes.variables, len(qp.steps)
    soft = np.flatnonzero((qp.slack_linear > 0) | (qp.slack_quadratic > 0))
    slacks = sparse.eye(qp.lower.size, format="csc")[:, soft]
    rows = sparse.block_diag([np.vstack([np.eye(nz), part]) for part in qp.constraint_jacobians])
    dynamics = np.kron(np.eye(stages), np.eye(nx, nz))
    for stage, matrix in enumerate(qp.dynamics):
        dynamics[(stage + 1) * nx : (stage + 2) * nx, stage * nz : (stage + 1) * nz] = -matrix
    bounded = np.isfinite(qp.lower.ravel()) | np.isfinite(qp.upper.ravel())
    inequalities = sparse.hstack([rows, slacks, -slacks], "csr")[bounded]
    equalities = np.pad(dynamics, ((0, 0), (0, 2 * len(soft))))
    matrix = ca.DM(sparse.csc_matrix(sparse.vstack([equalities, inequalities])))
    curvatures = np.diag(np.tile(2 * qp.slack_quadratic.ravel()[soft], 2))
    hessian = ca.DM(sparse.csc_matrix(sparse.block_diag([*qp.hessians, curvatures])) / factor)
    accuracy = {"eps_abs": 1e-9, "eps_rel": 1e-11, "eps_duality_gap_abs": 1e-9}
    options = {"error_on_fail": False, "piqp": accuracy}
    solver = ca.conic("truth", "piqp", {"h": hessian.sparsity(), "a": matrix.sparsity()}, options)
    fixed = np.append(qp.initial_step, qp.defects)
    solution = solver(
        h=hessian,
        g=np.append(qp.gradients, np.tile(qp.slack_linear.ravel()[soft], 2)) / factor,
        a=matrix,
        lba=np.append(fixed, qp.lower.ravel()[bounded]),
        uba=np.append(fixed, qp.upper.ravel()[bounded]),
        lbx=np.append(np.full(qp.steps.size, -np.inf), np.zeros(2 * len(soft))),
    )
    if not solver.stats()["success"]:
        return None
    return solution["x"].full()[: qp.steps.size].reshape(qp.steps.shape)


def solve_cold(backend, qp):
    backend.load(np.zeros_like(qp.costates), np.zeros_like(qp.multipliers))
    return backend.solve()[0]


def riccati_case(rng, sizes, kind):
    """A random QP and what `riccati` makes of it without HPIPM's help, fit to be pickled."""
    qp = empty_qp(int(rng.integers(1, 16)), *sizes)
    factor, backend = fill(qp, rng, kind), Riccati(qp, 1e-9, fall_back=False)
    status = solve_cold(backend, qp)
    return SimpleNamespace(**vars(qp) | {"struct": None}), kind, factor, status, backend.failure


def assert_piqp_agrees(qp, kind, factor, status, failure):
    truth = solve_with_piqp(qp, factor)
    if kind == "infeasible":
        assert (status, truth, failure.cause) == (Status.FAILED, None, "infeasible")
        return
    assert (status, failure) == (Status.SOLVED, None)
    (cost, violation), least = cost_and_violation(qp, qp.steps), cost_and_violation(qp, truth)[0]
    assert violation < 1e-8
    assert abs(cost - least) < 1e-7 * (factor + abs(least))
    assert stationarity(qp) < 1e-7 * factor
    np.testing.assert_allclose(qp.steps, truth, atol=1e-4)

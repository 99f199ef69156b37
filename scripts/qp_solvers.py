"""Time other solvers, and HPIPM's condensing, on the QPs of one racing lap.

Needs `pip install piqp osqp` and acados. Each time is the solver's own work, the least of three
tries, without the Python that passes it the matrices.
"""

import copy
import functools
import time

import numpy as np
import osqp
import piqp
from scipy import sparse

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.mpc import Status
from sqp_lpv_mpc_ros.mpc.backends import make_backend
from sqp_lpv_mpc_ros.mpc.backends.acados import Acados
from sqp_lpv_mpc_ros.mpc.backends.acados_ocp import is_soft
from sqp_lpv_mpc_ros.mpc.stage_qp import StageQp
from sqp_lpv_mpc_ros.sim.lockstep import Simulation

CONFIG = load_config()
TOLERANCE = CONFIG.mpcc.qp_tolerance
TRIES = 3


def arrays(holder):
    return {name: item for name, item in vars(holder).items() if isinstance(item, np.ndarray)}


def record_lap():
    """A working QP, and for each tick of a flying lap its numbers and the solver's iterate."""
    simulation, ticks = Simulation(CONFIG), []
    solver = simulation.controller.solver
    qp = solver.linearisation.qp
    while len(simulation.referee.lap_times) < 2:
        numbers, iterate = copy.deepcopy((arrays(qp), arrays(solver)))
        if simulation.step().lap == 1:
            ticks.append((numbers | {"initial_step": qp.initial_step.copy()}, iterate))
    return StageQp(qp.sizes, qp.slack_linear.copy(), qp.slack_quadratic.copy()), ticks


def our_backend(name, qp, points, tolerance=TOLERANCE):
    backend = make_backend(name, qp, tolerance, points)

    def solve(iterate):
        start = time.perf_counter()
        backend.load(iterate["costates"], iterate["multipliers"])
        status, iterations = backend.solve()
        return time.perf_counter() - start, iterations, status is Status.SOLVED, qp.steps.copy()

    return solve


def acados(**options):
    class Variant(Acados):
        def _identity(self):
            return options

        def _make_solver(self, ocp, *place):
            for name, value in options.items():
                setattr(ocp.solver_options, name, value)
            self.made = super()._make_solver(ocp, *place)
            return self.made

    def make(qp, points):
        backend = Variant(qp, TOLERANCE, points)

        def solve(iterate):
            backend.load(iterate["costates"], iterate["multipliers"])
            status, iterations = backend.solve()
            seconds = np.sum(backend.made.get_stats("time_qp"))
            return seconds, iterations, status is Status.SOLVED, qp.steps.copy()

        return solve

    return make


def as_sparse(qp):
    """P, c, A, b, G, its bounds and the variables' bounds. A stage is (x, u, slacks).

    One signed slack serves both sides of a soft row, so it appears as a difference of two.
    """
    nx, nz, horizon = qp.sizes.states, qp.sizes.variables, qp.sizes.horizon
    soft = np.flatnonzero(is_soft(qp).any(axis=0))
    general = sorted({*soft, *range(nz, qp.sizes.rows)})
    width, slacks = nz + 2 * len(soft), np.eye(qp.sizes.rows)[:, soft]
    hessians = np.zeros((horizon + 1, width, width))
    hessians[:, :nz, :nz] = qp.hessians
    hessians[-1, nx:nz, nx:nz] = np.eye(nz - nx)
    hessians[:, range(nz, width), range(nz, width)] = np.tile(2 * qp.slack_quadratic[:, soft], 2)
    gradient = np.hstack([qp.gradients, np.tile(qp.slack_linear[:, soft], 2)]).ravel()
    dynamics = np.zeros((horizon + 1, nx, horizon + 1, width))
    for stage in range(horizon + 1):
        dynamics[stage, :, stage, :nx] = np.eye(nx)
        if stage:
            dynamics[stage, :, stage - 1, :nz] = -qp.dynamics[stage - 1]
    rows = [
        np.hstack([np.vstack([np.eye(nz), jacobian]), slacks, -slacks])[general]
        for jacobian in qp.constraint_jacobians
    ]
    boxes = []
    for bounds, free, slack in ((qp.lower, -np.inf, 0.0), (qp.upper, np.inf, np.inf)):
        box = np.full((horizon + 1, width), slack)
        box[:, :nz] = np.where(is_soft(qp), free, bounds)[:, :nz]
        boxes.append(box.ravel())
    return (
        sparse.block_diag([sparse.csc_matrix(block) for block in hessians], "csc"),
        gradient,
        sparse.csc_matrix(dynamics.reshape(-1, len(gradient))),
        np.append(qp.initial_step, qp.defects),
        sparse.block_diag([sparse.csc_matrix(block) for block in rows], "csc"),
        qp.lower[:, general].ravel(),
        qp.upper[:, general].ravel(),
        *boxes,
    )


def steps_of(qp, solution):
    return np.reshape(solution, (len(qp.steps), -1))[:, : qp.sizes.variables]


def with_piqp(factorisation):
    def make(qp, _):
        def solve(_):
            solver = piqp.SparseSolver()
            settings = solver.settings
            settings.kkt_solver, settings.compute_timings = factorisation, True
            settings.eps_abs = settings.eps_duality_gap_abs = TOLERANCE
            *matrices, lower, upper, low, high = as_sparse(qp)
            # It warns of a row without any bound, as the first stage has.
            free = np.isinf(lower) & np.isinf(upper)
            solver.setup(*matrices, np.where(free, -1e3, lower), upper, low, high)
            solved = solver.solve() == piqp.PIQP_SOLVED
            info = solver.result.info
            return info.solve_time, info.iter, solved, steps_of(qp, solver.result.x).copy()

        return solve

    return make


def with_osqp(qp, _):
    def solve(_):
        hessian, gradient, dynamics, defects, rows, lower, upper, low, high = as_sparse(qp)
        matrix = sparse.vstack([dynamics, rows, sparse.eye(len(low))], "csc")
        bounds = np.r_[defects, lower, low], np.r_[defects, upper, high]
        solver = osqp.OSQP()
        solver.setup(hessian, gradient, matrix, *bounds, eps_abs=TOLERANCE, verbose=False)
        result = solver.solve()
        info = result.info
        return info.solve_time, info.iter, info.status == "solved", steps_of(qp, result.x)

    return solve


SOLVERS = {
    "`riccati`, our default": functools.partial(our_backend, "riccati"),
    "`hpipm`": functools.partial(our_backend, "hpipm"),
    "acados' HPIPM, its defaults": acados(),
    "the same in `SPEED` mode": acados(hpipm_mode="SPEED"),
    **{
        f"`SPEED`, condensed to {stages} stages": acados(
            hpipm_mode="SPEED", qp_solver_cond_N=stages
        )
        for stages in (20, 10, 5)
    },
    "`SPEED`, fully condensed": acados(hpipm_mode="SPEED", qp_solver="FULL_CONDENSING_HPIPM"),
    f"PIQP {piqp.__version__}, multistage": with_piqp(piqp.KKTSolver.sparse_multistage),
    f"PIQP {piqp.__version__}, sparse LDL": with_piqp(piqp.KKTSolver.sparse_ldlt),
    f"OSQP {osqp.__version__}": with_osqp,
}


def main():
    qp, ticks = record_lap()
    points = np.zeros_like(qp.steps)
    exact = our_backend("hpipm", qp, points, 1e-9)
    solvers = {name: make(qp, points) for name, make in SOLVERS.items()}
    results = {name: [] for name in solvers}
    for numbers, iterate in ticks[::2]:
        points[:] = iterate["points"]
        for name, values in numbers.items():
            getattr(qp, name)[:] = values
        truth = exact(iterate)[-1]
        for name, solve in solvers.items():
            *figures, steps = min((solve(iterate) for _ in range(TRIES)), key=lambda run: run[0])
            results[name].append((*figures, np.abs(steps - truth)[0].max()))
    print("| solver | median ms | worst ms | iterations | unsolved | error in the first input |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, runs in results.items():
        seconds, iterations, solved, errors = np.transpose(runs)
        print(
            f"| {name} | {1e3 * np.median(seconds):.2f} | {1e3 * seconds.max():.2f} "
            f"| {np.median(iterations):.0f} | {np.sum(solved == 0)} of {len(runs)} "
            f"| {errors.max():.0e} |"
        )


if __name__ == "__main__":
    main()

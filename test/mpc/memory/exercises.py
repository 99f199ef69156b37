"""Runs all our C on seeded random shapes. `test_sanitisers.py` starts it under the sanitisers.

For a longer campaign, set SANITISER_ROUNDS: each round takes new seeds.
"""

import os
import pickle
import sys
from pathlib import Path

import casadi as ca
import numpy as np
from mpc import random_qps

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.learning import GaussianProcess, Hyperparameters
from sqp_lpv_mpc_ros.learning.gp import SELECTIONS
from sqp_lpv_mpc_ros.mpc import (
    Bounds,
    ChanceConstraints,
    Constraints,
    Cost,
    GaussLegendre,
    Lpv,
    Problem,
    Residual,
    RungeKutta4,
    Solver,
    Sqp,
    Status,
)
from sqp_lpv_mpc_ros.mpc.backends import make_backend
from sqp_lpv_mpc_ros.mpc.compiler import supported_targets
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.controller.centre_line import CentreLine
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings
from sqp_lpv_mpc_ros.racing.controller.stop_planner import StopPlanner
from sqp_lpv_mpc_ros.racing.estimator.parameter_filter import ParameterFilter
from sqp_lpv_mpc_ros.racing.estimator.unknowns import unknowns_of
from sqp_lpv_mpc_ros.racing.filter.backup import BackupPlanner
from sqp_lpv_mpc_ros.racing.stop_plan import MAX_ENTRIES
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.traffic import Obstacle, Scene, SharedPlan, Sighting
from sqp_lpv_mpc_ros.racing.traffic.avoidance import Avoidance
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.sim.lockstep import Simulation


def hpipm_on_random_qps(rng):
    for _ in range(25):
        qp = random_qps.empty_qp(*rng.integers((1, 1, 1, 0), (14, 11, 6, 5)).tolist())
        backend = make_backend("hpipm", qp, 1e-8, qp.steps)
        # A failure starts cold, and the largest QP comes after one.
        for kind in ("infeasible", *random_qps.KINDS):
            random_qps.fill(qp, rng, kind)
            backend.load(np.zeros_like(qp.costates), np.zeros_like(qp.multipliers))
            status = backend.solve()[0]
            if kind in ("plain", "all_soft"):
                assert random_qps.cost_and_violation(qp, qp.steps)[1] < 1e-4, kind
            assert status is not Status.SOLVED or kind != "infeasible"
        backend.load(np.zeros_like(qp.costates), np.zeros_like(qp.multipliers))
        qp.slack_linear[:] = 1.0  # more slacks than were loaded
        backend.solve()


def riccati_on_random_qps(rng):
    sizes = rng.integers((1, 1, 0), (11, 5, 4)).tolist()
    return [random_qps.riccati_case(rng, sizes, kind) for kind in random_qps.KINDS]


def random_gp(rng, variables, features):
    outputs = rng.integers(1, 5)
    prior = Hyperparameters(
        rng.uniform(0.5, 2, (outputs, features)), np.full(outputs, 1e-2), np.full(outputs, 1e-4)
    )
    capacity, selection = int(rng.integers(1, 40)), str(rng.choice(SELECTIONS))
    gp = GaussianProcess(
        prior, rng.normal(size=(features, variables)), capacity=capacity, selection=selection
    )
    for count in (*rng.integers(1, 30, 2), *[1] * 30):
        gp.add(rng.normal(size=(count, features)), 0.1 * rng.normal(size=(count, outputs)))
    return gp


def gps_of_random_sizes(rng, features):
    for _ in range(20):
        variables = rng.integers(1, 9)
        gp = random_gp(rng, variables, features)
        gp.restore(gp.snapshot())
        for _ in range(2):
            points, anchors = rng.normal(size=(2, rng.integers(1, 60), variables))
            stages = gp.stages(points, anchors)
            for rule in (None, GaussLegendre(int(rng.integers(1, 9)), 1e-4)):
                stages.linearise(rule, with_variance=True)
                assert np.isfinite(stages.jacobians).all()
            gp.clear()


def random_problem(rng, horizon):
    states, inputs, rows, parameters, stage_parameters = rng.integers((1, 1, 0, 0, 0), 4).tolist()
    x, u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
    shared, own = ca.SX.sym("p", parameters), ca.SX.sym("q", stage_parameters)

    def mixed(count, *symbols):
        column = ca.vertcat(*symbols)
        matrix = rng.normal(size=(count, column.numel()))
        return ca.sparsify(ca.DM(matrix * (rng.random(matrix.shape) < 0.7))) @ column

    slope = ca.sin(mixed(states, x, shared, own)) + mixed(states, u)
    soft = Bounds(-1.0, 1.0, slack_linear=10.0)
    return Problem(
        state=x,
        input=u,
        parameters=shared,
        stage_parameters=own,
        dynamics=RungeKutta4(slope, 0.1, 2) if rng.random() < 0.5 else x + 0.1 * slope,
        horizon=horizon,
        cost=Cost(ca.vertcat(x, u), 1.0),
        terminal_cost=Cost(ca.atan(x), 1.0),
        state_bounds=soft,
        input_bounds=Bounds(-1.0, 1.0),
        constraints=Constraints(ca.tanh(mixed(rows, x, u)), soft) if rows else None,
    )


def closed_loop_on_a_random_problem(rng, features):
    seed = rng.integers(1 << 30)
    for horizon in (1, *rng.integers(2, 20, 3).tolist()):  # these share their compiled code
        problem = random_problem(np.random.default_rng(seed), horizon)
        sizes, solver = problem.sizes, Solver(problem)
        state = rng.normal(size=sizes.states)
        for tick in range(8):
            solver.method = (Sqp(), Lpv(quadrature=GaussLegendre(8, 1e-6)))[tick % 2]
            solver.resimulate = tick % 4 == 3
            if tick == 4:
                gp = random_gp(rng, sizes.variables, features)
                outputs = len(gp.hyperparameters.signal_variances)
                solver.residual = Residual(gp, 0.1 * rng.normal(size=(sizes.states, outputs)))
            if tick == 2:
                solver.chance_constraints = ChanceConstraints(problem, process_noise=1e-4)
            result = solver.step(state)
            assert result.status is Status.SOLVED
            state = result.states[1]
            solver.shift()
        solver.solve(state, max_iterations=3)
        solver.method, solver.residual, solver.chance_constraints = Sqp(), None, None
        solver.solve(state, max_iterations=3, steps="globalised")
        assert solver.step(np.full(sizes.states, np.nan)).status is Status.FAILED


def centre_line_anywhere(rng):
    track = load_config().mpcc.load_track()
    for stages in rng.integers(1, 60, 5):
        points, parameters = np.zeros((stages, 12)), np.zeros((stages, 6))
        centre_line = CentreLine(track, points, parameters, range(6))
        edges = [0.0, -1e-300, track.length, 1e300, -1e18, np.inf, np.nan]
        for progress in (rng.uniform(-99, 99, stages), rng.choice(edges, stages)):
            points[:] = progress[:, None]
            centre_line.follow()


def stop_plans_from_random_states(rng):
    track, car = load_track("demo"), Car()
    for horizon in (5, int(rng.integers(6, 60))):
        settings = MpccSettings(horizon=horizon, stop_torque=rng.choice([0.0, 0.8]))
        planner = StopPlanner(settings, track, car)
        for scale in (1.0, 30.0, 1e300, np.nan):
            states = scale * rng.normal(size=(horizon + 1, 9))
            states[:, 3] = abs(states[:, 3])
            assert len(planner.after(0.0, states, None).entries) <= MAX_ENTRIES


def backup_plans_from_random_states(rng):
    track = load_track("demo")
    for horizon, car in ((5, Car()), (int(rng.integers(6, 60)), Car(length=0.17))):
        planner = BackupPlanner(MpccSettings(horizon=horizon), track, car)
        for scale in (1.0, 30.0, 1e300, np.nan):
            states = scale * rng.normal(size=(horizon + 1, 9))
            planner.after(states[0], (1.0, 0.1), states)
            assert scale == 1.0 or not planner.at_once(states[0], 0.0, None).safe


def races_with_random_horizons(rng):
    for algorithm in ("sqp", "gp_lpv"):
        overrides = [f"mpcc.algorithm={algorithm}", f"mpcc.horizon={rng.integers(5, 50)}"]
        race = Simulation(load_config(overrides=overrides), ideal=True)
        assert [race.step() for _ in range(30)][-1].report.status == "solved"


def calibration_on_random_inputs(rng):
    """More commands than the ring holds, out of order, and poses that are absurd or far apart."""
    car = Car()
    for scale in (1e-3, 1.0, 1e300, np.nan):
        kalman = ParameterFilter(car, unknowns_of(car, 0.02), np.full(3, 1e-3))
        kalman.start(0.0, np.array((0, 0, 0, 1.0, 0, 0)), np.full(6, 0.1))
        for time in np.cumsum(rng.choice((0.0, 0.01, 0.01, 0.01, 0.3), 700)).tolist():
            ramp = rng.normal(size=4).tolist()
            kalman.add_command(Command(time + rng.normal(0, 0.004), *ramp, rng.choice((0, 0.03))))
            if rng.random() < 0.3:
                kalman.add_pose(time, scale * rng.normal(size=3), 1e-4, 0.01, rng.random() < 0.8)
                assert len(kalman.motion(time + 0.02)) == 6


def traffic_of_any_kind(rng):
    """As many bodies as are allowed, some with plans, some absurd, round plans that are absurd."""
    track = load_track("demo")
    for stages, scale in ((6, 1.0), (41, 1.0), (401, 1.0), (41, 1e300), (41, np.nan)):
        points = np.zeros((stages, 12))
        avoidance = Avoidance(track, points, 0.17, 0.12)
        names = "top_speed crawl drive brake grip tightest overtake give_way"
        avoidance.call.set(period=1 / 30, margin=0.01, **dict.fromkeys(names.split(), 1))
        places = track.sample(rng.uniform(0, 3, 100))
        obstacles = tuple(map(Obstacle, places.x + 0.2, places.y + 0.2, [0.01] * 100))
        for tick in range(40):
            at = track.sample(np.arange(20) * 0.5 + tick * 0.05)
            poses = scale * rng.normal(size=(rng.integers(500), 3))
            plan = SharedPlan(tick / 30, rng.choice([0.03, 1e-300, 0.0]), poses)
            seen = [
                Sighting(str(n), tick / 30, *pose, plan=plan if n % 2 else None)
                for n, pose in enumerate(zip(at.x, at.y, at.heading, strict=True))
            ]
            line = track.sample(progress := np.linspace(-1, 2, stages))
            points[:, :4] = np.column_stack((line.x, line.y, line.heading, 0 * line.x + scale))
            points[:, 8] = progress * scale
            avoidance.see(tick / 30, Scene(obstacles, tuple(seen)), 0.0)
            avoidance.avoid(tick / 30)
        avoidance.restore(avoidance.snapshot())


def everything():
    del os.environ["LD_PRELOAD"]  # it would slow the compiler down
    targets, cases = supported_targets(), []
    for seed in range(int(os.environ.get("SANITISER_ROUNDS", 1))):
        rng = np.random.default_rng(seed)
        for target in targets:
            os.environ["SQP_LPV_MPC_SIMD"] = target
            cases += riccati_on_random_qps(rng)
        os.environ["SQP_LPV_MPC_SIMD"] = targets[seed % len(targets)]
        hpipm_on_random_qps(rng)
        centre_line_anywhere(rng)
        traffic_of_any_kind(rng)
        races_with_random_horizons(rng)
        features = rng.integers(1, 7)
        gps_of_random_sizes(rng, features)
        closed_loop_on_a_random_problem(rng, features)
        stop_plans_from_random_states(rng)
        backup_plans_from_random_states(rng)
        calibration_on_random_inputs(rng)
    return cases


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(everything()))

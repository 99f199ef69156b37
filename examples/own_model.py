"""Your own model with a nonlinear constraint: a robot passes a moving disc in real time."""

import casadi as ca
import numpy as np

from sqp_lpv_mpc_ros import mpc

STEP, HORIZON, RADIUS = 0.1, 25, 0.5

x, u = ca.SX.sym("x", 4), ca.SX.sym("u", 2)  # position, heading, speed; turn rate, acceleration
goal = ca.SX.sym("goal", 2)  # one value for the whole horizon
disc = ca.SX.sym("disc", 2)  # one value for each stage
derivative = ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), u)

# A soft constraint keeps the QP feasible, whatever state is measured.
keep_out = mpc.Constraints(
    ca.norm_2(x[:2] - disc), mpc.Bounds(lower=RADIUS, slack_linear=1e3, slack_quadratic=1e2)
)
problem = mpc.Problem(
    state=x,
    input=u,
    parameters=goal,
    stage_parameters=disc,
    dynamics=mpc.RungeKutta4(derivative, STEP),
    horizon=HORIZON,
    cost=mpc.Cost(ca.vertcat(x[:2] - goal, x[3], u), weights=[1, 1, 0.5, 1, 1]),
    terminal_cost=mpc.Cost(x[:2] - goal, weights=10),
    state_bounds=mpc.Bounds(upper=[np.inf, np.inf, np.inf, 1.0]),
    input_bounds=mpc.Bounds(-1.5, 1.5),
    constraints=keep_out,
    terminal_constraints=keep_out,
)


def disc_at(times):
    return np.column_stack([2.0 + 0 * times, -0.7 + 0.2 * times])


def plant(state, applied):
    """Stands in for the robot, with a finer integration than the model's."""
    for _ in range(20):
        heading, speed = state[2:]
        state = state + STEP / 20 * np.r_[speed * np.cos(heading), speed * np.sin(heading), applied]
    return state


# The pose is anchored at each stage's own value; speed and inputs at the measured ones.
solver = mpc.Solver(problem, mpc.Lpv(mpc.MeasuredAnchor(), own_states=(0, 1, 2)))
solver.data.parameters = [4.0, 0.0]
solver.data.damping = [0, 0, 5, 0, 0, 0]  # Gauss-Newton sees no curvature in the heading
state, distances = np.zeros(4), []
solver.reset(state)

for tick in range(100):
    solver.data.stage_parameters = disc_at(STEP * (tick + np.arange(HORIZON + 1)))
    solver.prepare()  # the costly half, done before the measurement arrives
    status = solver.feedback(state)
    assert status is not mpc.Status.FAILED
    distances.append(np.linalg.norm(state[:2] - solver.data.stage_parameters[0]))
    state = plant(state, solver.inputs[0])
    solver.shift()

print(f"nearest to the disc's centre: {min(distances):.3f} m")
print(f"left to the goal: {np.linalg.norm(state[:2] - solver.data.parameters):.3f} m")

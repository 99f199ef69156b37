"""The paper's cart-pendulum under SQP and under LPV-MPC, caught as it falls."""

import casadi as ca
import numpy as np

from sqp_lpv_mpc_ros import mpc

CART, BOB, LENGTH, GRAVITY = 0.5, 0.2, 0.3, 9.81

x, force = ca.SX.sym("x", 4), ca.SX.sym("force")
_, speed, angle, rate = ca.vertsplit(x)  # angle 0 is upright
sin, cos = ca.sin(angle), ca.cos(angle)
acceleration = (force + BOB * sin * (LENGTH * rate**2 - GRAVITY * cos)) / (CART + BOB * sin**2)
derivative = ca.vertcat(speed, acceleration, rate, (GRAVITY * sin - acceleration * cos) / LENGTH)

limit = np.array([5.0, 5.0, 2 * np.pi, 10.0])
problem = mpc.Problem(
    state=x,
    input=force,
    dynamics=mpc.RungeKutta4(derivative, step=0.04),
    horizon=40,
    cost=mpc.Cost(ca.vertcat(x, force), weights=[100, 1, 100, 1, 10]),
    terminal_cost=mpc.Cost(x, weights=[100, 1, 100, 1]),
    state_bounds=mpc.Bounds(-limit, limit),
    input_bounds=mpc.Bounds(-4.0, 4.0),
)

for name, method in {"SQP": mpc.Sqp(), "LPV": mpc.Lpv(mpc.MeasuredAnchor())}.items():
    solver = mpc.Solver(problem, method)
    state, iterations = np.array([0.0, 0.0, 0.3, 0.0]), []
    for _ in range(100):
        result = solver.solve(state, until="scheduling")
        assert result.status is mpc.Status.SOLVED
        iterations.append(result.iterations)
        state = result.states[1]  # a real plant would take result.inputs[0]
        solver.shift()
    print(f"{name}: final angle {state[2]:.4f} rad, {np.mean(iterations):.2f} iterations a step")

"""A robust tube by zero-order propagation: the tube's size never enters the QP.

A mass with cubic drag is driven up to a wall. An unknown force pushes it by at most
CALM + GUSTY * speed^2, so a faster plan has a wider tube.
"""

import casadi as ca
import numpy as np

from sqp_lpv_mpc_ros import mpc

STEP, DRAG, WALL, CALM, GUSTY = 0.1, 0.2, 1.0, 0.05, 0.3


def following(position, speed, force):
    return position + STEP * speed, speed + STEP * (force - DRAG * speed**3)


def largest_push(speed):
    return CALM + GUSTY * speed**2


x, u = ca.SX.sym("x", 2), ca.SX.sym("u")
tube = ca.SX.sym("tube", 2)  # bounds on the true position's and speed's distance from the plan

# The step is monotone in both states, so the box's corners bound all that lies within it.
centre = ca.vertcat(*following(x[0], x[1], u))
above = ca.vertcat(*following(x[0] + tube[0], x[1] + tube[1], u)) - centre
below = centre - ca.vertcat(*following(x[0] - tube[0], x[1] - tube[1], u))
next_tube = ca.fmax(above, below) + ca.vertcat(0, STEP * largest_push(ca.fabs(x[1]) + tube[1]))

clear_of_wall = mpc.Constraints(x[0] + tube[0] - WALL)
problem = mpc.Problem(
    state=x,
    input=u,
    stage_parameters=tube,
    dynamics=centre,
    horizon=20,
    cost=mpc.Cost(ca.vertcat(x, u), weights=[10, 1, 0.5], reference=[WALL, 0, 0]),
    input_bounds=mpc.Bounds(-2.0, 2.0),
    constraints=clear_of_wall,
    terminal_constraints=clear_of_wall,
)

for name in ("nominal", "robust"):
    solver = mpc.Solver(problem)
    if name == "robust":
        solver.auxiliary = mpc.AuxiliaryState(problem, tube, next_tube, initial=0.0)
    plan = solver.solve([0.0, 0.0], until="scheduling")
    assert plan.status is mpc.Status.SOLVED

    # Play the plan's inputs against a thousand disturbances, the two extreme ones among them.
    shares = np.random.default_rng(0).uniform(-1, 1, (problem.horizon, 1000))
    shares[:, :2] = -1.0, 1.0
    position = speed = np.zeros(1000)
    furthest = 0.0
    for (force,), share in zip(plan.inputs, shares, strict=True):
        position, speed = following(position, speed, force + share * largest_push(speed))
        furthest = max(furthest, position.max())
    print(f"{name}: furthest position {furthest:.3f} m, with the wall at {WALL:.3f} m")

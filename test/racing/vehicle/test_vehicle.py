"""The vehicle model and the plant, against the paper's equations and SciPy."""

import math

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sqp_lpv_mpc_ros.racing.vehicle import MotionModel, motion_derivative, parameter_vector
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car
from sqp_lpv_mpc_ros.sim.plant import Plant

CAR = Car()


def papers_model(motion, torque, steer, car=CAR):
    _, _, yaw, vx, vy, yaw_rate = motion
    front_slip = steer - math.atan2(vy + car.lf * yaw_rate, vx)
    rear_slip = -math.atan2(vy - car.lr * yaw_rate, vx)
    front = car.Df * math.sin(car.Cf * math.atan(car.Bf * front_slip))
    rear = car.Dr * math.sin(car.Cr * math.atan(car.Br * rear_slip))
    motor = (car.Cm1 - car.Cm2 * vx) * torque
    drag = car.Cd0 + car.Cd1 * vx + car.Cd2 * vx**2
    sin, cos, ahead = math.sin(steer), math.cos(steer), (1 - car.gamma) * motor
    return np.array(
        [
            vx * math.cos(yaw) - vy * math.sin(yaw),
            vx * math.sin(yaw) + vy * math.cos(yaw),
            yaw_rate,
            (car.gamma * motor + ahead * cos - front * sin - drag) / car.m + vy * yaw_rate,
            (rear + ahead * sin + front * cos) / car.m - vx * yaw_rate,
            ((front * cos + ahead * sin) * car.lf - rear * car.lr) / car.I,
        ]
    )


def ours(motion, torque, steer):
    return motion_derivative(ca.DM(motion), torque, steer, ca.DM(parameter_vector(CAR))).full()[
        :, 0
    ]


@given(st.floats(2, 4), st.floats(-1, 1), st.floats(-4, 4), st.floats(0, 1), st.floats(-0.3, 0.3))
def test_at_racing_speed_it_is_the_papers_model(vx, vy, yaw_rate, torque, steer):
    motion = (1.0, 2.0, 0.7, vx, vy, yaw_rate)
    difference = ours(motion, torque, steer) - papers_model(motion, torque, steer)
    assert (np.abs(difference) < 1e-3 * np.array((1e-9, 1e-9, 1e-9, *CAR.grip))).all()


def test_steering_does_not_move_a_car_at_rest():
    assert not ours(np.zeros(6), 0.0, 0.3).any()


@pytest.mark.parametrize("name", ["chronos", "orca", "dart"])
@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_a_coasting_car_comes_to_rest(name, speed):
    start, held = np.array((0, 0, 0, speed, 0.1, 0.5)), (0.0, 0.2)
    assert np.abs(MotionModel(load_car(name)).advance(start, 8.0, held, held)[3:]).max() < 1e-3


@pytest.mark.parametrize("torque", [0.1, -0.1])
def test_a_slow_car_turns_as_its_geometry_says_in_both_directions(torque):
    motion = MotionModel(CAR).advance(np.zeros(6), 5.0, (torque, 0.1), (torque, 0.1))
    assert motion[3] * torque > 0
    assert motion[5] / motion[3] == pytest.approx(0.1 / (CAR.lf + CAR.lr), rel=0.05)


@pytest.mark.slow
def test_the_plant_with_its_lag_matches_scipy():
    start, lag = np.array((0.0, 0.0, 0.3, 2.0, 0.1, -1.0)), 0.02

    def slope(t, state):
        setpoint = np.array((0.2 + t, 0.1 - 0.5 * t))
        return np.append(ours(state[:6], *state[6:]), (setpoint - state[6:]) / lag)

    truth = solve_ivp(slope, (0, 0.4), (*start, 0, 0), rtol=1e-9, atol=1e-10).y[:, -1]
    plant = Plant(CAR, start, lag)
    plant.advance(0.4, (0.2, 0.1), (0.6, -0.1))
    np.testing.assert_allclose((*plant.motion, *plant.actuators), truth, atol=1e-4)

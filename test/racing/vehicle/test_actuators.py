"""The lags of motor and servo, against SciPy's integration of their equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sqp_lpv_mpc_ros.racing.commands import Command, CommandHistory
from sqp_lpv_mpc_ros.racing.vehicle.actuators import Actuators
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.sim.plant import Plant

SLOW = Actuators(torque_lag=0.03, steer_lag=0.08, gain=0.9, offset=0.02)
RAMP = Command(1.0, 0.4, -0.1, 0.7, 3.0, 1 / 30)


def integrated(command, start, times):
    def slope(time, acting):
        torque, steer = command.setpoint(time)
        return (np.array((torque, 0.9 * steer + 0.02)) - acting) / (0.03, 0.08)

    return solve_ivp(slope, (1.0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-11).y.T


def test_the_leading_command_makes_the_wanted_ramp_act():
    times = np.linspace(1.0, 1.0 + RAMP.duration, 5)
    acted = integrated(SLOW.command_for(RAMP), RAMP.setpoint(1.0), times)
    np.testing.assert_allclose(acted, [RAMP.setpoint(time) for time in times], atol=1e-7)


@pytest.mark.parametrize("command", [RAMP, Command(1.0, 0.3, 0.1)])
def test_the_response_follows_the_lags_until_they_have_settled(command):
    history, times = CommandHistory(), np.linspace(1.0, 1.8, 81)
    for ramp in SLOW.response(command, (0.2, -0.1)):
        history.add(ramp)
    followed = [history.in_force(time).setpoint(time) for time in times]
    np.testing.assert_allclose(followed, integrated(command, (0.2, -0.1), times), atol=0.02)


def test_the_radios_steering_means_the_same_angle_to_both_cars():
    assumed, actual = (
        Car(steer_gain=0.4, steer_offset=-0.03),
        Car(steer_gain=0.5, steer_offset=0.01),
    )
    acting = actual.from_radio(*assumed.to_radio(0.3, 0.2))
    assert Actuators.of(actual, assumed).settled((0.3, 0.2)) == pytest.approx(acting)


@pytest.mark.parametrize("common", [0.0, 0.02])
def test_the_plant_passes_its_own_lags_after_the_simulators(common):
    def slope(time, state):
        setpoint = np.array((0.2 + time, 0.1 - 0.5 * time))
        demand = state[:2] if common else setpoint
        return np.append((setpoint - demand) / (common or 1), (demand - state[2:]) / (0.03, 0.08))

    plant = Plant(Car(torque_lag=0.03, steer_lag=0.08), np.zeros(6), common)
    plant.advance(0.1, (0.2, 0.1), (0.3, 0.05))
    truth = solve_ivp(slope, (0, 0.1), np.zeros(4), rtol=1e-9, atol=1e-11).y[2:, -1]
    np.testing.assert_allclose(plant.actuators, truth, atol=1e-4)

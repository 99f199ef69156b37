"""Short ways to drive the lock-step simulation."""

import numpy as np

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.sim.lockstep import Simulation, simulate


def race(algorithm="sqp", *overrides, laps=2, ideal=False, seed=None, on_tick=None, **files):
    config = load_config(algorithm=algorithm, overrides=overrides, **files)
    return simulate(config, laps=laps, ideal=ideal, seed=seed, on_tick=on_tick)


def under_way(algorithm="sqp", *overrides, ticks=45, ideal=True, **files):
    """A simulation that has driven for some ticks."""
    config = load_config(algorithm=algorithm, overrides=overrides, **files)
    simulation = Simulation(config, ideal=ideal)
    drive(simulation, ticks)
    return simulation


def drive(simulation, ticks):
    return [simulation.step() for _ in range(ticks)]


def change(simulation, values):
    controller = simulation.controller
    controller.configure(controller.settings.updated(values))


def rates(ticks):
    return np.array([(tick.command.torque_rate, tick.command.steer_rate) for tick in ticks])


def assert_clean(run):
    """`run` is a finished run or a simulation."""
    assert (run.failure, run.referee.wall_contacts) == ("", 0)

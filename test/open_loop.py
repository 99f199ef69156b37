"""A car that weaves without a controller, and what its sensors would report."""

import functools
import math
from types import SimpleNamespace

import numpy as np

from sqp_lpv_mpc_ros.racing.commands import Command, CommandHistory
from sqp_lpv_mpc_ros.racing.estimator import Estimator, EstimatorSettings
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.sim.plant import Plant

CHRONOS = Car()
WORN = Car(Df=0.52, Dr=0.8, Cm1=1.078, m=0.2)
STEP, TICK = 0.005, 1 / 30
LATENCY, RADIO_LATENCY = 0.005, 0.01
ARRIVAL, STAMP, X, Y, YAW = range(5)  # columns of the poses


@functools.cache
def weave(car=CHRONOS, duration=4.0, speed=1.8, delay=0.01, lag=0.01, seed=0):
    """The true motion every `STEP`, under ramps that act after `delay` and through `lag`."""
    rng = np.random.default_rng(seed)
    frequencies, phases = rng.uniform(1.5, 9.0, (2, 4)), rng.uniform(0, 6.3, (2, 4))
    plant, acting = Plant(car, (0.0, 0.0, 0.0, speed, 0.0, 0.0), lag), CommandHistory()
    cruise = (car.Cd0 + car.Cd1 * speed + car.Cd2 * speed**2) / (car.Cm1 - car.Cm2 * speed)
    times = np.arange(round(duration / STEP) + 1) * STEP
    commands, motions, setpoint = [], [], np.array((cruise, 0.0))
    for time in times:
        motions.append(plant.motion)
        if len(commands) * TICK < time + STEP:
            stamp = len(commands) * TICK
            waves = np.sin(frequencies * stamp + phases).sum(axis=1) * min(1.0, 2 * stamp)
            push = (speed - plant.motion[3]) * car.m / car.Cm1
            target = np.array((cruise + push + 0.4 * cruise * waves[0], 0.1 * waves[1]))
            rates = (np.clip(target, (-1, -0.3), (1, 0.3)) - setpoint) / TICK
            commands.append(Command(stamp, *setpoint.tolist(), *rates.tolist(), TICK))
            acting.add(commands[-1]._replace(stamp=stamp + delay))
            setpoint = setpoint + rates * TICK
        for ramp in acting.ramps(time, time + STEP):
            plant.advance(*ramp)
    return SimpleNamespace(car=car, times=times, motions=np.array(motions), commands=commands)


def truth_at(drive, times):
    """The true motion, a row for each time."""
    return np.column_stack([np.interp(times, drive.times, column) for column in drive.motions.T])


def measure(drive, seed=0):
    """Rows of poses (arrival, stamp, x, y, yaw) and sensors (arrival, stamp, gyro, wheel speed)."""
    rng = np.random.default_rng(seed)
    times, motions = drive.times[::2], drive.motions[::2]
    poses = motions[:, :3] + rng.normal(size=(len(times), 3)) * (0.0005, 0.0005, 0.005)
    poses[:, 2] = np.angle(np.exp(1j * poses[:, 2]))
    stamps, motions = drive.times[1::4], drive.motions[1::4]
    gyro = motions[:, 5] + rng.normal(0, 0.02, len(stamps))
    wheels = motions[:, 3] / drive.car.wheel_radius + rng.normal(0, 0.7, len(stamps))
    return (
        np.column_stack((times + LATENCY, times, poses)),
        np.column_stack((stamps + RADIO_LATENCY, stamps + RADIO_LATENCY, gyro, wheels)),
    )


def run_filter(drive, poses, sensors=(), *, commands=None, model=CHRONOS, **settings):
    """Feed a filter in order of arrival, and ask it every 10 ms."""
    estimator = Estimator(EstimatorSettings(**settings), model)
    commands = drive.commands if commands is None else commands
    events = [(row[0], 0, row) for row in np.asarray(poses).tolist()]
    events += [(row[0], 1, row) for row in np.asarray(sensors).tolist()]
    events += [(command.stamp, 2, command) for command in commands]
    events += [(time + LATENCY + 1e-9, 3, None) for time in drive.times[:-1:2].tolist()]
    estimates = []
    for now, kind, item in sorted(events, key=lambda event: event[:2]):
        if kind == 0:
            estimator.add_pose(*item[1:], now)
        elif kind == 1:
            estimator.add_sensors(item[1], item[2], [item[3]] * 4)
        elif kind == 2:
            estimator.add_command(item)
        elif estimate := estimator.estimate(now):
            estimates.append(estimate)
    table = np.array(estimates)
    truth = truth_at(drive, table[:, 0])
    errors = table[:, 1:7] - truth
    errors[:, 2] = np.angle(np.exp(1j * errors[:, 2]))
    return SimpleNamespace(
        times=table[:, 0],
        motions=table[:, 1:7],
        quality=table[:, 8],
        truth=truth,
        errors=errors,
        counters=estimator.counters,
    )


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def during(times, start, end=math.inf):
    return (times > start - 1e-6) & (times < end - 1e-6)


def speed_error(run, start=0.5, end=math.inf):
    """The largest error of the speed, as a share of it."""
    rows = during(run.times, start, end)
    speeds = [np.hypot(*motions[rows, 3:5].T) for motions in (run.motions, run.truth)]
    return np.abs(speeds[0] / speeds[1] - 1).max()

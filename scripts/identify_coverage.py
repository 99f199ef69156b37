"""How often `identify`'s error bars hold the truth, on seeded simulated logs.

Usage: python scripts/identify_coverage.py [FIRST_SEED [COUNT]]
"""

import sys
from pathlib import Path

import numpy as np

from sqp_lpv_mpc_ros.analysis.identify import identify
from sqp_lpv_mpc_ros.analysis.logs import Log
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.sim.plant import Plant

VARIED = ("I", "Bf", "Cf", "Df", "Br", "Cr", "Dr", "Cm1", "Cm2", "Cd0", "Cd1", "Cd2", "steer_gain")
STEP, STEPS_PER_FRAME = 0.002, 5


def random_log(seed: int) -> tuple[Log, dict[str, float]]:
    """6 to 12 s of random steps in both commands, and the true value of each parameter."""
    rng = np.random.default_rng(seed)
    values = {name: getattr(Car, name) * rng.uniform(0.75, 1.25) for name in VARIED}
    car = Car(**values, steer_offset=rng.uniform(-0.03, 0.03))
    late, lag = rng.integers(0, 50), rng.choice((0.0, rng.uniform(0.02, 0.08)))
    ahead = rng.choice((0.0, rng.uniform(-0.03, 0.03)))
    speed, vigour = rng.uniform(1.0, 2.2), rng.uniform(0.08, 0.3)
    plant, frames = Plant(car, (0, 0, 0, speed, 0, 0), lag), rng.integers(600, 1200)
    sent, poses = [], []
    for frame in range(frames):
        if frame == 0 or rng.random() < 0.04:
            torque = 0.2 + 0.3 * (speed - plant.motion[3]) + rng.uniform(-0.15, 0.15)
            command = (float(np.clip(torque, 0, 1)), rng.uniform(-vigour, vigour))
        sent.append(command)
        x, y, yaw = plant.motion[:3]
        poses.append((x - ahead * np.cos(yaw), y - ahead * np.sin(yaw), yaw))
        for step in range(frame * STEPS_PER_FRAME, (frame + 1) * STEPS_PER_FRAME):
            plant.advance(STEP, car.from_radio(*sent[max(step - late, 0) // STEPS_PER_FRAME]))
    times = np.arange(frames) * STEP * STEPS_PER_FRAME
    noisy = poses + rng.normal(size=(frames, 3)) * (5e-4, 5e-4, 5e-3) * rng.uniform(0.3, 2.0)
    commands = np.column_stack((times, sent, np.zeros((frames, 2)), np.full(frames, times[1])))
    tables = (np.column_stack((times, noisy)), None, commands, np.empty((0, 6)))
    truth = {"delay": late * STEP, "steer_lag": lag, "torque_lag": lag, "marker_x": ahead}
    truth = {"marker_y": 0.0, "marker_yaw": 0.0, **car.values(), **truth}
    return Log(Path(f"seed {seed}"), *tables, (True, True), False, None, {}, []), truth


def main(first: int = 1000, count: int = 30) -> None:
    """Print the share of the errors that lie within one, two and three standard deviations."""
    scores: dict[bool, list[float]] = {True: [], False: []}
    for seed in range(first, first + count):
        log, truth = random_log(seed)
        for each in identify(log, Car(), 0.02).parameters:
            scores[each.determined].append(abs(each.after - truth[each.name]) / each.spread)
            if scores[each.determined][-1] > 3:
                print(f"seed {seed}: {each}, but it is {truth[each.name]:.4g}")
    for determined, found in scores.items():
        shares = ", ".join(f"{np.mean(np.less(found, bars)):.1%}" for bars in (1, 2, 3))
        kind = "determined" if determined else "not determined"
        print(f"{len(found)} {kind}: {shares}; worst {max(found):.1f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

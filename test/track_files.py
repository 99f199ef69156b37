"""Tracks of known shape, written as the files that users bring."""

import math

import numpy as np

from sqp_lpv_mpc_ros.racing.track import load_track

DEMO_LENGTH = 7.8 + 1.2 * math.pi
DEMO_WIDTH = 0.46
HEADER = "# x_m,y_m,w_tr_right_m,w_tr_left_m"


def demo_points(progress):
    """Points of the demo track's exact centre line. A number asks for that many, evenly spaced."""
    if isinstance(progress, int):
        progress = np.linspace(0.0, DEMO_LENGTH, progress, endpoint=False)
    centre = load_track("demo").sample(progress)
    return np.column_stack([centre.x, centre.y])


def circle_points(radius, count=200):
    angle = np.linspace(0.0, math.tau, count, endpoint=False)
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def csv_text(points, right=DEMO_WIDTH / 2, left=DEMO_WIDTH / 2, header=HEADER):
    table = np.column_stack(np.broadcast_arrays(*points.T, right, left))
    return "\n".join([header, *(",".join(f"{value:.6f}" for value in row) for row in table), ""])


def write(folder, content, name="track.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def beside(track, progress, lateral):
    """The point `lateral` to the left of the centre line, and the heading there."""
    x, y, heading, *_ = track.sample(np.array(progress))
    return x - lateral * np.sin(heading), y + lateral * np.cos(heading), heading


def farthest_from_demo(track, shift=(0.0, 0.0)):
    """The largest distance between `track`'s centre line and the exact demo track's."""
    return max(abs(track.project(*point).lateral) for point in demo_points(150) + shift)


def pushed_lap(track, lateral, seed, start=0.0, laps=1.05, wobble=0.015, rate=50):
    """Rows of (x, y, yaw) of a car that a hand pushes round, `lateral` to the left of the middle.

    It wobbles, pauses and backs up. The mocap is noisy, has glitches, and loses it under the hand.
    Along a border the wobble is inwards only.
    """
    random, width = np.random.default_rng(seed), track.min_width
    ends = track.length * np.array([0, 0, 0.3, 0.3, 0.28, 0.6, 0.6, laps, laps])
    times = np.append(0, np.cumsum(np.maximum(abs(np.diff(ends)) / width, 1.0)))
    progress = start + np.interp(np.arange(0, times[-1], 1 / rate), times, ends)
    waves = random.uniform(1.0, 6.0, 4)[:, None] * width
    sway = np.sin(math.tau * progress / waves + random.uniform(0, 7, (4, 1))).sum(axis=0)
    sway *= wobble / sway.std()
    x, y, yaw = beside(track, progress, lateral - np.sign(lateral) * abs(sway) if lateral else sway)
    poses = np.column_stack((x, y, yaw)) + random.normal(size=(len(x), 3)) * (0.002, 0.002, 0.05)
    poses[random.integers(10, len(x) - 10, 5)] += (0.3, -0.2, math.pi)
    hidden = int(random.uniform(0.1, 0.9) * len(x))
    return np.delete(poses, np.s_[hidden : hidden + rate // 3], axis=0)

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

"""Guesses for the next plan: the last one moved on, or a new one along the centre line."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..track import Track
from ..vehicle import Input, State
from .settings import MpccSettings

_GUESS_SPEEDS = (0.15, 0.4)  # shares of the top speed, at the start and end of a first guess


def centre_line_guess(state: Array, track: Track, settings: MpccSettings) -> tuple[Array, Array]:
    """The states and inputs of a slow drive along the centre line, from `state`."""
    slow, cruising = (share * settings.limits.vx_max for share in _GUESS_SPEEDS)
    speeds = np.linspace(max(state[State.VX], slow), cruising, settings.horizon + 1)
    progress = state[State.PROGRESS] + (np.cumsum(speeds) - speeds) * settings.period
    centre = track.sample(progress)
    states, rates = np.tile(state, (len(speeds), 1)), np.zeros((settings.horizon, len(Input)))
    motion = (centre.x, centre.y, centre.heading, speeds, 0 * speeds, speeds * centre.curvature)
    states[1:, : State.TORQUE] = np.column_stack(motion)[1:]
    states[:, State.PROGRESS], rates[:, Input.PROGRESS_RATE] = progress, speeds[:-1]
    return states, rates


def extend_shifted(states: Array, track: Track) -> None:
    """Mend a plan that `Solver.shift` has moved on, so that its last stage stands twice.

    The last stage drives on. A plan that starts beyond the line goes back by a lap.
    """
    last_step = states[-2] - states[-3]
    last_step[State.VX : State.PROGRESS] = 0.0
    states[-1] += last_step
    if laps := states[0, State.PROGRESS] // track.length:
        states[:, State.PROGRESS] -= laps * track.length
        states[:, State.YAW] -= laps * track.turning

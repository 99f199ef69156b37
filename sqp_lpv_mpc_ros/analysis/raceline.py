"""The time-optimal flying lap, against which a controller's laps can be judged.

The lap is cut by gates across the track. The unknowns are the car's state at each gate and the
time to the next, tied together by Hermite-Simpson collocation of the controller's own model.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import io
import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Array
from ..errors import InputError, RunError
from ..files.atomic import write_atomically
from ..mpc.compiler import cache_directory
from ..racing import vehicle
from ..racing.controller.settings import Limits, MpccSettings
from ..racing.track import Track, TrackSamples
from ..racing.vehicle.car import Car

_GATES_PER_WIDTH = 6
_MIN_GATES, _MAX_GATES = 100, 1500
_RATE_PENALTY = 1e-3  # of the lap time with both rates at their limits; keeps them from chattering
_MAX_ITERATIONS = 500
_TYPICAL_ITERATIONS = 40
_INTERRUPTED = ("User_Requested_Stop", "NonIpopt_Exception_Thrown")  # what Ctrl-C becomes
# Each gate's unknowns. From yaw to steer they stand where they do in the model's state.
_DURATION, _LATERAL, _YAW, _VX, _VY, _YAW_RATE, _TORQUE, _STEER = range(8)
_UNKNOWNS = 8


@dataclass(frozen=True)
class RaceLine:
    """The car at each gate. The last entry is the first again, one lap later."""

    time: Array
    progress: Array
    x: Array
    y: Array
    yaw: Array
    vx: Array
    vy: Array
    yaw_rate: Array
    torque: Array
    steer: Array

    @property
    def lap_time(self) -> float:
        """Seconds for the lap."""
        return float(self.time[-1])

    @property
    def speed(self) -> Array:
        """Speed over the ground in m/s."""
        return np.hypot(self.vx, self.vy)


def raceline(
    track: Track,
    car: Car,
    settings: MpccSettings,
    progress: Callable[[float], None] = lambda done: None,
) -> RaceLine:
    """The fastest periodic lap within `settings.limits` and the controller's corridor.

    It is a local optimum, found from the centre line and then cached. Raises `RunError` if IPOPT
    finds none, and `InputError` if the car does not fit the track.
    """
    path = _cache_path(track, car, settings.limits)
    with contextlib.suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        return RaceLine(*np.load(path))
    line = _solve(track, car, settings.limits, progress)
    stored = io.BytesIO()
    np.save(stored, np.array(dataclasses.astuple(line)))
    with contextlib.suppress(InputError):  # a cache that cannot be written only costs time
        write_atomically(path, stored.getvalue())
    return line


def _cache_path(track: Track, car: Car, limits: Limits) -> Path:
    digest = hashlib.sha256(json.dumps([track.to_dict(), car.values(), limits.values()]).encode())
    digest.update(Path(__file__).read_bytes())
    digest.update(vehicle.ramp_step(type(car)).serialize().encode())  # the model's equations
    return cache_directory() / f"raceline-{digest.hexdigest()[:24]}.npy"


def _state(unknowns: Any, gate: Any) -> Any:
    """The motion, torque and steer at a gate, which is given as its x, y and heading."""
    lateral, heading = unknowns[_LATERAL], gate[2]
    return ca.vertcat(
        gate[0] - lateral * ca.sin(heading),
        gate[1] + lateral * ca.cos(heading),
        heading + unknowns[_YAW],
        unknowns[_VX:],
    )


def _interval(car: Car, limits: Limits) -> ca.Function:
    """The cost and constraints between two gates."""
    here, there = ca.SX.sym("here", _UNKNOWNS), ca.SX.sym("there", _UNKNOWNS)
    gate, next_gate = ca.SX.sym("gate", 3), ca.SX.sym("next_gate", 3)
    first, last, duration = _state(here, gate), _state(there, next_gate), here[_DURATION]
    model = car.with_symbols(ca.SX(vehicle.parameter_vector(car)))
    motion = slice(vehicle.MOTION_SIZE)

    def slope(state: ca.SX) -> ca.SX:
        return model.derivative(state[motion], state[_TORQUE], state[_STEER])

    start, end = slope(first), slope(last)
    middle = slope((first + last) / 2 + ca.vertcat(duration / 8 * (start - end), 0, 0))
    defect = (last - first)[motion] - duration / 6 * (start + 4 * middle + end)
    # The time that each change takes at the highest rate must fit into the interval.
    change = (last - first)[_TORQUE:] / ca.DM([limits.torque_rate, limits.steer_rate])
    cost = duration + _RATE_PENALTY / 2 * ca.sumsqr(change) / duration
    outputs = ca.cse([cost, defect, ca.vertcat(change - duration, -change - duration)])
    return ca.Function("interval", [here, there, gate, next_gate], outputs)


def _bounds(gates: TrackSamples, step: float, car: Car, limits: Limits) -> tuple[Array, Array]:
    keep_off = car.width / 2 + limits.track_margin
    if np.min(gates.left + gates.right) <= 2 * keep_off:
        raise InputError(
            f"the car, {car.width:g} m wide with a margin of {limits.track_margin:g} m each side, "
            f"does not fit a corridor of {np.min(gates.left + gates.right):.3g} m"
        )
    high = np.tile(
        [np.inf, 0, math.pi / 2, limits.vx_max, limits.vy, limits.yaw_rate, 0, limits.steer],
        (len(gates.x), 1),
    )
    low = -high
    low[:, _DURATION], low[:, _VX] = step / limits.progress_rate, 0.0
    low[:, _LATERAL], high[:, _LATERAL] = keep_off - gates.right, gates.left - keep_off
    low[:, _TORQUE], high[:, _TORQUE] = limits.torque_min, limits.torque_max
    return low[:-1], high[:-1]


def _guess(gates: TrackSamples, step: float, car: Car, limits: Limits) -> Array:
    """Along the centre line, at a speed that the tyres hold in nearly every corner."""
    curvature = np.diff(gates.heading) / step
    tight = np.quantile(abs(curvature), 0.95)
    gripping = math.sqrt(0.5 * (car.Df + car.Dr) / car.m / tight)
    speed = min(gripping, limits.yaw_rate / tight, 0.8 * limits.vx_max)
    guess = np.zeros((len(curvature), _UNKNOWNS))
    guess[:, _DURATION], guess[:, _VX], guess[:, _YAW_RATE] = step / speed, speed, speed * curvature
    guess[:, _TORQUE] = (car.Cd0 + car.Cd1 * speed + car.Cd2 * speed**2) / car.Cm1
    guess[:, _STEER] = (car.lf + car.lr) * curvature
    return guess


class _IterationCounter(ca.Callback):
    """Reports progress from IPOPT's iterations, whose number is not known beforehand."""

    def __init__(self, progress: Callable[[float], None]) -> None:
        super().__init__()
        self._progress, self._iterations = progress, 0
        self.construct("iterations", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[int]:
        self._iterations += 1
        self._progress(1 - math.exp(-self._iterations / _TYPICAL_ITERATIONS))
        return [0]


def _optimise(
    interval: ca.Function,
    poses: Array,
    guess: Array,
    bounds: tuple[Array, Array],
    progress: Callable[[float], None],
) -> Array:
    """The best unknowns, a row for each gate."""
    unknowns = ca.MX.sym("unknowns", _UNKNOWNS, len(guess))
    following = ca.horzcat(unknowns[:, 1:], unknowns[:, 0])
    cost, defects, rates = interval.map(len(guess))(unknowns, following, poses[:-1].T, poses[1:].T)
    problem = {"x": ca.vec(unknowns), "f": ca.sum2(cost), "g": ca.veccat(defects, rates)}
    counter = _IterationCounter(progress)
    ipopt = {"print_level": 0, "sb": "yes", "max_iter": _MAX_ITERATIONS, "tol": 1e-6}
    ipopt["obj_scaling_factor"] = 1 / guess[0, _DURATION]  # each interval then costs about 1
    options: Any = {"ipopt": ipopt, "print_time": False, "iteration_callback": counter}
    solver = ca.nlpsol("raceline", "ipopt", problem, options)
    solution = solver(
        x0=guess.ravel(),
        lbx=bounds[0].ravel(),
        ubx=bounds[1].ravel(),
        lbg=np.concatenate([np.zeros(defects.numel()), np.full(rates.numel(), -np.inf)]),
        ubg=0.0,
    )
    if solver.stats()["return_status"] in _INTERRUPTED:
        raise KeyboardInterrupt
    if not solver.stats()["success"]:
        raise RunError(
            f"IPOPT found no lap ({solver.stats()['return_status']}); "
            "the car may be unable to take the tightest corner within the limits"
        )
    return np.array(solution["x"]).reshape(guess.shape)


def _solve(track: Track, car: Car, limits: Limits, progress: Callable[[float], None]) -> RaceLine:
    count = min(max(_GATES_PER_WIDTH * track.length / track.min_width, _MIN_GATES), _MAX_GATES)
    places, step = np.linspace(0.0, track.length, round(count) + 1, retstep=True)
    gates = track.sample(places)
    poses = np.column_stack([gates.x - gates.x[0], gates.y - gates.y[0], gates.heading])
    layout = (gates, float(step), car, limits)
    best = _optimise(_interval(car, limits), poses, _guess(*layout), _bounds(*layout), progress)
    closed = np.vstack([best, best[0]]).T
    return RaceLine(
        np.concatenate([[0.0], np.cumsum(best[:, _DURATION])]),
        places,
        gates.x - closed[_LATERAL] * np.sin(gates.heading),
        gates.y + closed[_LATERAL] * np.cos(gates.heading),
        gates.heading + closed[_YAW],
        *closed[_VX:],
    )

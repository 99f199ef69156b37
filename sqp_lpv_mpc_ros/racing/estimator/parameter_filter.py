"""The Kalman filter on a car's motion and parameters, whose steps are compiled."""

from __future__ import annotations

import ctypes
import functools
from collections import deque
from pathlib import Path

import casadi as ca
import numpy as np

from ...arrays import Array
from ...mpc.binding import Struct
from ...mpc.compiler import load_library
from ..commands import Command
from ..vehicle import MOTION_SIZE, motion_derivative, parameter_symbols, parameter_vector
from ..vehicle.car import Car
from .unknowns import ADDED, FACTORS, NAMES, Unknowns

_SOURCE = Path(__file__).with_name("c") / "calibration.c"
DISTURBANCES = slice(MOTION_SIZE, MOTION_SIZE + 3)
UNKNOWNS = slice(DISTURBANCES.stop, None)
_MEMORY = 0.15  # s for which a disturbance lasts
_JITTER = 0.001  # of the grip in sqrt(s): the white noise on the velocities
_FAINT = 0.05  # of the grip: a side force that says nothing of the tyres
_COMMANDS, _CHECKPOINTS = 512, 3


@functools.cache
def _model_header(model: type[Car]) -> str:
    motion, acting = ca.SX.sym("motion", MOTION_SIZE), ca.SX.sym("acting", 2)
    unknowns = ca.SX.sym("unknowns", len(FACTORS) + len(ADDED))
    parameters, trim = parameter_symbols(model), ca.SX.sym("trim")
    car = dict(zip(model.parameter_names(), ca.vertsplit(parameters), strict=True))
    in_model = list(car)
    car |= {"steer_gain": ca.SX(1.0), "steer_offset": trim}
    for name, unknown in zip((*FACTORS, *ADDED), ca.vertsplit(unknowns), strict=True):
        car[name] = car[name] * ca.exp(unknown) if name in FACTORS else car[name] + unknown
    steer = car["steer_gain"] * (acting[1] - trim) + car["steer_offset"]
    adapted = ca.vertcat(*(car[name] for name in in_model))
    slope = motion_derivative(motion, acting[0], steer, adapted, model)
    jacobian = ca.jacobian(slope, ca.vertcat(motion, acting, unknowns))
    inputs = [motion, acting, unknowns, ca.vertcat(parameters, trim)]
    functions = [
        ca.Function(f"model_{name}", inputs, [ca.densify(output)], {"cse": True})
        for name, output in (("slope", slope), ("jacobian", jacobian.T))
    ]
    generator = ca.CodeGenerator("model")
    for function in functions:
        generator.add(function)
    numbers = {
        "MODEL_ARGUMENTS": 1 + max(function.sz_arg() for function in functions),
        "MODEL_RESULTS": 1 + max(function.sz_res() for function in functions),
        "MODEL_INDICES": 1 + max(function.sz_iw() for function in functions),
        "MODEL_WORK": 1 + max(function.sz_w() for function in functions),
        "UNKNOWNS": len(NAMES),
        "INERTIA": NAMES.index("I"),
        **{name.upper(): NAMES.index(name) for name in ("Bf", "Df", "Br", "Dr")},
    }
    return generator.dump() + "".join(f"\n#define {name} {n}\n" for name, n in numbers.items())


class ParameterFilter:
    """An extended Kalman filter on poses and commands, with the state (motion, d, unknowns).

        motion' = model(motion, lag(command(t - delay)); unknowns) + (0, 0, 0, d)

    The disturbances d are accelerations that last 0.15 s, with the deviations `disturbance`. They
    take up what no value of the unknowns explains. The unknowns are random walks.
    """

    def __init__(self, car: Car, unknowns: Unknowns, pose_noise: Array) -> None:
        library = load_library(_SOURCE, {"model.h": _model_header(type(car))})
        self._add_pose, self._extrapolate = library.add_pose, library.extrapolate
        self._add_pose.argtypes = (ctypes.c_void_p, *[ctypes.c_double] * 6, ctypes.c_int)
        self._extrapolate.argtypes = (ctypes.c_void_p, ctypes.c_double)
        self.mean = np.concatenate((np.zeros(UNKNOWNS.start), unknowns.mean))
        self.covariance = np.zeros((len(self.mean), len(self.mean)))
        self.covariance[UNKNOWNS, UNKNOWNS] = unknowns.covariance
        self.estimates = self.mean[UNKNOWNS]
        self.spread = self.covariance[UNKNOWNS, UNKNOWNS]  # the covariance of `estimates`
        self.disturbance, self.pose_noise = np.zeros(3), pose_noise.copy()  # standard deviations
        self._checkpoints: deque[tuple[Array, Array]] = deque(maxlen=_CHECKPOINTS)
        self._commands, self._motion = np.zeros((_COMMANDS, 6)), np.zeros(MOTION_SIZE)
        self._struct = Struct(
            _SOURCE,
            "filter",
            mean=self.mean,
            covariance=self.covariance,
            parameters=np.append(parameter_vector(car), car.steer_offset),
            prior=unknowns.covariance,
            drift=unknowns.drift,
            lowest=unknowns.lowest,
            highest=unknowns.highest,
            pose_noise=self.pose_noise,
            jitter=np.concatenate((0.2 * pose_noise, _JITTER * np.array(car.grip))),
            disturbance=self.disturbance,
            faint=_FAINT * np.array(car.grip),
            memory=_MEMORY,
            stiffness=car.fastest_mode,
            blend_speed=car.blend_speed,
            capacity=_COMMANDS,
            commands=self._commands,
            motion=self._motion,
        )
        self._members = self._struct.members

    def add_command(self, command: Command) -> None:
        """Take the newest command. It replaces any that are stamped at or after it."""
        ring = self._members
        oldest, count = ring.oldest, ring.count
        while count and self._commands[(oldest + count - 1) % _COMMANDS, 0] >= command.stamp:
            count -= 1
        self._commands[(oldest + count) % _COMMANDS] = command[:6]
        ring.oldest = (oldest + (count == _COMMANDS)) % _COMMANDS
        ring.count = min(count + 1, _COMMANDS)

    def start(self, time: float, motion: Array, spread: Array) -> None:
        """Begin again from this motion and its deviations. The unknowns are kept."""
        moving = slice(UNKNOWNS.start)
        self.mean[:MOTION_SIZE], self.mean[DISTURBANCES] = motion, 0.0
        self.covariance[moving] = self.covariance[:, moving] = 0.0
        self.covariance[moving, moving] = np.diag(np.append(spread, self.disturbance) ** 2)
        self._members.time = time

    def add_pose(
        self, time: float, pose: tuple[float, ...], timing_noise: float, ageing: float, learn: bool
    ) -> float:
        """Predict and correct. Returns the pose's squared Mahalanobis distance.

        The unknowns drift as they would in `ageing` seconds. Without `learn` they stand still.
        """
        self._add_pose(self._struct.pointer, time, *pose, timing_noise, ageing, bool(learn))
        return self._members.distance

    def checkpoint(self) -> None:
        """Remember the unknowns as they are now. The last three checkpoints are kept."""
        self._checkpoints.append((self.estimates.copy(), self.spread.copy()))

    def drop_checkpoints(self) -> None:
        """Make what has been learnt final."""
        self._checkpoints.clear()

    def roll_back(self) -> None:
        """Take the unknowns back to the oldest checkpoint, if there is one."""
        if self._checkpoints:
            self.covariance[UNKNOWNS] = self.covariance[:, UNKNOWNS] = 0.0
            self.estimates[:], self.spread[:] = self._checkpoints[0]
            self._checkpoints.clear()

    def motion(self, time: float) -> list[float]:
        """The motion at a later `time`."""
        self._extrapolate(self._struct.pointer, time)
        return self._motion.tolist()

"""How poses, the gyro and wheel speeds correct a belief.

For a measurement z = H x + noise of covariance R, the innovation is e = z - H x and has the
covariance S = H P H' + R. Unless e' S^-1 e is beyond the gate, x += P H' S^-1 e and
P -= P H' S^-1 H P.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..vehicle import State, wrap_angle
from .process import GYRO_BIAS, POSE, WHEEL_SLIP, Belief, Triple, limit_factors

Pose = tuple[float, float, float]  # x, y, yaw

_POSE_GATE = 25.0  # chi-square with three degrees of freedom: one good pose in 65 000 is beyond
_SENSOR_GATE = 16.0  # four sigma
_DRAG_LIMIT, _DRAG_GAIN = 3.0, 0.25  # a running mean of yaw innovations, in sigmas of a pose
_REJECTION_TIME = 10.0  # s
_SMALLEST_JUMP, _SMALLEST_TURN = 0.02, 0.2  # m, rad; a smaller innovation only counts for less
_SHORT_GAP = 0.015  # s between frames, up to which those two hold
_NOISE_SCALE_GAIN, _NOISE_SCALE_DECAY = 0.05, 0.002  # logarithms, for each pose
_LARGEST_NOISE_SCALE = 9.0  # a logarithm
_LARGEST_AGREEMENT = 4.0  # sigmas squared, so that two wild poses do little
_TINY = 1e-18  # m^2


def yaw_from_quaternion(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion of either sign and any length. NaN if it is zero."""
    if not 0.0 < x * x + y * y + z * z + w * w < math.inf:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def pose_difference(pose: Pose, other: Pose) -> Pose:
    """`pose` minus `other`, turning the short way round."""
    return pose[0] - other[0], pose[1] - other[1], wrap_angle(pose[2] - other[2])


class PoseMeasurement(NamedTuple):
    """A pose captured at `time`, which is itself uncertain by `timing_noise`."""

    time: float
    pose: Pose
    noise: Array
    timing_noise: float
    gap: float  # s since the frame before

    def innovation(self, belief: Belief) -> Pose:
        """How far the pose is from where `belief` expects it."""
        return pose_difference(self.pose, belief.mean[POSE].tolist())

    def surprise(self, belief: Belief) -> Pose:
        """The name of `innovation` in 0.1.0."""
        return self.innovation(belief)

    def correct(self, belief: Belief) -> Belief | None:
        """The belief after this pose, or None if the pose cannot be right."""
        innovation = self.innovation(belief)
        residual = np.array(innovation)
        _, _, yaw, vx, vy, yaw_rate = belief.mean[:6].tolist()
        cos, sin = math.cos(yaw), math.sin(yaw)
        # A wrong stamp shifts the pose along the motion, and only along it.
        shift = np.array((vx * cos - vy * sin, vx * sin + vy * cos, yaw_rate)) * self.timing_noise
        rows = belief.covariance[POSE]
        innovation_covariance = rows[:, POSE] + self.noise + shift[:, None] * shift
        if (inverse := _inverse(innovation_covariance)) is None:
            return None
        distance = residual.dot(inverse).dot(residual)
        if not math.isfinite(distance):
            return None
        if distance > _POSE_GATE:
            # The longer the car was unseen, the likelier it is the prediction that is wrong.
            blindness = max(self.gap / _SHORT_GAP, 1.0)
            jump, turn = blindness * _SMALLEST_JUMP, min(blindness * _SMALLEST_TURN, math.pi / 2)
            if math.hypot(*innovation[:2]) > jump or abs(innovation[2]) > turn:
                return None
            inverse *= min(blindness * math.sqrt(_POSE_GATE / distance), 1.0)
        gain = inverse.dot(rows)
        mean = belief.mean + residual.dot(gain)
        limit_factors(mean)
        covariance = belief.covariance - rows.T.dot(gain)
        covariance = (covariance + covariance.T) * 0.5
        sigmas = _in_sigmas(innovation, innovation_covariance, cos, sin)
        noise_scale = tuple(map(_adapted, belief.doubt, belief.surprise, sigmas))
        return Belief(belief.time, mean, covariance, belief.modelled, noise_scale, sigmas)


def _inverse(matrix: Array) -> Array | None:
    """The inverse of a symmetric 3x3 matrix by L D L', or None unless it is positive definite.

    Importing SciPy's LAPACK for this would double the time that every node takes to start.
    """
    (first, xy, xz), (_, yy, yz), (_, _, zz) = matrix.tolist()
    if not first > 0.0:
        return None
    a, b = xy / first, xz / first
    if not (second := yy - a * xy) > 0.0:
        return None
    c = (yz - a * xz) / second
    if not (third := zz - b * xz - c * c * second) > 0.0:
        return None
    d = a * c - b  # the inverse of L has the rows (1, 0, 0), (-a, 1, 0) and (d, -c, 1)
    xx, yy, zz = 1 / first + a * a / second + d * d / third, 1 / second + c * c / third, 1 / third
    xy, xz, yz = -a / second - d * c / third, d / third, -c / third
    return np.array(((xx, xy, xz), (xy, yy, yz), (xz, yz, zz)))


def _in_sigmas(innovation: Pose, innovation_covariance: Array, cos: float, sin: float) -> Triple:
    """An innovation ahead, to the left and in yaw, each over its expected size."""
    (xx, xy, _), (_, yy, _), (_, _, turn) = innovation_covariance.tolist()
    ahead = cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy
    return (
        (cos * innovation[0] + sin * innovation[1]) / math.sqrt(max(ahead, _TINY)),
        (cos * innovation[1] - sin * innovation[0]) / math.sqrt(max(xx + yy - ahead, _TINY)),
        innovation[2] / math.sqrt(turn),
    )


def _adapted(noise_scale: float, last: float, innovation: float) -> float:
    """Raise the model's noise while innovations keep their sign, which noise would not."""
    agreement = min(max(last * innovation, -_LARGEST_AGREEMENT), _LARGEST_AGREEMENT)
    return min(
        max(noise_scale + _NOISE_SCALE_GAIN * agreement - _NOISE_SCALE_DECAY, 0.0),
        _LARGEST_NOISE_SCALE,
    )


class SensorMeasurement(NamedTuple):
    """The gyro's yaw rate and the rear wheels' mean ground speed. Either may be NaN."""

    time: float
    yaw_rate: float
    yaw_rate_noise: float
    speed: float
    speed_noise: float

    def correct(self, belief: Belief) -> Belief | None:
        """The belief after the readings that can be right, or None if neither can."""
        mean, covariance = belief.mean, belief.covariance
        row = covariance[State.YAW_RATE] + covariance[GYRO_BIAS]
        variance = row[State.YAW_RATE] + row[GYRO_BIAS] + self.yaw_rate_noise**2
        residual = self.yaw_rate - mean[State.YAW_RATE] - mean[GYRO_BIAS]
        after = _corrected(belief, row, variance, residual)

        mean, covariance = after.mean, after.covariance
        vx, scale = mean[State.VX], 1.0 + mean[WHEEL_SLIP]
        row = scale * covariance[State.VX] + vx * covariance[WHEEL_SLIP]
        variance = scale * row[State.VX] + vx * row[WHEEL_SLIP] + self.speed_noise**2
        after = _corrected(after, row, variance, self.speed - scale * vx)
        return None if after is belief else after


def _corrected(belief: Belief, row: Array, variance: float, residual: float) -> Belief:
    """The update by one reading, whose covariance with the state is `row`, unless it is wild."""
    if not (variance > 0.0 and abs(residual) <= math.sqrt(_SENSOR_GATE * variance)):
        return belief
    gain = row / variance
    covariance = belief.covariance - gain[:, None] * row
    return Belief(belief.time, belief.mean + gain * residual, covariance, *belief[3:])


class GyroWatch:
    """Sets aside a gyro that drags the yaw away from the poses: dead, reversed or very late.

    The gate cannot: the filter follows the gyro so closely that each reading looks plausible.
    """

    def __init__(self, yaw_noise: float) -> None:
        self._limit = _DRAG_LIMIT * yaw_noise
        self._drag = 0.0
        self._rejected_until = -math.inf

    def observe(self, time: float, yaw_surprise: float) -> None:
        """Take the yaw by which a pose differed from the prediction."""
        capped = min(max(yaw_surprise, -2 * self._limit), 2 * self._limit)
        self._drag += _DRAG_GAIN * (capped - self._drag)
        if abs(self._drag) > self._limit:
            self._rejected_until = time + _REJECTION_TIME

    def trusts(self, time: float) -> bool:
        """Whether to use a reading taken at `time`."""
        return time > self._rejected_until

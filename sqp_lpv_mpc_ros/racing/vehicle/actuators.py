"""What lies between a command and the torque and wheel angle that act on the car."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from ..commands import Command, Setpoint
from .car import Car

_SETTLING = (0.4, 1.2, 3.0)  # time constants after a ramp's end, at which its response has a knot


class Actuators(NamedTuple):
    """A motor and a servo with first-order lags in s, and a steering that may be miscalibrated.

        torque_lag * torque' + torque = commanded torque
        steer_lag * steer' + steer = gain * commanded steer + offset

    The plan's states are the torque and steer that act. A ramp of those needs a ramp of the
    command that leads it by lag * rate, so a `Command` can invert the lags exactly.
    """

    torque_lag: float = 0.0
    steer_lag: float = 0.0
    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def of(cls, car: Car, assumed: Car | None = None) -> Actuators:
        """Those of `car`, when its commands reach the radio by the calibration of `assumed`."""
        assumed = assumed or car
        gain = car.steer_gain / assumed.steer_gain
        offset = car.steer_offset - gain * assumed.steer_offset
        return cls(car.torque_lag, car.steer_lag, gain, offset)

    @property
    def ideal(self) -> bool:
        """Whether commands act just as they are sent."""
        return self == (0.0, 0.0, 1.0, 0.0)

    def steer_range(self, limit: float) -> tuple[float, float]:
        """The wheel angles within +-`limit` that a command within +-`limit` can hold."""
        low, high = self.offset - self.gain * limit, self.offset + self.gain * limit
        return min(max(low, -limit), 0.0), max(min(high, limit), 0.0)

    def settled(self, setpoint: Setpoint) -> Setpoint:
        """What acts in the end while `setpoint` is held."""
        return setpoint[0], self.gain * setpoint[1] + self.offset

    def command_for(self, acting: Command) -> Command:
        """The command under which torque and steer follow the ramp `acting`."""
        return acting._replace(
            torque=acting.torque + self.torque_lag * acting.torque_rate,
            steer=(acting.steer + self.steer_lag * acting.steer_rate - self.offset) / self.gain,
            steer_rate=acting.steer_rate / self.gain,
        )

    def response(self, command: Command, start: Setpoint) -> list[Command]:
        """Ramps that follow what acts under `command`, from `start` until it has settled."""
        target = command._replace(
            steer=self.gain * command.steer + self.offset, steer_rate=self.gain * command.steer_rate
        )
        if (slowest := max(self.torque_lag, self.steer_lag)) == 0.0:
            return [target]
        end, length = target.setpoint(math.inf), target.duration
        knots = [(0.0, start)]
        if length > 0.0:
            start = self.after(length, start, target.setpoint(target.stamp), end)
            knots.append((length, start))
        knots += [
            (length + n * slowest, self.after(n * slowest, start, end, end)) for n in _SETTLING
        ]
        knots.append((length + 2 * _SETTLING[-1] * slowest, end))
        return [
            Command(
                command.stamp + begin,
                *first,
                (last[0] - first[0]) / (until - begin),
                (last[1] - first[1]) / (until - begin),
                until - begin,
            )
            for (begin, first), (until, last) in itertools.pairwise(knots)
            if until > begin
        ]

    def after(self, duration: float, start: Setpoint, first: Setpoint, last: Setpoint) -> Setpoint:
        """What the lags alone make of `start` while their inputs ramp from `first` to `last`."""
        return (
            _lagged(self.torque_lag, duration, start[0], first[0], last[0]),
            _lagged(self.steer_lag, duration, start[1], first[1], last[1]),
        )


def _lagged(lag: float, duration: float, start: float, first: float, last: float) -> float:
    if lag == 0.0:
        return last
    settled = -math.expm1(-duration / lag)
    return start + (first - start) * settled + (last - first) * (1 - settled * lag / duration)

"""Commands to the car, and their history."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

Setpoint = tuple[float, float]  # torque, steer
Ramp = tuple[float, Setpoint, Setpoint]  # duration, first set-point, last set-point


class Command(NamedTuple):
    """A ramp of torque and steer that starts at `stamp` and holds its end after `duration`.

    It carries its own starting point, so a lost command leaves no drift. With only a stamp it is
    neutral. A non-empty `refusal` says why the controller cannot drive.
    """

    stamp: float
    torque: float = 0.0
    steer: float = 0.0
    torque_rate: float = 0.0
    steer_rate: float = 0.0
    duration: float = 0.0
    refusal: str = ""

    def setpoint(self, time: float) -> Setpoint:
        """Torque and steer at `time`."""
        elapsed = min(max(time - self.stamp, 0.0), self.duration)
        return self.torque + self.torque_rate * elapsed, self.steer + self.steer_rate * elapsed

    def continued(self, time: float) -> Command:
        """The rest of this ramp, as one that starts at `time`."""
        torque, steer = self.setpoint(time)
        left = max(self.duration - (time - self.stamp), 0.0)
        return self._replace(stamp=time, torque=torque, steer=steer, duration=left)


class CommandHistory:
    """The newest commands, each in force until the next. Before the first the car is neutral."""

    def __init__(self, capacity: int = 64) -> None:
        self.commands: deque[Command] = deque(maxlen=capacity)

    def add(self, command: Command) -> None:
        """Add the newest command. It replaces any that are stamped at or after it."""
        while self.commands and self.commands[-1].stamp >= command.stamp:
            self.commands.pop()
        self.commands.append(command)

    def in_force(self, time: float) -> Command:
        """The command that acts at `time`."""
        for command in reversed(self.commands):
            if command.stamp <= time:
                return command
        return Command(-math.inf)

    def ramps(self, start: float, end: float) -> Iterator[Ramp]:
        """Split an interval into linear pieces."""
        if end <= start:
            return
        cuts = [start, end]
        for command in reversed(self.commands):
            for cut in (command.stamp, command.stamp + command.duration):
                if start < cut < end:
                    cuts.append(cut)
            if command.stamp <= start:
                break
        for left, right in itertools.pairwise(sorted(cuts)):
            if right - left > _SHORTEST_RAMP:
                command = self.in_force(left)
                yield right - left, command.setpoint(left), command.setpoint(right)


_SHORTEST_RAMP = 1e-9  # s; anything shorter is rounding between one command and the next

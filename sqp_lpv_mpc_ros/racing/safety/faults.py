"""The faults that stop a car or keep it from being armed."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple


class FaultKind(Enum):
    """The values are the stable names that programs see as `stop_reason`."""

    STOP = "stop"
    SHUTDOWN = "shutdown"
    MPCC = "mpcc"
    ESTIMATOR = "estimator"
    MOCAP = "mocap"
    RADIO = "radio"
    STALL = "stall"
    OCCLUSION = "occlusion"
    OFF_TRACK = "off_track"
    STUCK = "stuck"
    LIFTED = "lifted"
    BLOCKED = "blocked"
    REFUSAL = "refusal"
    BAD_COMMAND = "bad_command"
    BAD_ESTIMATE = "bad_estimate"
    CLOCK = "clock"
    SECOND_CONTROLLER = "second_controller"
    NOT_READY = "not_ready"
    JOYSTICK = "joystick"


class Fault(NamedTuple):
    """A kind for programs and a sentence for people. With `at_once`, no stop plan is played."""

    kind: FaultKind
    text: str
    at_once: bool = False


STOP_REQUEST = Fault(FaultKind.STOP, "stopped on request")
STOP_NOW_REQUEST = STOP_REQUEST._replace(at_once=True)
SHUTDOWN = Fault(FaultKind.SHUTDOWN, "car_interface has shut down")
SILENT_CONTROLLER = Fault(FaultKind.MPCC, "the controller is silent")
SILENT_ESTIMATOR = Fault(FaultKind.ESTIMATOR, "the estimator is silent")
NO_ESTIMATE = Fault(
    FaultKind.ESTIMATOR, "the estimator has sent nothing; it may be waiting for poses"
)
SILENT_MOCAP = Fault(FaultKind.MOCAP, "the mocap is silent, or the estimator rejects its poses")
SILENT_RADIO = Fault(FaultKind.RADIO, "the car's radio is silent")
LOST = Fault(FaultKind.OCCLUSION, "the estimator has lost the car")
OFF_TRACK = Fault(FaultKind.OFF_TRACK, "the car is off the track", at_once=True)
STUCK = Fault(FaultKind.STUCK, "the car is stuck", at_once=True)
LIFTED = Fault(
    FaultKind.LIFTED,
    "the wheels spin but the car does not follow: it is lifted, or has no grip",
    at_once=True,
)
BLOCKED = Fault(FaultKind.BLOCKED, "the track is blocked, and the car has stopped before it")
ESTIMATE_NOT_FINITE = Fault(FaultKind.BAD_ESTIMATE, "the estimate is not finite")
UNSETTLED = Fault(FaultKind.NOT_READY, "the estimate has not settled")
STILL_BRAKING = Fault(FaultKind.NOT_READY, "the car is still braking")


def stalled(seconds: float) -> Fault:
    """The gate itself did not run, as when the whole computer pauses."""
    return Fault(FaultKind.STALL, f"car_interface did not run for {seconds:.2f} s")


def refused(refusal: str) -> Fault:
    """The controller has said why it cannot drive."""
    return Fault(FaultKind.REFUSAL, f"the controller refuses: {refusal[:200]}")


def mistimed(what: str, age: float) -> Fault:
    """Poses or commands carry stamps that are `age` seconds old."""
    side = "ago" if age > 0 else "ahead"
    text = f"{what} are stamped {abs(age):.1f} s {side}: they are late, or the clocks differ"
    return Fault(FaultKind.CLOCK, text)


def second_controller(names: Iterable[str]) -> Fault:
    """Other nodes send commands too."""
    text = f"a second controller sends commands, which the car does not obey: {' or '.join(names)}"
    return Fault(FaultKind.SECOND_CONTROLLER, text)

"""Names what holds a car's speed below `limits.vx_max`."""

from __future__ import annotations

from ..speed_profile import acceleration, speed_profile
from ..track import Track
from ..vehicle.car import Car
from ..vehicle.performance import top_speed
from .settings import MpccSettings

_REACHED = 0.95  # of vx_max
_NEAR = 0.85  # of a limit, from which that limit explains the speed


def limit_in_settings(settings: MpccSettings) -> str:
    """A sentence on the setting that keeps any car below `limits.vx_max`, or an empty one."""
    speed, cause = min(_progress_limit(settings), _cost_limit(settings))
    if speed >= _REACHED * settings.limits.vx_max:
        return ""
    return f"mpcc.limits.vx_max is {settings.limits.vx_max:g} m/s, but {cause}"


def binding_limit(
    settings: MpccSettings, car: Car, track: Track, reached: float, *, optimal: bool = False
) -> str:
    """A sentence on why a lap's top speed was only `reached`, or an empty one at `limits.vx_max`.

    An `optimal` lap knows neither the controller's cost nor its horizon.
    """
    limits = settings.limits
    if reached >= _REACHED * limits.vx_max:
        return ""
    lap = speed_profile(car, track, limits.torque_min, limits.torque_max)
    motor, causes = top_speed(car, limits.torque_max), [_progress_limit(settings)]
    if lap.fastest > _REACHED * motor:
        at = f"at an mpcc.limits.torque_max of {limits.torque_max:g}"
        causes.append((motor, f"drag holds the car to {motor:.3g} m/s {at}"))
    else:
        within = "within the grip and mpcc.limits.torque_min and torque_max"
        causes.append((lap.fastest, f"the straights are too short for more, {within}"))
    if not optimal:
        seconds = settings.horizon * settings.period
        braked = lap.slowest - seconds * acceleration(car, reached, limits.torque_min)
        cause = f"mpcc.horizon covers {seconds:.2g} s, too short to slow down from more"
        causes += [_cost_limit(settings), (braked, cause)]
    speed, cause = min(causes)
    if reached < _NEAR * speed:
        cause = (
            "the limits on steering, the rates and the velocities allow no more"
            if optimal
            else "the cost or the caution prefers less; raise mpcc.weights.progress"
        )
    return f"top speed: {reached:.3g} m/s, below mpcc.limits.vx_max ({limits.vx_max:g}), as {cause}"


def _progress_limit(settings: MpccSettings) -> tuple[float, str]:
    speed = settings.limits.progress_rate
    return speed, f"mpcc.limits.progress_rate allows {speed:g} m/s along the centre line"


def _cost_limit(settings: MpccSettings) -> tuple[float, str]:
    speed = settings.weights.progress / (2 * settings.weights.progress_rate)
    return speed, f"the cost aims at mpcc.weights.progress / (2 progress_rate) = {speed:.3g} m/s"

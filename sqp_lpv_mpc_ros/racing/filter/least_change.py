"""The safety filter's cost: stay near the driver's command."""

from __future__ import annotations

import numpy as np

from ..commands import Setpoint
from ..controller.horizon import CORRIDOR, Horizon
from ..controller.stage import Stage
from ..controller.terms.corridor import wall_margin
from ..controller.terms.term import Expressions, Term
from .backup import RESERVE, Backup, Note

_CHANGE = 10.0  # on the square of a change, as a share of the largest torque or steer
_BRAKING = 100.0  # on the square of a later torque's difference from the backup plan's
_CALM = 1e-3  # on the squares of the rates, each as a share of its scale in one period
_CENTRING = 0.02  # on the squared distance from the centre line, in track widths
_FINAL = 1.0  # on the same, and on the squared heading error in rad, in the last stage
_SLIDE = 0.02  # on the squared sideways speed, in blend speeds
_ALLOWANCE = 0.03  # car widths of further gap, for the error of the linearisation


class LeastChange(Term):
    """10 ((torque_1 - proposed) / torque_max)^2 + 10 ((steer_1 - proposed) / steer_max)^2.

    Later stages brake as the backup plan does, and steer freely. Small weights draw them to the
    centre line. It comes after `Corridor`, whose gaps it widens to those of the backup plan.
    """

    def __init__(self) -> None:
        self._aim: tuple[Setpoint, Setpoint, Setpoint, Backup] | None = None

    def aim(self, proposal: Setpoint, lowest: Setpoint, highest: Setpoint, plan: Backup) -> None:
        """For the next QP only: the proposal, the first ramp's range, and the iterate."""
        self._aim = proposal, lowest, highest, plan

    def outputs(self, stage: Stage) -> Expressions:
        return {
            "braking": stage.torque + stage.parameter("speed_gain") * stage.vx,
            "steering": stage.steer,
            "centring": stage.lateral,
            "slide": stage.vy,
            "torque_rate": stage.torque_rate,
            "steer_rate": stage.steer_rate,
            "progress_rate": stage.progress_rate,
        }

    def terminal_outputs(self, stage: Stage) -> Expressions:
        return {"final_heading": stage.heading_error}

    def configure(self, horizon: Horizon) -> None:
        limits, period = horizon.settings.limits, horizon.settings.period
        stages = np.arange(len(horizon.times))
        self._torque_weights = np.where(stages == 1, _CHANGE, _BRAKING) / limits.torque_max**2
        self._torque_weights[0] = 0.0
        self._steer_weights = np.where(stages == 1, _CHANGE, 0.0) / limits.steer**2
        centring = np.where(stages == stages[-1], _FINAL, _CENTRING)
        horizon.set_weight("centring", centring / horizon.track.min_width**2)
        horizon.set_weight("final_heading", _FINAL)
        horizon.set_weight("slide", _SLIDE / horizon.car.blend_speed**2)
        horizon.set_weight("torque_rate", _CALM * (period / limits.torque_max) ** 2)
        horizon.set_weight("steer_rate", 50 * _CALM * (period / limits.steer) ** 2)
        horizon.set_weight("progress_rate", _CALM)
        self._steer_range = horizon.actuators.steer_range(limits.steer)
        horizon.set_bounds("steer_rate", -limits.steer_rate, limits.steer_rate)

    def update(self, horizon: Horizon) -> None:
        aim, self._aim = self._aim, None
        gain, torques = horizon.parameter("speed_gain"), horizon.planned("torque").copy()
        gain[:] = 0.0
        if aim is None:  # only the residual model's predictions are wanted of this QP
            horizon.set_weight("braking", self._torque_weights, torques)
            horizon.set_weight("steering", self._steer_weights, horizon.setpoint[1])
            return
        (torques[1], steer), lowest, highest, plan = aim
        gain[2:] = plan.notes[2:, Note.SPEED_GAIN]
        torques += gain * horizon.planned("vx")
        horizon.set_weight("braking", self._torque_weights, torques)
        horizon.set_weight("steering", self._steer_weights, steer)
        self._bound_inputs(horizon, lowest, highest)
        further = plan.notes[:, Note.GAP] - wall_margin(horizon, -_ALLOWANCE * horizon.car.width)
        horizon.narrow_corridor(further, further)
        lower, upper = horizon.bounds(CORRIDOR)
        lower[0], upper[0] = -np.inf, np.inf

    def _bound_inputs(self, horizon: Horizon, lowest: Setpoint, highest: Setpoint) -> None:
        period = horizon.settings.period
        for name, now, low, high in zip(
            ("torque_rate", "steer_rate"), horizon.setpoint, lowest, highest, strict=True
        ):
            lower, upper = horizon.bounds(name)
            lower[0], upper[0] = (low - now) / period - 1e-3, (high - now) / period + 1e-3
        # The steering must be able to come back into the range that leaves a reserve.
        back = 0.9 * horizon.settings.limits.steer_rate * horizon.times[1:-1]
        (right, left), (lower, upper) = self._steer_range, horizon.bounds("steer")
        np.minimum(RESERVE * right, highest[1] + back, out=lower[2:])
        np.maximum(RESERVE * left, lowest[1] - back, out=upper[2:])
        if lag := horizon.actuators.steer_lag:
            planned, (falling, rising) = horizon.planned("steer"), horizon.bounds("steer_rate")
            planned = np.clip(planned[1:], RESERVE * right, RESERVE * left)
            np.maximum(falling[1:], (right - planned) / (lag + period), out=falling[1:])
            np.minimum(rising[1:], (left - planned) / (lag + period), out=rising[1:])

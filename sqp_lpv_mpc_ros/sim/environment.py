"""The lock-step loop as a Gymnasium environment. It needs the extra `gym`."""

from __future__ import annotations

import math
from typing import Any

import gymnasium
import numpy as np

from ..arrays import Array
from ..errors import InputError, RunError
from ..mpc import Result
from ..racing.filter import Intervention, SafetyFilter
from ..racing.filter.drivers import Observer, as_setpoint
from ..racing.stop_plan import look_ahead
from .lockstep import RunSettings, Simulation

_PREVIEW = np.arange(1, 11)  # look-aheads of a slow car, at which the curvature is observed
_LARGEST = 100.0  # of any observation


class _Unfiltered(SafetyFilter):
    """Sends every proposal that the actuators can follow. It exists only in simulation."""

    def _solve(self) -> str:
        setpoint = self._wanted(*self._reachable())
        self.intervention = Intervention(self._proposal, setpoint)
        return ""

    def _plan_stop(self, result: Result | None) -> None:
        pass

    def _advance_plan(self, *, solved: bool) -> None:
        pass


class RacingEnv(gymnasium.Env):
    """One car with sensor noise, delays, the estimator and the gate. A step is one tick.

    An action is torque and steer, as shares of `limits.torque_max` and `limits.steer`. An
    observation is vx, vy, yaw rate, lateral, heading error, the room to the left and to the right,
    the last command as an action, and ten curvatures ahead, in SI units. The reward is the true
    progress in m. A wall contact or a stop by the gate ends the episode.
    """

    def __init__(
        self, config: RunSettings, *, safety_filter: bool = True, ideal: bool = False
    ) -> None:
        if config.mpcc.driver or config.mpcc.terms:
            raise InputError("the agent drives, so mpcc.driver and mpcc.terms must not be set")
        self._config, self._ideal = config, ideal
        self._controller = SafetyFilter if safety_filter else _Unfiltered
        limits, car = config.mpcc.limits, config.mpcc.load_car()
        self._scales = np.array((limits.torque_max, limits.steer))
        self._ahead = np.append(0.0, _PREVIEW * look_ahead(car.lf + car.lr)[0])
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,))
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (9 + len(_PREVIEW),))
        self.simulation: Simulation | None = None  # of this episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start again, with new noise."""
        super().reset(seed=seed)
        noise = int(self.np_random.integers(2**31))
        self.simulation = simulation = Simulation(
            self._config, ideal=self._ideal, seed=noise, controller=self._controller
        )
        simulation.patience, self._observer = math.inf, Observer(simulation.track)
        return self._observe(simulation, Intervention())

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Drive for one period."""
        if (simulation := self.simulation) is None:
            raise RunError("call reset before step")
        controller, referee = simulation.controller, simulation.referee
        assert isinstance(controller, SafetyFilter)
        torque, steer = (self._scales * as_setpoint(action)).tolist()
        controller.propose((torque, steer))
        before = referee.laps_driven
        observation, info = self._observe(simulation, simulation.step().intervention)
        reward = float((referee.laps_driven - before) * simulation.track.length)
        return observation, reward, bool(referee.wall_contacts or simulation.failure), False, info

    def _observe(
        self, simulation: Simulation, intervention: Intervention | None
    ) -> tuple[Array, dict[str, Any]]:
        intervention, referee = intervention or Intervention(), simulation.referee
        observation = np.zeros(9 + len(_PREVIEW))
        observation[7:9] = applied = intervention.setpoint / self._scales
        if estimate := simulation.estimate:
            seen = self._observer.observe(estimate.stamp, estimate)
            line = seen.track.sample(seen.progress + self._ahead)
            observation[:5] = seen.vx, seen.vy, seen.yaw_rate, seen.lateral, seen.heading_error
            observation[5:7] = line.left[0] - seen.lateral, line.right[0] + seen.lateral
            observation[9:] = line.curvature[1:]
        info = {
            "intervention": intervention.reason,
            "applied_action": applied,
            "laps": float(referee.laps_driven),
            "wall_contacts": referee.wall_contacts,
            "stop_reason": simulation.stop_reason,
        }
        return np.clip(observation, -_LARGEST, _LARGEST).astype(np.float32), info

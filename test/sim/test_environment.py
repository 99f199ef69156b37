"""The Gymnasium environment."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from sqp_lpv_mpc_ros.errors import InputError

NAME = "sqp_lpv_mpc_ros.gym:Racing-v0"
pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("safety_filter", [True, False])
def test_gymnasiums_own_checker_passes(safety_filter):
    check_env(gymnasium.make(NAME, safety_filter=safety_filter).unwrapped)


@pytest.mark.parametrize("safety_filter", [True, False])
def test_full_throttle_ends_at_a_wall_only_without_the_filter(safety_filter):
    environment = gymnasium.make(NAME, safety_filter=safety_filter, max_episode_steps=60)
    observation, _ = environment.reset(seed=0)
    assert observation[5:7] == pytest.approx((0.23, 0.23), abs=0.005)
    assert observation[[9, 16]] == pytest.approx((0, 1 / 0.3), abs=0.1)
    way, reasons, terminated, truncated = 0.0, set(), False, False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, info = environment.step(np.array([1.0, 0.0]))
        way += reward
        reasons.add(info["intervention"])
    assert (truncated, "track" in reasons, info["wall_contacts"] == 0) == (safety_filter,) * 3
    assert way == pytest.approx(11.57 * info["laps"], rel=1e-3) and way > 1
    assert observation[0] == pytest.approx(
        environment.unwrapped.simulation.plant.motion[3], abs=0.3
    )


def test_bad_actions_and_settings_are_refused():
    environment = gymnasium.make(NAME).unwrapped
    environment.reset()
    with pytest.raises(InputError, match="two finite numbers"):
        environment.step([math.nan, 0.0])
    with pytest.raises(InputError, match="the agent drives"):
        gymnasium.make(NAME, settings={"mpcc.driver": "random"})

"""The speed limit that slow poses set."""

import math

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller.pose_rate import PoseRate
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.sim.lockstep import simulate


def heard(stamps):
    rate = PoseRate()
    for stamp in stamps:
        rate = PoseRate(rate.snapshot())
        rate.hear(Estimate(*[0.0] * 7, stamp))
    return rate


@pytest.mark.parametrize(
    ("poses", "ticks", "limit"),
    [(10, 30, 2.0), (15, 30, 3.0), (100, 30, math.inf), (100, 8, math.inf)],
)
def test_only_poses_that_are_rarer_than_the_ticks_limit_the_speed(poses, ticks, limit):
    rate = heard(1000 + (tick * poses // ticks) / poses for tick in range(60))
    assert rate.speed_limit(0.2) == pytest.approx(limit)
    assert rate.speed_limit(0.0) == math.inf


def test_an_occlusion_sets_no_limit():
    assert heard([1.0, 1.03, 1.06, *[1.1] * 8, 1.4]).speed_limit(0.2) == math.inf


@pytest.mark.slow
@pytest.mark.parametrize(("travel", "top_speed"), [(1, 1.7), (1.4, 2.38)])
def test_a_chronos_at_ten_hertz_keeps_to_its_travel(travel, top_speed):
    config = load_config(overrides=["simulator.mocap_rate=10", f"mpcc.pose_travel={travel}"])
    run = simulate(config, laps=1)
    assert (run.failure, run.wall_contacts) == ("", 0)
    assert max(tick.motion[3] for tick in run.ticks) == pytest.approx(top_speed, rel=0.08)

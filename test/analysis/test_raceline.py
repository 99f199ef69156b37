import math

import numpy as np
import pytest
from track_files import write

from sqp_lpv_mpc_ros.analysis import raceline as module
from sqp_lpv_mpc_ros.analysis.raceline import raceline
from sqp_lpv_mpc_ros.errors import InputError, RunError
from sqp_lpv_mpc_ros.racing.controller.settings import Limits, MpccSettings
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel
from sqp_lpv_mpc_ros.racing.vehicle.car import Car

CRS = {"torque_min": 0, "torque_max": 1, "steer": 0.3, "torque_rate": 0.7, "steer_rate": 4}
CRS |= {"vx_max": 3.2, "vy": 2, "yaw_rate": 4, "track_margin": 0.01}
SETTINGS = MpccSettings(limits=Limits(**CRS))
SLOW = SETTINGS.updated({"limits.vx_max": 0.5})


@pytest.fixture(scope="module")
def demo_line():
    return raceline(load_track("demo"), Car(), SETTINGS)


@pytest.fixture
def circle(tmp_path, monkeypatch):
    monkeypatch.setenv("SQP_LPV_MPC_CACHE", str(tmp_path / "cache"))
    return load_track(write(tmp_path, "width: 0.46\nsegments: [{right: 360, radius: 1.5}]"))


def test_the_demo_lap_takes_the_known_optimum(demo_line):
    assert demo_line.lap_time == pytest.approx(4.12, rel=0.01)


def test_the_lap_uses_the_corridor_and_keeps_the_limits(demo_line):
    line, track = demo_line, load_track("demo")
    lateral = [track.project(x, y).lateral for x, y in zip(line.x, line.y, strict=True)]
    assert (min(lateral), max(lateral)) == pytest.approx((-0.16, 0.16), abs=1e-3)
    rates = np.diff([line.torque, line.steer]) / np.diff(line.time)
    reached = [abs(values).max() for values in (*rates, line.steer, line.vx, line.yaw_rate)]
    assert (np.array(reached) <= 1.001 * np.array([0.7, 4, 0.3, 3.2, 4])).all()


def test_an_independent_integrator_drives_from_gate_to_gate(demo_line):
    line, model = demo_line, MotionModel(Car(), max_step=0.002)
    motion = np.column_stack([line.x, line.y, line.yaw, line.vx, line.vy, line.yaw_rate])
    inputs = np.column_stack([line.torque, line.steer])
    for gate, duration in enumerate(np.diff(line.time)):
        reached = model.advance(motion[gate], duration, inputs[gate], inputs[gate + 1])
        assert reached == pytest.approx(motion[gate + 1], abs=0.01)


@pytest.mark.slow
def test_a_slow_car_takes_the_shortest_way_and_a_broken_cache_is_solved_again(circle, tmp_path):
    calls = []
    first = raceline(circle, Car(), SLOW, calls.append)
    assert first.lap_time == pytest.approx(math.tau * (1.5 - 0.16) / 0.5, rel=0.005)
    assert calls == sorted(calls) and calls[0] > 0 and calls[-1] < 1

    assert raceline(circle, Car(), SLOW, pytest.fail).lap_time == first.lap_time
    (stored,) = (tmp_path / "cache").iterdir()
    stored.write_bytes(stored.read_bytes()[:200])
    assert raceline(circle, Car(), SLOW).lap_time == pytest.approx(first.lap_time)


def test_a_car_wider_than_the_track_is_refused(circle):
    with pytest.raises(InputError, match=r"0\.45 m wide .* does not fit"):
        raceline(circle, Car(width=0.45), SLOW)


@pytest.mark.slow
def test_a_car_that_cannot_turn_gets_no_lap_time(circle, monkeypatch):
    monkeypatch.setattr(module, "_MAX_ITERATIONS", 30)
    with pytest.raises(RunError, match="found no lap"):
        raceline(circle, Car(), SLOW.updated({"limits.steer": 0.01}))


def test_an_interruption_is_passed_on(circle):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        raceline(circle, Car(), SLOW, interrupt)

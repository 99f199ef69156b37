"""The gate in made-up time, with a hand-written stop plan along a straight."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.racing.safety import Gate, SafetySettings, faults
from sqp_lpv_mpc_ros.racing.stop_plan import StopPlan
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.vehicle.car import Car

DEMO = load_track("demo")
X, Y, _ = DEMO.start_pose  # on a straight along x
CRUISE, NEUTRAL = (0.5, 0.1), (0.0, 0.0)


def stop_plan(stamp, **changes):
    """Three periods at `CRUISE`, and then torque -0.8 and steer 0.02."""
    lead = [(*CRUISE, 0.0, X, Y, 0.0)] * 4
    braking = [(-0.8, 0.02, way, X + way, Y, 0.0) for way in np.arange(1, 20) * 0.05]
    return StopPlan(stamp, 0.033, 0.025, 3, 2.0, np.array(lead + braking))._replace(**changes)


class Bench:
    """Feeds every input at its usual rate, unless it is `silent`. `sent` has each set-point."""

    def __init__(self, periods=(10, 33), **settings):
        self.gate = Gate(SafetySettings(**settings), DEMO, Car())
        self.estimate = Estimate(0.0, X, Y, 0.0, 2.0, 0.0, 0.0, 0.0)
        self.plan = lambda stamp: stop_plan(stamp, period=periods[1] / 1000)
        self.periods = periods
        self.silent, self.sent, self.ms = set(), [], 0
        self.run(1000)
        self.gate.arm(self.now)
        self.run(100)

    @property
    def now(self):
        return self.ms / 1000

    @property
    def reason(self):
        return self.gate.safety.fault and self.gate.safety.fault.kind.value

    def run(self, milliseconds, silent=None):
        self.silent, self.sent = set(self.silent if silent is None else silent), []
        for _ in range(milliseconds):
            self.ms += 1
            if "computer" not in self.silent:
                self._step(self.now, self.gate)
        return self.sent

    def _step(self, now, gate):
        gate.hear_car(now)
        if self.ms % self.periods[0] == 3 and "mocap" not in self.silent:
            self.estimate = self.estimate._replace(pose_stamp=now)
        if self.ms % 10 == 3 and "estimator" not in self.silent:
            gate.hear_estimate(now, self.estimate, now - self.estimate.pose_stamp)
        commanded = self.ms % self.periods[1] == 0 and "mpcc" not in self.silent
        if commanded:
            gate.hear_command(now, Command(now, *CRUISE, 0, 0, self.periods[1] / 1000), 0.0)
            if plan := self.plan(now):
                gate.hear_stop_plan(plan)
        if commanded or self.ms % 10 == 0:
            gate.update(now)
            self.sent.append(gate.setpoint(now))


def brakes(sent):
    return any(torque < -0.5 for torque, _ in sent)


@pytest.mark.parametrize("source", ["mpcc", "estimator", "mocap"])
def test_a_hiccup_is_ridden_through_on_the_plan_and_a_silence_stops_for_good(source):
    bench = Bench()
    assert set(bench.run(40, {source}) + bench.run(100, ())) == {CRUISE}
    assert brakes(bench.run(190, {source}))
    assert bench.run(100, ())[-1] == CRUISE
    assert brakes(bench.run(260, {source}))
    assert bench.reason == source
    assert CRUISE not in bench.run(1000, ())


def test_a_pause_of_the_whole_computer_is_no_silence_of_each_node():
    bench = Bench()
    bench.run(29)  # just before the next command
    bench.run(240, {"computer"})
    bench.run(40, {"mpcc", "estimator"})
    assert bench.run(100, ())[-1] == CRUISE
    bench.run(260, {"computer"})
    bench.run(10, ())
    assert bench.reason == "stall"


def test_after_a_long_pause_the_plan_no_longer_fits_and_is_not_played():
    bench = Bench()
    bench.run(600, {"computer"})
    assert set(bench.run(300, ())) == {NEUTRAL}


def test_the_braking_ends_in_neutral_and_only_then_can_the_car_be_armed():
    bench = Bench()
    bench.gate.stop(faults.STOP_REQUEST)
    assert brakes(bench.run(200))
    with pytest.raises(RunError, match="still braking"):
        bench.gate.arm(bench.now)
    bench.estimate = bench.estimate._replace(vx=0.0)
    assert bench.run(20)[-1] == NEUTRAL
    bench.estimate = bench.estimate._replace(vx=2.0)  # pushed by hand
    assert set(bench.run(500)) == {NEUTRAL}
    bench.gate.arm(bench.now)
    assert bench.run(100)[-1] == CRUISE


@pytest.mark.parametrize("braking_first", [0, 200])
@pytest.mark.parametrize("cause", ["stop --now", "off the track"])
def test_these_get_neutral_at_once_even_while_braking(cause, braking_first):
    bench = Bench()
    if braking_first:
        bench.gate.stop(faults.STOP_REQUEST)
        assert brakes(bench.run(braking_first))
    if cause == "stop --now":
        bench.gate.stop(faults.STOP_NOW_REQUEST)
    else:
        bench.estimate = bench.estimate._replace(y=Y - 0.3)
    bench.run(3)
    assert set(bench.run(300)) == {NEUTRAL}


def spoilt(row, column, value):
    def plan(stamp):
        entries = stop_plan(stamp).entries.copy()
        entries[row, column] = value
        return stop_plan(stamp, entries=entries)

    return plan


@pytest.mark.parametrize(
    "plan",
    [
        lambda stamp: None,
        lambda stamp: stop_plan(stamp - 1.0),  # another controller's
        lambda stamp: stop_plan(stamp, lead=40),
        lambda stamp: stop_plan(stamp, period=0.0),
        lambda stamp: stop_plan(stamp, period=10.0),
        lambda stamp: stop_plan(stamp, speed=math.inf),
        lambda stamp: stop_plan(stamp, entries=np.empty((0, 6))),
        spoilt(8, 1, math.nan),
        spoilt(8, 0, 0.5),  # speeds up
        spoilt(8, 2, -1.0),  # goes back
    ],
)
def test_without_a_valid_plan_a_silence_gets_neutral_within_the_timeout(plan):
    bench = Bench()
    bench.plan = plan
    bench.run(400)
    assert set(bench.run(90, {"mpcc"})) <= {CRUISE, NEUTRAL}
    assert (bench.reason, bench.sent[-1]) == ("mpcc", NEUTRAL)


def test_a_plan_that_overtakes_its_command_still_counts():
    bench = Bench()
    bench.plan = lambda stamp: stop_plan(round(stamp + 0.033, 3))
    bench.run(400)
    assert brakes(bench.run(200, {"mpcc"}))


@pytest.mark.slow
@given(st.floats(-5, 5), st.floats(-5, 0), st.floats(-2, 2), st.floats(-20, 20))
def test_no_plan_sends_more_than_the_limits_allow(lead_torque, torque, steer, speed):
    def plan(stamp):
        entries = stop_plan(stamp).entries.copy()
        entries[:4, 0], entries[4:, 0], entries[:, 1] = lead_torque, torque, steer
        return stop_plan(stamp, entries=entries, speed=speed)

    bench = Bench(max_torque=0.6, max_steer=0.2)
    bench.plan = plan
    bench.run(40)
    assert (np.abs(bench.run(300, {"mpcc"})) <= (0.6, 0.2)).all()


@pytest.mark.parametrize("periods", [(100, 33), (10, 100), (100, 200)])
def test_the_timeout_follows_a_slow_input(periods):
    bench = Bench(periods)
    bench.run(200)
    assert set(bench.run(1000)) == {CRUISE}
    bench.run(700, {"mocap", "mpcc"})
    assert bench.reason in ("mocap", "mpcc")


@pytest.mark.parametrize(("torque", "steer"), [(CRUISE[0], 0.02), (1.0, -0.2)])
def test_a_plan_made_without_fresh_poses_counts_only_if_its_command_left_the_kept_one(
    torque, steer
):
    def later_plan(stamp):
        plan = stop_plan(stamp)
        plan.entries[1, 0], plan.entries[4:, 1] = torque, -0.2
        return plan

    bench = Bench()
    bench.run(45, silent=["mocap"])
    bench.plan = later_plan
    assert bench.run(300)[-1][1] == pytest.approx(steer)

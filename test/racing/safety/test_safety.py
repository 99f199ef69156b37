"""The safety state machine, in made-up time, with its default limits."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.estimate import Estimate, Quality
from sqp_lpv_mpc_ros.racing.safety import Mode, Safety, SafetySettings
from sqp_lpv_mpc_ros.racing.track import load_track

DEMO = load_track("demo")
X, Y, _ = DEMO.start_pose  # on a straight along x, 0.46 m wide


class Bench:
    """Feeds every input at its usual rate, a millisecond at a time, unless it is `silent`."""

    def __init__(self, armed=True, **settings):
        self.safety = Safety(SafetySettings(**settings), DEMO)
        self.estimate = Estimate(0.0, X, Y, 0.0, 1.0, 0.0, 0.0, 0.0)
        self.command = Command(0.0, 0.5, 0.1, 0.3, 1.0, 0.033)
        self.pose_age = self.command_age = 0.005
        self.silent = set()
        self.ms = 0
        self.run(100)
        if armed:
            self.arm()

    def arm(self):
        self.safety.arm(self.ms / 1000)

    def run(self, milliseconds):
        for _ in range(milliseconds):
            self.ms += 1
            self._step(self.ms / 1000)

    def time_to_stop(self):
        start = self.ms
        while self.safety.driving and self.ms < start + 1000:
            self.run(1)
        return self.ms - start

    def _step(self, now):
        def due(name, period, phase=0):
            return self.ms % period == phase and name not in self.silent

        if due("car", 4):
            self.safety.hear_car(now)
        if due("mocap", 10, 3) and "view" in self.silent:
            self.safety.hear_occlusion(now)
        elif due("mocap", 10, 3):
            self.estimate = self.estimate._replace(pose_stamp=now - self.pose_age)
        if due("estimator", 10, 3):
            self.safety.hear_estimate(now, self.estimate, now - self.estimate.pose_stamp)
        if due("controller", 33):
            self.safety.hear_command(now, self.command, self.command_age)
        if due("update", 10) or (now > self.safety.deadline and "update" not in self.silent):
            self.safety.update(now)


def test_it_starts_disarmed_and_stays_so():
    bench = Bench(armed=False)
    bench.run(3000)
    assert (bench.safety.mode, bench.safety.reason) == (Mode.DISARMED, "not armed yet")
    bench.arm()
    bench.run(3000)
    assert (bench.safety.mode, bench.safety.reason) == (Mode.DRIVING, "")


@pytest.mark.parametrize("source", ["controller", "estimator", "mocap"])
def test_silence_at_any_phase_stops_within_the_timeout_and_for_good(source):
    for phase in range(34):
        bench = Bench()
        bench.run(phase)
        bench.silent = {source}
        assert 45 < bench.time_to_stop() <= 81
        assert bench.safety.reason.startswith(f"the {source} is silent")
        with pytest.raises(RunError, match=f"cannot arm: the {source} is silent"):
            bench.arm()
    bench.silent = set()
    bench.run(2000)
    assert bench.safety.mode is Mode.STOPPED
    bench.arm()
    assert bench.safety.driving


def test_an_estimator_that_dies_between_two_poses_is_not_taken_for_the_mocap():
    bench = Bench()
    bench.silent = {"mocap"}
    bench.run(20)
    bench.silent = {"estimator"}
    bench.time_to_stop()
    assert bench.safety.reason == "the estimator is silent"


def test_a_silent_car_stops():
    bench = Bench()
    bench.silent = {"car"}
    assert 190 < bench.time_to_stop() <= 210
    assert bench.safety.reason == "the car's radio is silent"


def test_one_lost_command_and_an_occlusion_are_driven_through():
    bench = Bench()
    for silent, milliseconds in [({"controller"}, 33), (set(), 100), ({"view"}, 250), (set(), 100)]:
        bench.silent = silent
        bench.run(milliseconds)
    assert bench.safety.driving


def test_after_a_long_pause_of_its_own_fresh_inputs_do_not_restart_the_car():
    bench = Bench()
    bench.silent = {"update"}
    bench.run(195)
    bench.silent = set()
    bench.run(10)
    assert bench.safety.reason == "car_interface did not run for 0.20 s"


@pytest.mark.parametrize("first", ["estimate", "command"])
def test_an_input_that_waited_out_a_pause_is_not_blamed_for_it(first):
    bench = Bench()
    now = bench.ms / 1000 + 1.5
    if first == "estimate":
        bench.safety.hear_estimate(now, bench.estimate._replace(pose_stamp=now - 1.5), 1.5)
    else:
        bench.safety.hear_command(now, bench.command, 1.5)
    assert bench.safety.reason == "car_interface did not run for 1.50 s"


def test_after_a_short_pause_unread_inputs_are_not_taken_for_silence():
    bench = Bench()
    bench.run(30)  # the last command is 31 ms old
    bench.silent = {"update", "controller", "estimator"}
    bench.run(60)
    bench.safety.update(0.19)
    bench.safety.hear_command(0.191, bench.command, 0.03)
    bench.silent = set()
    bench.run(100)
    assert bench.safety.driving


def test_updates_that_are_always_late_still_notice_silence():
    safety = Bench().safety
    for now in (0.13, 0.16, 0.19):
        safety.update(now)
    assert safety.mode is Mode.STOPPED


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"y": Y - 0.24}, "the car is off the track"),
        ({"y": Y + 0.24}, "the car is off the track"),
        ({"x": 1e300}, "the car is off the track"),
        ({"vx": math.nan}, "the estimate is not finite"),
        ({"yaw": math.inf}, "the estimate is not finite"),
        ({"quality": Quality.LOST}, "the estimator has lost the car"),
    ],
)
def test_a_bad_estimate_stops_at_once(changes, reason):
    bench = Bench()
    bench.estimate = bench.estimate._replace(**changes)
    assert bench.time_to_stop() == 3
    assert bench.safety.reason == reason


@pytest.mark.parametrize(("lateral", "margin"), [(0.22, 0.0), (0.3, 0.1)])
def test_a_car_just_inside_the_limit_drives_on(lateral, margin):
    bench = Bench(off_track_margin=margin)
    bench.estimate = bench.estimate._replace(y=Y - lateral)
    assert bench.time_to_stop() == 1000


def test_a_driving_car_may_not_change_legs_but_a_parked_one_may_be_carried_there():
    bench = Bench()
    far = DEMO.sample([DEMO.length / 2])
    bench.estimate = bench.estimate._replace(x=far.x[0], y=far.y[0], yaw=far.heading[0])
    bench.run(50)
    assert bench.safety.reason == "the car is off the track"
    bench.arm()
    assert bench.time_to_stop() == 1000


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"refusal": "it faces backwards"}, "the controller refuses: it faces backwards"),
        ({"steer_rate": math.nan}, "a command is not finite"),
        ({"torque": -1.2}, "a command's torque is -1.2, beyond max_torque 1"),
        ({"steer_rate": 100.0}, "a command's steer is 3.4, beyond max_steer 0.5"),
        ({"duration": -0.1}, "a command's duration is -0.1 s"),
    ],
)
def test_a_bad_command_stops_at_once(changes, reason):
    bench = Bench()
    bench.safety.hear_command(0.1, bench.command._replace(**changes), 0.0)
    assert (bench.safety.mode, bench.safety.reason) == (Mode.STOPPED, reason)


@given(st.tuples(*[st.floats() | st.floats(0, 0.6)] * 5), st.floats(0, 2))
def test_a_command_that_is_let_through_stays_in_range(numbers, time):
    safety, command = Bench().safety, Command(0.0, *numbers)
    safety.hear_command(0.1, command, 0.0)
    torque, steer = command.setpoint(time)
    assert not safety.driving or (abs(torque) <= 1.01 and abs(steer) <= 0.51)


@pytest.mark.parametrize("age", [0.5, -0.5])
@pytest.mark.parametrize("what", ["pose", "command"])
def test_late_inputs_and_wrong_clocks_stop_the_car_and_keep_it_from_arming(what, age):
    bench = Bench()
    setattr(bench, f"{what}_age", age)
    bench.run(40)
    assert bench.safety.reason.startswith(f"{what}s are stamped 0.5 s")
    bench.silent = {"mocap"}  # an estimate without a new pose does not clear the fault
    bench.run(20)
    with pytest.raises(RunError, match="the clocks differ"):
        bench.arm()


def test_it_does_not_arm_on_an_unsettled_estimate():
    bench = Bench(armed=False)
    bench.estimate = bench.estimate._replace(quality=Quality.COASTING)
    bench.run(20)
    with pytest.raises(RunError, match="has not settled"):
        bench.arm()


@pytest.mark.parametrize("drive_first", [0, 1000])
def test_auto_arm_never_undoes_a_stop(drive_first):
    bench = Bench(armed=False, auto_arm=True)
    bench.run(drive_first)
    assert bench.safety.driving == bool(drive_first)
    bench.safety.stop("first")
    bench.safety.stop("second")
    bench.run(3000)
    assert (bench.safety.mode, bench.safety.reason) == (Mode.STOPPED, "first")

"""The car_interface process between a scripted car on UDP and a scripted controller on DDS."""

import contextlib
import math
import signal
import time

import pytest
from graph_harness import PATIENT_WATCHDOG, Graph
from scripted_lab import (
    CAR_STATE,
    CAR_STATE_2023,
    PING_FALSE,
    PING_TRUE,
    Repeater,
    ScriptedCar,
    car_state,
)

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.msg import SafetyState
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import command_message, state_message
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.racing.estimate import Estimate

NEUTRAL, CRUISE = (0.0, 0.0), (0.5, -0.25)


class Bench(Graph):
    """Sends `telemetry`, `estimate` and `command` at 30 Hz, each unless it is None."""

    def __init__(self, domain, namespace, *overrides):
        super().__init__(domain, namespace)
        armed_by_hand = "car_interface.auto_arm=false"
        self.start(armed_by_hand, *PATIENT_WATCHDOG, *overrides, nodes=["car_interface"])
        self.car = self.new_car()
        self.diagnostics = self.listen(topics.DIAGNOSTICS)
        self._states, self.commands = self.publisher(topics.STATE), self.publisher(topics.COMMAND)
        self.heal()
        self._repeater = Repeater(self._feed, 1 / 30)

    def new_car(self):
        return ScriptedCar(self.config.car_interface.port)

    def heal(self):
        self.telemetry = CAR_STATE
        self.estimate = Estimate(0.0, 0.15, -1.05, 0.0, 1.0, 0.0, 0.0, 0.0)
        self.command = Command(0.0, *CRUISE)

    def wait_until_ready(self):
        self.safety.clear()
        self.wait_until(lambda: len(self.safety) > 1 and not self.safety[-1].blocker, "readiness")

    def drive(self, expected=CRUISE):
        self.wait_until_ready()
        self.call(topics.ARM)
        self.wait_until_driving()
        self.wait_for_setpoint(expected)

    def wait_for_setpoint(self, expected):
        self.wait_until(lambda: self.car.setpoints()[-1:] == [expected], f"set-point {expected}")

    def next_setpoints(self, count=10):
        seen = len(self.car.setpoints())
        self.wait_until(lambda: len(self.car.setpoints()) >= seen + count, "set-points")
        return self.car.setpoints()[seen:]

    def stop_reason(self):
        self.wait_until(lambda: self.safety[-1].state == SafetyState.STOPPED, "a stop")
        self.wait_for_setpoint(NEUTRAL)
        return self.safety[-1].reason

    def wait_for_health(self, text="", **values):
        def found():
            status = self.diagnostics[-1].status[0]
            known = {item.key: item.value for item in status.values}
            counted = all(int(known[key]) >= least for key, least in values.items())
            return status.hardware_id == self.namespace and text in status.message and counted

        self.wait_until(lambda: self.diagnostics and found(), f"diagnostics {text} {values}")

    def close(self):
        self._repeater.close()
        self.car.close()
        super().close()

    def _feed(self):
        now = time.time()
        if telemetry := self.telemetry:
            self.car.send(telemetry)
        if estimate := self.estimate:
            self._states.publish(state_message(estimate._replace(stamp=now, pose_stamp=now)))
        if command := self.command:
            self.commands.publish(command_message(command._replace(stamp=now + command.stamp)))


@pytest.fixture(scope="module")
def shared_bench(ros_domain):
    with Bench(ros_domain, "/bench") as bench:
        yield bench


@pytest.fixture
def bench(shared_bench):
    """A car that is driving."""
    shared_bench.heal()
    shared_bench.drive()
    shared_bench.car.received().clear()
    shared_bench.next_setpoints(1)
    return shared_bench


def test_from_start_to_ctrl_c_with_the_throttle_and_steering_map_of_another_car(ros_domain):
    with Bench(ros_domain, "/dart", "car_interface.car=dart") as bench:
        bench.telemetry = bench.command = None
        bench.wait_for_health("waiting for /dart/command; waiting for the car to send to UDP")
        with pytest.raises(RunError, match="cannot arm: the car's radio is silent"):
            bench.call(topics.ARM)
        bench.heal()
        bench.wait_until_ready()
        car = bench.config.car_interface.load_car()
        straight = pytest.approx((0.0, -car.steer_offset / car.steer_gain))
        bench.next_setpoints()
        assert all(setpoint == straight for setpoint in bench.car.setpoints())
        assert {message.state for message in bench.safety} == {SafetyState.DISARMED}

        steering = (-0.25 - car.steer_offset) / car.steer_gain
        bench.drive(pytest.approx((0.5 + car.torque_deadband, steering)))
        process = bench.supervisor.nodes["car_interface"].process
        process.send_signal(signal.SIGINT)
        bench.wait_until(lambda: bench.car.received() and process.poll() == 0, "a clean end")
        assert bench.car.setpoints()[-5:] == [straight] * 5


def test_stop_holds_until_arm(bench):
    assert bench.call(topics.STOP) == "stopped"
    assert bench.stop_reason() == "stopped on request"
    assert set(bench.next_setpoints(30)) == {NEUTRAL}
    bench.drive()


def test_rates_become_set_points_and_a_lost_command_leaves_no_drift(bench):
    bench.command = None
    bench.wait(0.1)
    ramp = Command(time.time(), 0.25, 0.0, torque_rate=1.0, steer_rate=-0.5, duration=0.5)
    bench.commands.publish(command_message(ramp))
    bench.wait_for_setpoint((0.75, -0.25))
    bench.heal()
    ramped = [setpoint for setpoint in bench.car.setpoints() if setpoint != CRUISE]
    assert ramped == sorted(ramped)
    assert len(set(ramped)) > 3
    assert all(steer == pytest.approx((0.25 - torque) / 2, abs=1e-6) for torque, steer in ramped)
    bench.wait_for_setpoint(CRUISE)


def test_a_rounding_error_beyond_the_limits_is_clamped(bench):
    applied = bench.listen(topics.APPLIED_COMMAND)
    bench.command = Command(0.0, 1.005, 0.505)
    bench.wait_for_setpoint((1.0, 0.5))
    bench.wait_until(lambda: applied and applied[-1].torque > 0.9, "the applied command")
    assert bench.is_driving()


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (Command(0.0, math.nan), "a command is not finite"),
        (Command(0.0, 0.2, 0.0, 0.0, math.inf, 0.03), "a command is not finite"),
        (Command(0.0, 5.0), "beyond max_torque"),
        (Command(0.0, 0.2, 0.0, 0.0, 50.0, 0.03), "beyond max_steer"),
        (Command(-60.0, 0.2), "they are late, or the clocks differ"),
        (Command(0.0, 0.2, refusal="the solver failed"), "the controller refuses: the solver"),
    ],
)
def test_a_bad_command_never_reaches_the_radio(bench, command, reason):
    bench.command = command
    assert reason in bench.stop_reason()
    with pytest.raises(RunError, match=reason):
        bench.call(topics.ARM)
    bench.heal()
    assert set(bench.next_setpoints()) == {NEUTRAL}
    assert set(bench.car.setpoints()) == {CRUISE, NEUTRAL}


def test_a_silent_estimator_stops_a_controller_that_drives_on(bench):
    bench.estimate = None
    assert bench.stop_reason() == "the estimator is silent"
    bench.wait_for_health("the estimator is silent; waiting for /bench/state")


def test_garbage_and_a_second_car_are_counted_and_change_nothing(bench):
    sensors = bench.listen(topics.SENSORS)
    with contextlib.closing(bench.new_car()) as other:
        for _ in range(5):
            for datagram in (b"junk", CAR_STATE[:30], CAR_STATE * 10, PING_TRUE):
                bench.car.send(datagram)
            other.send(car_state(yaw_rate=30.0))
            other.send(PING_TRUE)
            bench.next_setpoints(2)
        bench.wait_for_health(malformed=10, oversized=5, foreign=10)
        assert other.received() == []
    bench.wait_until(lambda: sensors, "the sensors")
    assert {message.yaw_rate for message in sensors} == {1.5}
    assert set(bench.car.setpoints()) == {CRUISE}
    assert bench.car.received().count(PING_FALSE) == 5


def test_both_firmware_generations_drive_and_give_their_sensors(bench):
    sensors = bench.listen(topics.SENSORS)
    bench.wait_until(lambda: sensors, "the sensors")
    assert list(sensors[-1].wheel_speeds) == [2.0, 1.0, 4.0, 3.0]
    bench.telemetry = CAR_STATE_2023
    bench.wait_until(lambda: sum(not message.has_wheel_speeds for message in sensors) > 40)
    assert sensors[-1].yaw_rate == 1.5
    assert bench.is_driving()


def test_a_low_battery_is_published_and_warned_of_sparingly(bench):
    battery = bench.listen(topics.BATTERY)
    bench.telemetry, start = car_state(voltage=4.25), time.monotonic()
    bench.wait_until(lambda: sum(message.voltage == 4.25 for message in battery) > 1, "4.25 V")
    bench.wait_for_health("the battery is low: 4.25 V")
    assert battery[-1].current == -0.5
    warnings = bench.log("car_interface").count("the battery is low")
    assert 1 <= warnings <= 1 + (time.monotonic() - start) / 5
    assert bench.is_driving()


def test_a_second_controller_is_not_obeyed_and_is_reported_by_name(bench):
    with Graph(bench.domain, "/elsewhere") as other:
        rival = other.node.create_publisher(topics.COMMAND.type, f"{bench.namespace}/command", 1)

        def send():
            rival.publish(command_message(Command(time.time(), 0.9, 0.3)))

        with contextlib.closing(Repeater(send, 0.01)):
            bench.wait_for_health(f"does not obey: {other.node.get_fully_qualified_name()}")
    assert set(bench.car.setpoints()) == {CRUISE}
    assert bench.drives_now()


def test_a_restarted_car_gets_nothing_until_arm(bench):
    with contextlib.closing(bench.car):
        bench.telemetry = None
        bench.stop_reason()  # a restart takes longer than a change of port
        bench.car, bench.telemetry = bench.new_car(), CAR_STATE
        bench.wait_until(lambda: "the car has restarted" in bench.safety[-1].blocker, "the hint")
    assert bench.safety[-1].reason == "the car's radio is silent"
    assert bench.car.received() == []
    bench.call(topics.ARM)
    bench.wait_for_setpoint(CRUISE)


def test_simulated_time_is_refused(graph):
    graph.start(nodes=["car_interface"], ros_arguments=["-p", "use_sim_time:=true"])
    graph.wait_until(graph.supervisor.ended, "the refusal")
    assert "cannot use_sim_time" in str(graph.supervisor.nodes["car_interface"].failure())

"""An F1TENTH lab over real topics: the foreign car, its odometry as the mocap, and a joystick."""

import contextlib
import json
import subprocess
import sys

import foreign_car
import pytest
from graph_harness import PATIENCE, PATIENT_WATCHDOG
from scripted_lab import Repeater
from sensor_msgs.msg import Joy

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.nodes.client.probes import listeners
from sqp_lpv_mpc_ros.nodes.messages import topics

OVAL = "tenth_oval"
MANUAL, DEAD_MAN, ARM = 4, 5, 7
FORGIVING = (
    *PATIENT_WATCHDOG,
    *("estimator.lost_after=1", "mpcc.limits.vx_max=3", "mpcc.limits.track_margin=0.2"),
)
LAB = (
    f"car_interface.topic={foreign_car.DRIVE}",
    *("mocap_bridge.source=topic", f"mocap_bridge.topic={foreign_car.ODOMETRY}"),
    *("car_interface.joystick.topic=/joy", "car_interface.joystick.timeout=1"),
)


class Gamepad:
    """Repeats its state as the `joy` node does, unless it is unplugged."""

    def __init__(self, graph):
        self._publisher = graph.node.create_publisher(Joy, "/joy", 10)
        self.unplug()
        self._repeater = Repeater(self._repeat, 0.05)

    def hold(self, *buttons, throttle=0.0):
        pressed = [int(number in buttons) for number in range(11)]
        self._state = Joy(axes=[0.0, throttle, 0.0, 0.0], buttons=pressed)

    def unplug(self):
        self._state = None

    def close(self):
        self._repeater.close()

    def _repeat(self):
        if state := self._state:
            self._publisher.publish(state)


@contextlib.contextmanager
def running(*arguments):
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@pytest.mark.slow
def test_by_hand_then_a_lap_and_a_stop_on_the_track_when_the_joystick_is_lost(graph):
    states, laps = graph.listen(topics.STATE), graph.listen(topics.LAPS)
    reports = graph.listen(topics.STOP_REPORT)

    def blocked_by(text):
        graph.wait_until(lambda: graph.safety and text in graph.safety[-1].blocker, text)

    def comes_to_rest():
        graph.wait_until(lambda: not graph.is_driving(), "a stop")
        graph.wait_until(lambda: abs(states[-1].vx) < 0.02 and not reports[-1].braking, "rest")
        return reports[-1].reason, reports[-1].text

    def arm(*held, **sticks):
        gamepad.hold(*held, **sticks)
        graph.wait_until(lambda: not graph.safety[-1].blocker, "readiness")
        gamepad.hold(*held, ARM, **sticks)
        graph.wait_until_driving()

    race = ["-m", "sqp_lpv_mpc_ros", "race", "--hardware", "--car=f1tenth", f"--track={OVAL}"]
    settings = [f"--set={item}" for item in (*LAB, *FORGIVING)]
    with running(*race, "--no-viewer", *settings), contextlib.closing(Gamepad(graph)) as gamepad:
        blocked_by(f"nothing subscribes to {foreign_car.DRIVE}")
        with running(foreign_car.__file__, OVAL) as car:
            blocked_by("the joystick is silent")
            assert listeners(graph, foreign_car.DRIVE, PATIENCE) == ["foreign_car"]
            with pytest.raises(RunError, match="the joystick is silent"):
                graph.call(topics.ARM)

            arm(MANUAL, throttle=0.5)
            start = graph.fresh(states).x
            graph.wait_until(lambda: states[-1].x > start + 0.5, "half a metre by hand")
            assert states[-1].vx == pytest.approx(0.5, abs=0.2)
            gamepad.hold()
            assert comes_to_rest() == ("joystick", "the joystick's dead-man button 5 is not held")

            arm(DEAD_MAN)
            graph.wait_until(lambda: states[-1].vx > 1.2, "the controller to drive")
            gamepad.hold(DEAD_MAN, MANUAL, throttle=0.3)
            graph.wait_until(lambda: states[-1].vx < 0.5, "the sticks to take over")
            gamepad.hold(DEAD_MAN)
            graph.wait_until(lambda: laps[-1].lap_times or not graph.is_driving(), "a lap")
            assert graph.drives_now(), graph.safety[-1].reason
            gamepad.unplug()
            assert comes_to_rest() == ("joystick", "the joystick is silent on /joy")
            car.terminate()
            truth = json.loads(car.communicate()[0])
    assert (len(truth["lap_times"]), truth["wall_contacts"]) == (1, 0)
    assert truth["top_speed"] > 2.5
    assert abs(truth["final_speed"]) < 0.05


@pytest.mark.slow
def test_the_simulator_plays_an_ackermann_car(graph):
    truth = graph.listen(topics.SIM_TRUTH)
    graph.start(*FORGIVING, "simulator.mocap_rate=50", car="f1tenth")
    graph.wait_until(lambda: truth and truth[-1].vx > 2.0, "the car to gain speed")
    assert graph.node.count_publishers("/drive") == 0
    graph.call(topics.STOP)
    graph.wait_until(lambda: abs(truth[-1].vx) < 0.01, "the car to rest")

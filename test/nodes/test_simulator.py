"""Faults that the simulator injects by parameter, and that the whole graph drives through.

QTM's frame is not the track's here, and the markers are off the centre of mass.
"""

import math

import numpy as np
import pytest
from graph_harness import PATIENT_WATCHDOG, Graph

from sqp_lpv_mpc_ros.errors import InputError, RunError
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds
from sqp_lpv_mpc_ros.sim.settings import Faults

LAB = (
    "simulator.track_pose=3, -2, 2.5",
    "mocap_bridge.track_body=track",
    "simulator.marker_offset=0.03, -0.02, 0.4",
    "mocap_bridge.marker_offset=0.03, -0.02, 0.4",
    "simulator.faults.old_qtm=true",
    # Slow, on a wide track, so that a busy machine does not crash the car.
    "mpcc.track_scale=4",
    "mpcc.limits.vx_max=1",
    "estimator.lost_after=1",
    "car_interface.auto_arm=false",
)


class Lab(Graph):
    def __init__(self, domain):
        super().__init__(domain, "/lab")
        self.start(*LAB, *PATIENT_WATCHDOG)
        self.health = {}
        self.subscribe(topics.DIAGNOSTICS, self._on_diagnostics)
        self.laps = self.listen(topics.SIM_LAPS)

    def inject(self, **faults):
        for name, value in faults.items():
            self.set("simulator", f"faults.{name}", value)

    def drive(self):
        def armed():
            try:
                return self.call(topics.ARM)
            except RunError:
                self.wait(0.2)
                return False

        self.wait_until(armed, "arming")
        self.wait_until_driving()

    def count(self, node, name):
        self.wait_until(lambda: node in self.health, f"the diagnostics of {node}")
        return int(self.health[node][name])

    def wait_for_count(self, node, name, beyond=0):
        self.wait_until(lambda: self.count(node, name) > beyond, f"{name} of {node}")

    def _on_diagnostics(self, message):
        for status in message.status:
            values = {item.key: item.value for item in status.values}
            self.health[status.name.removeprefix("/lab/")] = {**values, "message": status.message}


@pytest.fixture(scope="module")
def lab(ros_domain):
    with Lab(ros_domain) as lab:
        yield lab


@pytest.fixture
def driving(lab):
    """The car must still be driving after the test, and have touched nothing."""
    lab.drive()
    yield lab
    lab.wait_until(lab.is_driving, "a car that is still driving", timeout=0)
    assert lab.laps[-1].wall_contacts == 0


def test_every_node_reports_and_poses_are_the_true_ones_at_their_stamps(driving):
    poses, truth = driving.listen(topics.POSE), driving.listen(topics.SIM_TRUTH)
    driving.wait_until(lambda: sum(state.vx > 0.5 for state in truth) > 60, "speed")
    true = np.array([(to_seconds(s.header.stamp), s.x, s.y, s.yaw) for s in truth])
    errors = []
    for message in poses:
        time, position = to_seconds(message.header.stamp), message.pose.position
        if true[0, 0] < time < true[-1, 0]:
            x, y, yaw = (np.interp(time, true[:, 0], column) for column in true.T[1:])
            seen = 2 * math.atan2(message.pose.orientation.z, message.pose.orientation.w)
            errors.append((position.x - x, position.y - y, seen - yaw))
    assert len(errors) > 30
    assert (np.median(np.abs(errors), axis=0) < (0.004, 0.004, 0.015)).all()
    nodes = {"mocap_bridge", "estimator", "mpcc", "car_interface", "simulator"}
    driving.wait_until(lambda: nodes <= set(driving.health), "every node's diagnostics")
    assert driving.health["mocap_bridge"]["protocol"] == "1.19"


def test_a_bad_radio_link(driving):
    faults = {"garbage": True, "second_car": True, "low_battery": True, "packet_loss": 0.05}
    driving.inject(**faults)
    for name in ("malformed", "oversized", "foreign"):
        driving.wait_for_count("car_interface", name)
    health = driving.health
    driving.wait_until(lambda: "battery is low" in health["car_interface"]["message"], "a warning")
    driving.inject(**{name: getattr(Faults(), name) for name in faults})


def test_faults_of_one_frame_fire_once_and_can_be_set_again(driving):
    rejected = driving.count("estimator", "rejected_poses")
    for name, value in [("jump", 0.3), ("flip", True), ("jump", 0.3), ("qtm_restart", True)]:
        driving.inject(**{name: value})
        driving.wait_until(lambda name=name: not driving.get("simulator", f"faults.{name}"))
        driving.wait(0.2)
    driving.wait_for_count("estimator", "rejected_poses", beyond=rejected + 2)
    assert driving.count("mocap_bridge", "connections") == 1


def test_a_short_occlusion_and_the_old_firmware(driving):
    sensors = driving.listen(topics.SENSORS)
    driving.inject(occlusion=0.2, old_firmware=True)
    driving.wait_for_count("mocap_bridge", "occluded", beyond=15)
    driving.wait_until(lambda: sensors and not sensors[-1].has_wheel_speeds, "old telemetry")


def test_a_wrong_fault_is_refused(driving):
    with pytest.raises(InputError, match="must be one of streaming, idle, silent, off"):
        driving.inject(qtm="broken")


def test_a_car_facing_backwards_is_not_armed_and_one_that_restarted_is(lab):
    lab.call(topics.STOP)
    lab.set("simulator", "start.yaw", 3.1)
    lab.inject(put_down=True)
    lab.wait_until(lambda: "facing backwards" in lab.safety[-1].blocker, "the refusal")
    with pytest.raises(RunError, match="cannot arm"):
        lab.call(topics.ARM)
    lab.set("simulator", "start.yaw", 0.0)
    lab.inject(put_down=True, car_restart=True)
    lab.wait_until(lambda: "has restarted" in lab.safety[-1].blocker, "the new port")
    lab.drive()
    lab.health.clear()
    lab.wait_until(lambda: float(lab.health.get("simulator", {}).get("throttle", 0)) > 0, "torque")

"""The real graph for tests: separate processes, on a ROS domain of their own."""

import time

import pytest

from sqp_lpv_mpc_ros.msg import SafetyState
from sqp_lpv_mpc_ros.nodes.client.remote import Remote
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES, NodeSpec, simulation_config
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds

PATIENCE = 90.0  # s; the first start compiles the controller, maybe on busy cores
# A busy machine pauses processes for longer than a lab would tolerate.
PATIENT_WATCHDOG = ("car_interface.timeout=1", "car_interface.radio_timeout=1")
# For tests that drive laps. A car at its limit, or beside a wall, does not forgive a late tick.
FORGIVING = (
    *PATIENT_WATCHDOG,
    *("estimator.lost_after=1", "simulator.mocap_rate=50", "car_interface.send_rate=50"),
    *("mpcc.limits.vx_max=1.6", "mpcc.limits.track_margin=0.08"),
)


class Graph(Remote):
    """A `Remote` that also starts the nodes. Messages arrive only inside its waits and calls."""

    def __init__(self, domain, namespace="/car"):
        super().__init__(namespace, timeout=PATIENCE, domain=domain)
        self.domain = domain
        self.supervisor = Supervisor(self.namespace, environment={"ROS_DOMAIN_ID": str(domain)})
        self.config = None
        self.safety = self.listen(topics.SAFETY)

    def start(self, *overrides, nodes=SIMULATION_NODES, ros_arguments=(), **sources):
        """Start `nodes` with `NODE.NAME=VALUE` overrides, wired to the simulator on free ports."""
        self.config = simulation_config(overrides=overrides, **sources)
        for node in nodes:
            self.start_node(node, ros_arguments=ros_arguments)

    def start_node(self, name, settings=None, ros_arguments=()):
        """Start one more node, or one that has ended, by default as `start` configured it."""
        spec = NodeSpec(name, settings or getattr(self.config, name))
        self.supervisor.start([spec], ros_arguments)

    def listen(self, topic):
        """A list that grows by every message of `topic`."""
        messages = []
        self.subscribe(topic, messages.append)
        return messages

    def publisher(self, topic, qos=None):
        return self.node.create_publisher(topic.type, topic.name, qos or topic.qos)

    def pid(self, node):
        return self.supervisor.nodes[node].process.pid

    def log(self, node):
        return "\n".join(self.supervisor.nodes[node].lines)

    def wait_until(self, condition, what="the condition", timeout=PATIENCE):
        """Fail the test, with the nodes' logs, on a time-out or if a node crashes."""
        self.wait(timeout, lambda: condition() or self._crashed())
        if not condition():
            logs = [f"--- {node}\n{self.log(node)}" for node in self.supervisor.nodes]
            last = [f"safety: {message}" for message in self.safety[-1:]]
            pytest.fail("\n".join([f"gave up waiting for {what}", *last, *logs]), pytrace=False)

    def fresh(self, messages):
        """The first of a `listen` list that is stamped after this call.

        The last that has arrived may be long out of date: others can be queued behind it.
        """
        now = time.time()

        def later():
            return [item for item in messages[-100:] if to_seconds(item.header.stamp) > now]

        self.wait_until(later, "a fresh message")
        return later()[0]

    def drives_now(self):
        """For an assertion, where `is_driving` could be stale."""
        return self.fresh(self.safety).state == SafetyState.DRIVING

    def is_driving(self):
        """By the last message so far. For the condition of a wait."""
        return bool(self.safety) and self.safety[-1].state == SafetyState.DRIVING

    def wait_until_driving(self):
        self.wait_until(self.is_driving, "the car to drive")

    def close(self):
        # We leave first: a departure can deadlock Fast DDS, and a node that hangs can be killed.
        with self.supervisor:
            super().close()

    def _crashed(self):
        return any(node.process.returncode > 0 for node in self.supervisor.ended())

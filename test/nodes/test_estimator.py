"""The estimator node on a clock that the test drives, so that a busy machine changes nothing."""

import pytest
from geometry_msgs.msg import PoseStamped
from graph_harness import Graph
from rosgraph_msgs.msg import Clock

from sqp_lpv_mpc_ros.msg import CarState
from sqp_lpv_mpc_ros.nodes.launch.graph import NodeSpec
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import header, to_seconds, to_stamp
from sqp_lpv_mpc_ros.racing.estimator.settings import EstimatorSettings

FRAME = 0.01  # s


class Feed:
    """Plays the clock and the mocap."""

    def __init__(self, graph):
        self.graph, self.time = graph, 1000.0
        self.states = graph.listen(topics.STATE)
        self._clock = graph.node.create_publisher(Clock, "/clock", 10)
        self.tick(0.0)

    def tick(self, step=FRAME):
        self.time += step
        self._clock.publish(Clock(clock=to_stamp(self.time)))

    def drive(self, qos, start, speed):
        """Send poses along x until the node has tracked half a second of them."""
        publisher = self.graph.publisher(topics.POSE, qos)
        self.graph.wait_until(publisher.get_subscription_count, "the estimator to subscribe")
        began, tracked = self.time, 0
        while tracked < 50:
            assert self.time - began < 10.0, "the estimator does not follow the poses"
            self.tick()
            pose = PoseStamped(header=header(self.time))
            pose.pose.position.x = start + speed * (self.time - began)
            publisher.publish(pose)
            answered = self.graph.wait(0.2, self._has_newest_pose)
            tracked += answered and self.states[-1].quality == CarState.TRACKING
        self.graph.node.destroy_publisher(publisher)
        return self.states[-1], pose.pose.position.x

    def _has_newest_pose(self):
        return self.states and abs(to_seconds(self.states[-1].pose_stamp) - self.time) < 1.5 * FRAME


@pytest.fixture(scope="module")
def feed(ros_domain):
    with Graph(ros_domain, "/estimating") as graph:
        graph.supervisor.start([NodeSpec("estimator", EstimatorSettings(), sim_time=True)])
        yield Feed(graph)


@pytest.mark.parametrize("qos", [topics.STREAM, topics.RELIABLE], ids=["best effort", "reliable"])
def test_it_takes_either_kind_of_publisher(feed, qos):
    feed.tick(5.0)
    state, x = feed.drive(qos, start=1.0, speed=1.0)
    assert state.vx == pytest.approx(1.0, rel=0.05)
    assert state.x == pytest.approx(x, abs=0.03)


def test_it_starts_afresh_when_the_clock_jumps_back(feed):
    feed.tick(5.0)
    feed.drive(topics.RELIABLE, start=1.0, speed=1.0)
    feed.tick(-500.0)
    state, x = feed.drive(topics.RELIABLE, start=-3.0, speed=0.5)
    assert state.vx == pytest.approx(0.5, rel=0.05)
    assert state.x == pytest.approx(x, abs=0.03)
    assert "the clock jumped back by" in feed.graph.log("estimator")


def test_without_poses_it_coasts_and_then_reports_the_car_lost(feed):
    feed.tick(5.0)
    feed.drive(topics.RELIABLE, start=0.0, speed=1.0)
    reports = feed.graph.listen(topics.DIAGNOSTICS)
    for step, quality in (0.15, CarState.COASTING), (1.0, CarState.LOST):
        feed.tick(step)
        feed.graph.wait_until(lambda expected=quality: feed.states[-1].quality == expected)
    wanted = "the car is lost; waiting for /estimating/pose"
    feed.graph.wait_until(lambda: any(wanted in item.status[0].message for item in reports), wanted)

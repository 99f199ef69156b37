"""The estimator as a process of its own, fed over DDS on simulated time."""

import itertools
import math

import pytest
from graph_harness import Graph
from scipy.spatial.transform import Rotation

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.messages import odometry
from sqp_lpv_mpc_ros.racing.estimator import EstimatorSettings

SPEED, RADIUS, PERIOD = 1.5, 0.5, 0.01


@pytest.fixture(scope="module")
def graph(ros_domain):
    """One node serves every test. Each sets the clock back, which makes it start afresh."""
    with Graph(ros_domain, "/circling") as graph:
        simulated = ("-p", "use_sim_time:=true")
        graph.start("estimator.map_frame=world", nodes=("estimator",), ros_arguments=simulated)
        yield graph


class Mocap:
    """A car on a circle. Each frame is offered until the node has answered at its time."""

    def __init__(self, graph, reliability):
        from rclpy.qos import QoSProfile, ReliabilityPolicy
        from rosgraph_msgs.msg import Clock

        from sqp_lpv_mpc_ros.nodes.messages import convert, topics

        self._graph, self._convert, self._topic, self._tick = graph, convert, topics.POSE, Clock
        qos = QoSProfile(depth=10, reliability=ReliabilityPolicy[reliability])
        self._poses = graph.publisher(topics.POSE, qos)
        self._clock = graph.node.create_publisher(Clock, "/clock", 10)
        self._states = graph.listen(topics.STATE)
        self.frames = itertools.count(10_000)

    def send(self, *, aside=0.0, turn=0.0, hidden=False):
        """The state that answers the next frame. Without a pose, the timer answers."""
        frame = next(self.frames)
        now, yaw = frame * PERIOD, frame * PERIOD * SPEED / RADIUS
        message = self._topic.type(header=self._convert.header(now))
        position, rotation = message.pose.position, message.pose.orientation
        position.x, position.y = RADIUS * math.sin(yaw) + aside, -RADIUS * math.cos(yaw)
        sign = (-1) ** frame
        rotation.z, rotation.w = (
            sign * math.sin((yaw + turn) / 2),
            sign * math.cos((yaw + turn) / 2),
        )
        self._states.clear()

        def answered():
            return self._states and self._states[-1].header.stamp == message.header.stamp

        def offer():
            self._clock.publish(self._tick(clock=message.header.stamp))
            if not hidden:
                self._poses.publish(message)
            return self._graph.wait(0.003, answered)

        self._graph.wait_until(lambda: answered() or offer() or offer(), f"the state at {now}")
        return self._states[-1]

    def catch_up(self):
        """The timer may have answered for a pose that is still on its way."""
        seconds = self._convert.to_seconds
        while seconds((state := self.send()).header.stamp) - seconds(state.pose_stamp) > PERIOD / 2:
            pass

    def skip(self, frames):
        self.frames = itertools.count(next(self.frames) + frames)

    def drive(self, frames, **faults):
        return [self.send(**faults) for _ in range(frames)][-1]


def assert_tracks(state, aside=0.0):
    assert state.quality == state.TRACKING
    assert math.hypot(state.x - aside, state.y) == pytest.approx(RADIUS, abs=0.002)
    assert (state.vx, state.yaw_rate) == pytest.approx((SPEED, SPEED / RADIUS), rel=0.05)


def test_it_takes_a_reliable_publisher(graph):
    assert_tracks(Mocap(graph, "RELIABLE").drive(30))


def test_odometry_and_tf_have_the_pose_in_the_map_and_velocities_in_the_body(graph):
    mocap = Mocap(graph, "RELIABLE")
    odometries, trees = graph.listen(odometry.ODOMETRY), graph.listen(odometry.TRANSFORMS)
    while not (odometries and trees):
        mocap.send()
    mocap.drive(20)
    mocap.catch_up()
    state = mocap.send()

    def is_complete():
        return odometries[-1].header == trees[-1].transforms[0].header == state.header

    graph.wait_until(is_complete, "the state as odometry and as a transform")
    assert_tracks(state)
    moving, (link,) = odometries[-1], trees[-1].transforms
    assert state.header.frame_id == "world"
    assert moving.child_frame_id == link.child_frame_id == "circling/base_link"
    pose, twist = moving.pose.pose, moving.twist.twist
    for place, turn in (
        (pose.position, pose.orientation),
        (link.transform.translation, link.transform.rotation),
    ):
        assert (place.x, place.y) == pytest.approx((state.x, state.y), abs=0.002)
        angles = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_euler("xyz")
        assert angles == pytest.approx([0, 0, state.yaw], abs=0.01)
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx(
        (state.vx, state.vy, state.yaw_rate), abs=0.05
    )

    mocap.skip(100)
    assert (lost := mocap.send(hidden=True)).quality == lost.LOST
    while odometries[-1].header == state.header:
        mocap.send()
    assert lost.header not in [item.header for item in odometries]


def test_the_default_namespace_has_the_plain_body_frame():
    assert odometry.body_frame("/car") == "base_link"


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ({"map_frame": ""}, "must not be empty"),
        ({"body_frame": "map"}, "are both 'map'"),
        ({"map_frame": "/world"}, "leading slash"),
    ],
)
def test_frame_names_that_tf_would_refuse_are_refused(frames, cause):
    with pytest.raises(InputError, match=cause):
        EstimatorSettings(**frames)


def test_it_follows_a_best_effort_publisher_through_every_fault(graph):
    mocap = Mocap(graph, "BEST_EFFORT")
    assert_tracks(mocap.drive(40))
    for fault in ({"aside": 0.3}, {"turn": math.pi}):
        assert_tracks(mocap.send(**fault))
        assert_tracks(mocap.drive(3))

    mocap.catch_up()
    mocap.skip(10)
    assert (state := mocap.send(hidden=True)).quality == state.COASTING
    assert_tracks(mocap.drive(3))
    mocap.catch_up()
    mocap.skip(100)
    assert (state := mocap.send(hidden=True)).quality == state.LOST
    assert_tracks(mocap.drive(20))

    assert_tracks(mocap.drive(50, aside=0.3), aside=0.3)
    mocap.skip(-5000)
    assert_tracks(mocap.drive(20))

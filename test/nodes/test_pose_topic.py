"""The pose source `topic`, on a real node, against publishers of each type."""

import itertools
import math
import time

import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, Vector3
from graph_harness import Graph
from nav_msgs.msg import Odometry
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.hardware.pose_source import open_source
from sqp_lpv_mpc_ros.hardware.settings import MocapSettings
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import header
from sqp_lpv_mpc_ros.nodes.messages.odometry import planar_pose

POSE = (1.0, 2.0, 0.5)
_numbers = itertools.count()


def transform(pose, child="car", parent="world"):
    message = TransformStamped(header=header(time.time(), parent), child_frame_id=child)
    message.transform.translation = Vector3(x=pose[0], y=pose[1])
    message.transform.rotation = planar_pose(*pose).orientation
    return message


def message_of(kind, pose=POSE):
    if kind is TransformStamped:
        return transform(pose)
    if kind is TFMessage:
        return TFMessage(transforms=[transform((9.0, 9.0, 0.0), "other"), transform(pose)])
    message = kind(header=header(time.time(), "world"))
    holder = message if kind is PoseStamped else message.pose
    holder.pose = planar_pose(*pose)
    return message


@pytest.fixture(scope="module")
def shared_graph(ros_domain):
    with Graph(ros_domain) as graph:
        yield graph


class Bench:
    def __init__(self, graph):
        self.graph, self.topic, self.frames = graph, f"/mocap_{next(_numbers)}", []
        self._publishers = {}

    def open(self, **settings):
        settings = MocapSettings(**{"source": "topic", "topic": self.topic, **settings})
        self.source = open_source(
            settings, lambda *frame: self.frames.append(frame), self.graph.node
        )

    def publish(self, message, suffix="", qos=topics.RELIABLE):
        if suffix not in self._publishers:
            create = self.graph.node.create_publisher
            self._publishers[suffix] = create(type(message), self.topic + suffix, qos)
        self._publishers[suffix].publish(message)

    def until(self, condition, publish=lambda: None):
        for _ in range(1000):
            publish()
            if self.graph.wait(0.02, condition):
                return
        pytest.fail(f"gave up: {self.source.problem}; {self.frames[-1:]}")

    def sees(self, pose):
        return lambda: self.frames and self.frames[-1][1] == pytest.approx(pose)

    def says(self, text):
        return lambda: text in self.source.problem


@pytest.fixture
def bench(shared_graph):
    bench = Bench(shared_graph)
    yield bench
    bench.source.close()


@pytest.mark.parametrize("qos", [topics.RELIABLE, topics.STREAM], ids=["reliable", "best effort"])
@pytest.mark.parametrize(
    "kind", [PoseStamped, PoseWithCovarianceStamped, Odometry, TransformStamped, TFMessage]
)
def test_each_type_gives_the_pose(bench, kind, qos):
    bench.open()
    before = time.monotonic()
    bench.until(bench.sees(POSE), lambda: bench.publish(message_of(kind), qos=qos))
    assert before - 0.01 < bench.frames[-1][0] < time.monotonic() - 0.004
    assert bench.source.details()["type"].endswith(kind.__name__)


def test_the_track_may_have_a_topic_and_a_lost_body_is_an_occlusion(bench):
    def publish(pose):
        bench.publish(message_of(PoseStamped, pose))
        bench.publish(message_of(Odometry, (1.0, 1.0, math.pi / 2)), "/track")

    bench.open(track_body=f"{bench.topic}/track")
    bench.until(bench.sees((1.0, 0.0, 0.5 - math.pi / 2)), lambda: publish(POSE))
    bench.until(lambda: bench.frames[-1][1] is None, lambda: publish((math.nan, 0.0, 0.0)))


def test_tf_is_followed_through_moving_and_static_frames(bench):
    def publish():
        bench.publish(TFMessage(transforms=[transform((1.0, 0.0, math.pi / 2), "odom", "map")]))
        bench.publish(TFMessage(transforms=[transform((2.0, 0.0, 0.0), "chassis", "odom")]))

    static = TFMessage(transforms=[transform((0.5, 0.0, 0.1), "car", "chassis")])
    bench.publish(static, "_static", topics.LATCHED)
    bench.open()
    bench.until(bench.sees((1.0, 2.5, math.pi / 2 + 0.1)), publish)


@pytest.mark.parametrize(
    ("body", "message", "complaint"),
    [
        ("car", Header(), "has the type std_msgs/msg/Header, not PoseStamped"),
        ("red", message_of(TFMessage), "has no body 'red'; it has 'car', 'other'"),
        ("base_link", TFMessage(transforms=[transform(POSE, "base_link")]), "estimator.body_frame"),
    ],
)
def test_what_cannot_give_poses_is_named(bench, body, message, complaint):
    bench.open(body=body)
    bench.until(bench.says(complaint), lambda: bench.publish(message))
    assert bench.frames == []


def test_a_wrong_topic_is_named_with_those_that_have_poses(bench):
    bench.publish(message_of(PoseStamped), "/near")
    bench.open()
    bench.until(bench.says(f"{bench.topic}/near"))
    assert bench.source.problem.startswith(f"nothing publishes {bench.topic};")
    for topic, complaint in (
        ("pose", "our own output"),
        ("my car", "not the name"),
        ("", "not set"),
    ):
        with pytest.raises(InputError, match=complaint):
            bench.open(topic=topic)

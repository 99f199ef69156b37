"""The standard messages, as a subscriber of the real node gets them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml

from sqp_lpv_mpc_ros.racing.track import load_track

pytest.importorskip("rclpy")

from sqp_lpv_mpc_ros.msg import ControllerSetup, NodeSettings, Prediction
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import header, to_seconds
from sqp_lpv_mpc_ros.nodes.viewer import standard

PLAN = Prediction(
    header=header(12.5),
    period=0.25,
    x=[1.0, 1.0, 1.0],
    y=[0.0, 1.0, 2.0],
    yaw=[math.pi / 2] * 3,
    backoff=[0.0, 0.1, 0.2],
)


def converted(graph, source, messages, output):
    """What comes out of `output`. The viewer must listen to `source` only meanwhile."""
    publisher, received = graph.publisher(source), []
    assert not graph.wait(0.5, publisher.get_subscription_count)
    subscription = graph.node.create_subscription(output.type, output.name, received.append, 10)
    graph.wait_until(lambda: received or any(map(publisher.publish, messages)), output.name)
    graph.node.destroy_subscription(subscription)
    graph.wait_until(lambda: not publisher.get_subscription_count(), "the viewer to let go")
    graph.node.destroy_publisher(publisher)
    return received


def test_the_path_stamps_each_stage_with_its_time(site):
    poses = converted(site.graph, topics.PREDICTION, [PLAN], standard.PATH)[0].poses
    assert [to_seconds(pose.header.stamp) for pose in poses] == [12.5, 12.75, 13.0]
    assert [pose.pose.position.y for pose in poses] == [0.0, 1.0, 2.0]


def test_the_band_covers_the_back_off_and_faces_up(site):
    markers = converted(site.graph, topics.PREDICTION, [PLAN], standard.UNCERTAINTY_MARKERS)[0]
    points = [(point.x, point.y, point.z) for point in markers.markers[0].points]
    first, second, third = np.reshape(points, (-1, 3, 3)).swapaxes(0, 1)
    areas = np.cross(second - first, third - first)[:, 2] / 2
    assert (areas.min(), areas.sum()) == pytest.approx((0.0, 0.4))


def test_the_track_markers_lie_on_the_borders(site):
    graph, track = site.graph, load_track("demo")
    setup = ControllerSetup(track=json.dumps(track.to_dict()), car='{"width": 0.12}')
    graph.publisher(topics.SETUP).publish(setup)
    received = graph.listen(standard.TRACK_MARKERS)
    graph.wait_until(lambda: received, "the track")
    for marker, side in zip(received[0].markers, (0.23, -0.23), strict=False):
        lateral = [track.project(point.x, point.y).lateral for point in marker.points]
        assert lateral == pytest.approx([side] * 1000, abs=1e-3)
        assert marker.header.frame_id == "map"
    renamed = NodeSettings(node="estimator", settings='{"map_frame": "world"}')
    graph.publisher(topics.NODE_SETTINGS).publish(renamed)
    graph.wait_until(lambda: received[-1].markers[0].header.frame_id == "world", "the new frame")


def test_rviz_is_set_up_for_the_topics_and_frames_that_exist():
    file = Path(__file__).parents[3] / "config" / "race.rviz"
    manager = yaml.safe_load(file.read_text())["Visualization Manager"]
    shown = {
        (
            item["Class"].partition("/")[2],
            item["Topic"]["Value"],
            item["Topic"]["Durability Policy"],
        )
        for item in manager["Displays"]
        if "Topic" in item
    }
    assert manager["Global Options"]["Fixed Frame"] == topics.MAP_FRAME
    assert shown == {
        (topic.type.__name__, f"/car/{topic.name}", durability)
        for topic, durability in [
            (standard.ODOMETRY, "Volatile"),
            (standard.PATH, "Volatile"),
            (standard.UNCERTAINTY_MARKERS, "Volatile"),
            (standard.TRACK_MARKERS, "Transient Local"),
        ]
    }

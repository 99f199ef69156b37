"""The mocap_bridge process against a scripted QTM."""

import contextlib
import math
import time

import pytest
from scripted_lab import LOST_BODY, ScriptedQtm, body

from sqp_lpv_mpc_ros.msg import NodeSettings
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_seconds


def test_from_a_misspelt_body_to_poses_an_occlusion_and_a_new_connection(graph):
    with contextlib.closing(ScriptedQtm()) as qtm:
        poses, occlusions = graph.listen(topics.POSE), graph.listen(topics.OCCLUSION)
        diagnostics = graph.listen(topics.DIAGNOSTICS)

        def health():
            return diagnostics[-1].status[0].message if diagnostics else ""

        settings = [f"mocap_bridge.port={qtm.port}", "mocap_bridge.latency=0.2"]
        graph.start(*settings, "mocap_bridge.body=Car", nodes=["mocap_bridge"])
        complaint = "QTM has no rigid body 'Car'; it has 'other', 'car', 'last'"
        graph.wait_until(lambda: health() == complaint, "the diagnostics")
        graph.wait_until(lambda: complaint in graph.log("mocap_bridge"), "the warning")
        assert poses == []

        before = time.time()
        qtm.bodies = {"other": body(), "Car": body(1000, 2000, -3.0), "last": LOST_BODY}
        graph.wait_until(lambda: poses, "a pose")
        position, turn = poses[0].pose.position, poses[0].pose.orientation
        assert (position.x, position.y) == (1.0, 2.0)
        assert 2 * math.atan2(turn.z, turn.w) == pytest.approx(-3.0)
        assert poses[0].header.frame_id == topics.MAP_FRAME
        assert before - 0.5 < to_seconds(poses[0].header.stamp) < time.time() - 0.2

        qtm.bodies["Car"] = LOST_BODY
        graph.wait_until(lambda: occlusions, "an occlusion")
        with qtm.lock:
            qtm.hang_up(reset=True)
            qtm.bodies["Car"] = body(3000)
        graph.wait_until(lambda: poses[-1].pose.position.x == 3.0, "the new connection")
        renamed = NodeSettings(node="estimator", settings='{"map_frame": "world"}')
        graph.publisher(topics.NODE_SETTINGS).publish(renamed)
        graph.wait_until(lambda: poses[-1].header.frame_id == "world", "the estimator's frame")
        assert {message.pose.position.x for message in poses} == {1.0, 3.0}

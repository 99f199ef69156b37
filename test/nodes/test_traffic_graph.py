"""Traffic in the real graph: its sources, two cars that race, and the bag's replay and report."""

import json
import math
import re
import subprocess
import sys
import urllib.request

import pytest
from graph_harness import FORGIVING, PATIENT_WATCHDOG

from sqp_lpv_mpc_ros.analysis.report import traffic as report
from sqp_lpv_mpc_ros.analysis.report.recorded import recorded_drives
from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.recording import CarRecording
from sqp_lpv_mpc_ros.nodes.launch.graph import NodeSpec
from sqp_lpv_mpc_ros.nodes.messages import topics, wire

pytestmark = pytest.mark.slow

TRAFFIC = """
obstacles: [{x: -1.0, y: 3.0, radius: 0.05}]
opponents:
  - {progress: 0.7, lateral: -0.11, speed: 0.2}
  - {progress: 2.2, set: {mpcc.limits.vx_max: 0.7}}
"""


def test_two_of_our_cars_race_and_the_bag_replays_exactly(ros_domain, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(ros_domain))
    (tmp_path / "traffic.yaml").write_text(TRAFFIC)
    settings = [f"--set={item}" for item in FORGIVING if "track_margin" not in item]
    command = "race --laps 1 --no-viewer --traffic traffic.yaml --record bag --json"
    done = subprocess.run(
        [sys.executable, "-m", "sqp_lpv_mpc_ros", *command.split(), *settings],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["collisions"] == 0 and result["overtakes"] >= 1, done.stderr
    assert {entry["name"] for entry in result["standings"]} == {"car", "opponent_1", "opponent_2"}

    replayed = cli("replay", tmp_path / "bag", "--json").json
    assert replayed["ticks"] > 150 and replayed["max_command_difference"] == 0
    with open_bag(tmp_path / "bag") as bag:
        drives = recorded_drives("race", CarRecording(bag, None))
    assert {row[2] for row in report.standings(drives).rows} == {
        "our car",
        "opponent_1",
        "opponent_2",
    }
    assert "overtake" in report.figure(drives).axes[0].get_legend_handles_labels()[1]


def test_traffic_comes_from_a_rigid_body_a_pose_topic_and_a_click(graph):
    """The simulated QTM has a body `track` at the origin, which serves as a parked car."""
    sources = "mocap_bridge.opponents=track,spare", "mpcc.traffic.poses=/blue", "viewer.port=0"
    graph.start(*PATIENT_WATCHDOG, "car_interface.auto_arm=false", *sources)
    graph.supervisor.start([NodeSpec("viewer", graph.config.viewer)])
    traffic = graph.listen(topics.TRAFFIC)
    poses = graph.node.create_publisher(topics.POSE.type, "/blue", 1)

    def sees_both():
        poses.publish(wire.write_pose(0.0, "map", 1.5, 0.2, math.pi / 2))
        return traffic and len(traffic[-1].sightings) == 2

    graph.wait_until(sees_both)
    seen = {item.name: (item.x, item.y, item.yaw) for item in traffic[-1].sightings}
    assert seen["/blue"] == pytest.approx((1.5, 0.2, math.pi / 2))
    assert seen["track"] == pytest.approx((0, 0, 0))
    graph.wait_until(lambda: "not avoided: spare" in graph.log("mocap_bridge"))

    graph.wait_until(lambda: "live view" in graph.log("viewer"))
    site, token = re.search(r"live view: (\S+)#(\S+)", graph.log("viewer")).groups()

    def ask(path, body=None):
        data, headers = body and json.dumps(body).encode(), {"Authorization": f"Bearer {token}"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(f"{site}api/{path}", data, headers)) as reply:
            return json.load(reply)

    graph.wait_until(lambda: {"traffic", "status"} <= ask("state").keys())
    ask("obstacle", {"x": 0.8, "y": -1.05, "radius": 0.2})
    graph.wait_until(lambda: ask("state")["traffic"]["obstacles"] == [[0.8, -1.05, 0.2]])
    assert [it.decision for it in graph.fresh(traffic).forecasts if "obst" in it.name] == ["trail"]
    ask("obstacle", {"x": 0.9, "y": -1.0, "radius": 0.05})
    graph.wait_until(lambda: not traffic[-1].obstacles)

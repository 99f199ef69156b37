"""The player and the graph of `replay.launch.py`, on a bag that the real graph recorded."""

import dataclasses

import numpy as np
import pytest
import rclpy
from graph_harness import Graph
from recorded_run import FORMAT_1

from sqp_lpv_mpc_ros.bags import open_bag, stamp_seconds
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.launch.bag_settings import PlayerSettings
from sqp_lpv_mpc_ros.nodes.launch.replay_graph import ARGUMENTS, plan_replay
from sqp_lpv_mpc_ros.nodes.messages import topics


def planned(**values):
    defaults = {item.name: item.default for item in ARGUMENTS}
    return plan_replay(defaults | {"bag": str(FORMAT_1)} | values)


def positions(statuses):
    return np.array([(stamp_seconds(item.state.header.stamp), item.state.x) for item in statuses]).T


def test_the_nodes_get_the_recorded_settings_with_the_users_changes():
    specs = planned(algorithm="lpv", set="mpcc.weights.lag=150 estimator.gyro_noise=0.03")
    settings = {spec.name: spec.settings for spec in specs}
    assert settings.keys() == {"estimator", "mpcc", "player", "viewer"}
    assert (settings["estimator"].lost_after, settings["estimator"].gyro_noise) == (0.5, 0.03)
    mpcc = settings["mpcc"]
    assert (mpcc.horizon, mpcc.weights.lag, mpcc.algorithm) == (20, 150.0, "lpv")
    assert mpcc.load_track().length == pytest.approx(11.57, abs=0.01)
    assert set(settings["player"].fixed) == {"algorithm", "weights.lag"}


def test_the_live_nodes_follow_the_recorded_car_and_switch_on_the_bags_clock(ros_domain):
    with Graph(ros_domain, "/replay") as graph:
        statuses = graph.listen(dataclasses.replace(topics.STATUS, name="ticks"))
        remaps = ["-r", "status:=ticks", "-r", "pose:=/mocap/car"]
        graph.supervisor.start(planned(viewer="false"), remaps)
        player = graph.supervisor.nodes["player"].process
        graph.wait_until(lambda: player.poll() is not None, "the bag to end")
        assert player.returncode == 0
        graph.wait_until(lambda: graph.get("mpcc", "algorithm") == "gp_sqp", "the switch")
        assert graph.node.count_publishers("/car/command") == 0
    driven = [status for status in statuses if status.may_drive and status.status == "solved"]
    assert driven[0].algorithm == "gp_lpv"
    assert any(status.command.torque > 0 for status in driven)
    with open_bag(FORMAT_1) as bag:
        recorded = [item.data for item in bag.messages(["/car/status"]) if item.data.has_state]
    times, x = positions(driven)
    assert np.ptp(x) > 0.3
    assert np.median(abs(np.interp(times, *positions(recorded)) - x)) < 0.02


@pytest.mark.parametrize("namespace", ["/car", "/", "/replayed"])
def test_a_replay_is_not_planned_in_a_cars_namespace(namespace):
    with pytest.raises(InputError, match="only in or below /replay"):
        planned(namespace=namespace)


@pytest.mark.parametrize(
    ("namespace", "cause"),
    [("/car", "only in or below /replay"), ("/replay", "publishes /replay/applied_command")],
)
def test_the_player_plays_nothing_where_a_car_may_listen(ros_domain, namespace, cause):
    with Graph(ros_domain, namespace) as graph:
        graph.publisher(topics.APPLIED_COMMAND)  # as a car_interface does
        poses = graph.listen(topics.POSE)
        graph.start_node("player", PlayerSettings(str(FORMAT_1)))
        player = graph.supervisor.nodes["player"]
        graph.wait_until(lambda: player.process.poll() is not None, "the player to refuse")
        assert cause in str(player.failure())
        assert poses == []


def test_the_player_plays_nothing_if_a_remapping_leads_its_commands_to_a_car(ros_domain):
    remap = ["-r", "command:=/lab/command"]
    with Graph(ros_domain, "/lab") as lab, Graph(ros_domain, "/replay") as graph:
        car = rclpy.create_node("car_interface", namespace="/lab", context=lab.node.context)
        car.create_subscription(topics.COMMAND.type, "command", print, topics.NEWEST)
        graph.start_node("player", PlayerSettings(str(FORMAT_1)), remap)
        player = graph.supervisor.nodes["player"]
        graph.wait_until(lambda: player.process.poll() is not None, "the player to refuse")
        car.destroy_node()
        assert "a car_interface obeys /lab/command" in str(player.failure())

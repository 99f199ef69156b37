"""Drivers that reach the safety filter through the graph."""

import math

import pytest

pytest.importorskip("rclpy")

from graph_harness import FORGIVING
from sensor_msgs.msg import Joy

from sqp_lpv_mpc_ros.msg import CarCommand
from sqp_lpv_mpc_ros.nodes.messages import topics


def test_a_joystick_held_at_the_wall_drives_along_it(graph):
    interventions, states = graph.listen(topics.INTERVENTION), graph.listen(topics.STATE)
    score = graph.listen(topics.SIM_LAPS)
    pad = graph.node.create_publisher(Joy, "/pad", 1)
    held = Joy(axes=[0.0, 1.0, 0.0, -1.0], buttons=[0, 0, 0, 0, 0, 1, 0, 0])
    graph.node.create_timer(0.05, lambda: pad.publish(held))
    joystick = ("car_interface.joystick.topic=/pad", "car_interface.joystick.timeout=5")
    graph.start(*FORGIVING, "mpcc.driver=joystick", *joystick)
    graph.wait_until_driving()
    graph.wait_until(lambda: states and states[-1].y > -0.3, "the end of the first bend")
    changed = [item for item in interventions if item.reason == "track"]
    assert changed and all(item.proposed_steer == pytest.approx(-0.34) for item in changed)
    assert max(item.steer for item in changed) > 0.1 and score[-1].wall_contacts == 0


def test_a_proposal_on_the_topic_counts_only_while_it_is_fresh(graph):
    interventions = graph.listen(topics.INTERVENTION)
    output = graph.node.create_publisher(CarCommand, topics.PROPOSAL.name, 1)
    timer = graph.node.create_timer(0.05, lambda: output.publish(CarCommand(torque=0.4, steer=0.1)))
    graph.start("mpcc.driver=topic", nodes=("mpcc",))

    def proposed():
        return interventions[-1].proposed_torque if interventions else 0.0

    graph.wait_until(lambda: proposed() == 0.4, "the proposal")
    timer.cancel()
    graph.wait_until(lambda: math.isnan(proposed()), "the proposal to lapse")

"""Nodes stay off DDS's shared memory, and seek no more peers than ROS would."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import psutil
import pytest

from sqp_lpv_mpc_ros.nodes.launch.transport import profile, udp_only
from sqp_lpv_mpc_ros.nodes.messages import topics

HUMBLE, JAZZY, KILTED = 3, 7, 9
LOCAL = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
SHARED_MEMORY = "/dev/shm/fast"
PLAIN_NODE = """
import rclpy
rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
node = rclpy.create_node("plain")
print(open("/proc/self/maps").read())
node.destroy_node()
"""


def test_a_plain_node_does_use_shared_memory(ros_domain):
    assert SHARED_MEMORY in subprocess.check_output([sys.executable, "-c", PLAIN_NODE], text=True)


def test_a_running_node_has_no_shared_memory_and_no_multicast_socket(graph):
    diagnostics = graph.listen(topics.DIAGNOSTICS)
    graph.start(nodes=["car_interface"])
    graph.wait_until(lambda: diagnostics, "the node to be heard")

    node = psutil.Process(graph.pid("car_interface"))
    assert not any(SHARED_MEMORY in item.path for item in node.memory_maps())
    ports = {connection.laddr.port for connection in node.net_connections("udp")}
    multicast_port = 7400 + 250 * graph.domain
    assert multicast_port not in ports
    assert any(multicast_port < port < multicast_port + 250 for port in ports)


@pytest.mark.parametrize(
    ("environment", "release", "peers", "multicast"),
    [
        (LOCAL, KILTED, ["127.0.0.1"], False),
        ({**LOCAL, "ROS_STATIC_PEERS": "127.0.0.2; "}, JAZZY, ["127.0.0.1", "127.0.0.2"], False),
        ({}, KILTED, [], True),
        ({"ROS_STATIC_PEERS": "localhost"}, KILTED, ["239.255.0.1", "127.0.0.1"], True),
        (LOCAL, HUMBLE, [], True),
    ],
)
def test_the_profile_keeps_the_range_of_discovery(environment, release, peers, multicast):
    root = ElementTree.fromstring(profile(environment, release))
    assert [address.text for address in root.iterfind(".//{*}address")] == peers
    assert (root.find(".//{*}metatrafficUnicastLocatorList") is None) == multicast


@pytest.mark.parametrize(
    "environment",
    [
        {"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1"},
        {"ROS_LOCALHOST_ONLY": "1"},
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"},
    ],
)
def test_the_users_own_set_up_is_left_alone(environment):
    assert profile(environment, KILTED) is None


def test_the_environment_is_as_before_afterwards():
    before = dict(os.environ)
    with udp_only():
        assert dict(os.environ) != before
    assert dict(os.environ) == before

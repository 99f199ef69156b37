"""Telling publishers apart with what each release of ROS says about a message."""

import pytest

from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.senders import OneSender

KILTED = [{"publisher_gid": {"data": name}, "publication_sequence_number": 1} for name in "ab"]


def test_kilted_admits_the_first_publisher_until_it_is_silent_and_the_car_stands(graph):
    sender, (first, second) = OneSender(graph.node, "command", 0.5), KILTED
    assert sender.admits(0.0, first, may_change=False)
    assert not sender.admits(0.1, second, may_change=True)
    assert not sender.admits(9.0, second, may_change=False)
    assert sender.admits(9.1, second, may_change=True)
    assert not sender.admits(9.2, first, may_change=True)


@pytest.mark.parametrize("other", [1, 100, 5000])
def test_jazzy_tells_them_apart_by_their_counts(graph, other):
    sender = OneSender(graph.node, "command", 0.5)
    for tick in range(30):
        own, rival = ({"publication_sequence_number": first + tick} for first in (100, other))
        assert sender.admits(tick / 30, own, may_change=False)
        assert not sender.admits(tick / 30 + 0.01, rival, may_change=False)


def test_on_humble_any_second_publisher_is_a_rival(graph):
    sender = OneSender(graph.node, "command", 0.5)
    graph.publisher(topics.COMMAND)
    assert sender.admits(0.0, None, may_change=False)
    assert (sender.indistinguishable, sender.rivals(0.0)) == (True, [])
    graph.publisher(topics.COMMAND)
    graph.wait_until(lambda: sender.rivals(0.0) == [graph.node.get_fully_qualified_name()])

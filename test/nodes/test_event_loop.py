"""The nodes' own event loop, and the same behaviour under rclpy's executor, its fallback."""

import dataclasses
import threading
import time

import pytest
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.time import Time
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.base import BaseNode
from sqp_lpv_mpc_ros.nodes.estimator import EstimatorNode
from sqp_lpv_mpc_ros.nodes.launch import event_loop
from sqp_lpv_mpc_ros.nodes.messages import topics, wire
from sqp_lpv_mpc_ros.nodes.messages.convert import state_message, to_seconds
from sqp_lpv_mpc_ros.nodes.mpcc import MpccNode
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.settings import Settings, setting

WORDS = topics.Topic("words", Header, "", "")
ASK = topics.Service("ask", "", "")
on_both = pytest.mark.parametrize("rig", ["ours", "rclpy's"], indirect=True)


@dataclasses.dataclass(frozen=True)
class Range(Settings):
    low: float = setting(0.0, "", live=True)
    high: float = setting(1.0, "", live=True)
    gains: tuple[float, ...] = setting((1.0, 2.0), "", live=True)
    size: int = setting(3, "")

    def check(self):
        if self.low > self.high:
            raise InputError("low is above high")


class Probe(BaseNode):
    def __init__(self, **options):
        super().__init__("probe", Range(), **options)
        self.idle, self.taken = True, []

    def is_idle(self):
        return self.idle

    def reconfigure(self, settings):
        self.taken.append((settings.low, settings.high))


class Rig:
    """A node that is its own client."""

    def __init__(self, node, kind="ours"):
        self.node = node
        if kind == "ours":
            self.loop = event_loop.EventLoop(node)
        else:
            self.loop = SingleThreadedExecutor(context=node.context)
            self.loop.add_node(node)

    def spin_until(self, condition):
        end = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < end
            self.loop.spin_once(timeout_sec=0.01)

    def spin(self, times=5):
        for _ in range(times):
            self.loop.spin_once(timeout_sec=0.002)

    def publisher(self, topic):
        publisher = self.node.publisher(topic)
        self.spin_until(publisher.get_subscription_count)
        return publisher

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.spin_until(client.service_is_ready)
        return client.call_async(kind.Request(**fields))

    def load(self, **values):
        parameters = [Parameter(n, value=value).to_parameter_msg() for n, value in values.items()]
        reply = self.call(SetParameters, "probe/set_parameters", parameters=parameters)
        self.spin_until(reply.done)
        return [result.successful for result in reply.result().results]


@pytest.fixture(scope="module")
def context(ros_domain):
    context = rclpy.Context()
    context.init(["--ros-args", "--disable-external-lib-logs"])
    yield context
    context.shutdown()


@pytest.fixture
def rig(context, request):
    node = Probe(context=context, namespace="/looping")
    yield Rig(node, getattr(request, "param", "ours"))
    node.destroy_node()


def test_this_release_of_rclpy_needs_no_fallback():
    assert event_loop.is_supported()


def test_messages_that_wake_nothing_wait_in_order(rig):
    heard, woken = [], []
    rig.node.subscribe(WORDS, lambda word: heard.append(word.frame_id), wakes=False)
    rig.node.subscribe(WORDS, woken.append)
    publisher = rig.publisher(WORDS)
    rig.spin_until(lambda: publisher.get_subscription_count() == 2)
    for timer in rig.node.timers:  # the diagnostics catch up too
        timer.cancel()
    for word in "abc":
        publisher.publish(Header(frame_id=word))
    rig.spin_until(lambda: len(woken) == 3)
    assert heard == []
    rig.node.catch_up()
    assert heard == ["a", "b", "c"]


def test_a_message_that_waits_does_not_keep_the_loop_spinning(rig):
    rig.node.subscribe(WORDS, lambda _: None, wakes=False)
    for timer in rig.node.timers:
        timer.cancel()
    rig.publisher(WORDS).publish(Header())
    rig.spin()
    start = time.monotonic()
    rig.spin(10)
    assert time.monotonic() - start > 0.015


def test_a_publisher_of_the_wrong_quality_is_warned_of(rig, capfd):
    rig.node.subscribe(WORDS, lambda _: None)
    rig.node.publisher(topics.Topic(WORDS.name, Header, "", "", topics.STREAM))
    rig.spin_until(lambda: "incompatible QoS" in capfd.readouterr().err)


def test_bytes_that_cannot_be_read_are_warned_of_and_dropped(rig, capfd):
    heard = []
    rig.node.subscribe(WORDS, heard.append, read=wire.read_state)
    rig.publisher(WORDS).publish(Header())
    rig.spin_until(lambda: "a message on words is no" in capfd.readouterr().err)
    assert heard == []


@on_both
def test_a_callback_may_destroy_a_timer_that_is_due_and_make_another(rig):
    node, rung = rig.node, []

    def replace():
        node.destroy_timer(first)
        node.destroy_timer(second)
        node.every(0.001, lambda: rung.append("third"))

    first, second = node.every(0.001, replace), node.every(0.001, lambda: rung.append("second"))
    time.sleep(0.002)
    rig.spin_until(lambda: len(rung) >= 2)
    assert set(rung) == {"third"}


def test_a_service_waits_until_the_node_is_idle(rig):
    rig.node.serve(ASK, lambda: "yes")
    rig.node.idle = False
    reply = rig.call(Trigger, ASK.name)
    rig.spin(20)
    assert not reply.done()
    rig.node.idle = True
    rig.spin_until(reply.done)
    assert reply.result().message == "yes"


def test_timers_run_while_a_service_waits_in_its_thread(rig):
    started, release, ticks = threading.Event(), threading.Event(), []
    rig.node.serve(ASK, lambda: lambda: started.set() or str(release.wait(60)))
    reply = rig.call(Trigger, ASK.name)
    rig.spin_until(started.is_set)
    rig.node.every(0.001, lambda: ticks.append(1))
    rig.spin_until(lambda: len(ticks) > 5)
    assert not reply.done()
    release.set()
    rig.spin_until(reply.done)
    assert (reply.result().success, reply.result().message) == (True, "True")


def test_a_reply_that_finds_no_reader_is_sent_again(rig):
    """This client's requests arrive but its reader never matches, as when it is new."""
    node, sent = rig.node, []
    service = node.create_service(Trigger, "ask", lambda _, response: response)
    send = service.send_response
    service.send_response = lambda *reply: sent.append(send(*reply))
    node.create_client(Trigger, "ask", qos_profile=topics.LATCHED).call_async(Trigger.Request())
    rig.spin_until(lambda: len(sent) > 1)


@on_both
def test_a_refusal_in_a_thread_is_the_answer(rig):
    def refuse():
        raise InputError("the disk is full")

    rig.node.serve(ASK, lambda: refuse)
    reply = rig.call(Trigger, ASK.name)
    rig.spin_until(reply.done)
    assert (reply.result().success, reply.result().message) == (False, "the disk is full")


@on_both
def test_a_file_of_unchanged_values_succeeds_and_does_nothing(rig):
    announced = []
    rig.node.subscribe(topics.NODE_SETTINGS, announced.append)
    rig.spin_until(lambda: announced)
    assert all(rig.load(low=0, high="1e0", gains=[1.0, 2.0], size=3, use_sim_time=False))
    rig.spin()
    assert (rig.node.taken, len(announced)) == ([], 1)


@on_both
def test_changed_values_take_effect_together_if_they_can(rig):
    assert all(rig.load(low=5.0, size=3, high=6.0))
    assert rig.node.taken == [(5.0, 6.0)]
    assert rig.load(size=4, high=7.0, low=8.0, lwo=1.0) == [False, True, False, False]
    assert rig.node.taken[1:] == [(5.0, 7.0)]
    assert rig.node.get_parameter("high").value == 7.0


def test_an_estimator_that_is_behind_takes_every_pose_and_publishes_once(context):
    simulated = [Parameter("use_sim_time", value=True)]
    node = EstimatorNode(context=context, namespace="/behind", parameter_overrides=simulated)
    rig, states = Rig(node), []
    node.subscribe(dataclasses.replace(topics.STATE, reader_qos=None), states.append)
    publisher = rig.publisher(topics.POSE)
    node.get_clock().set_ros_time_override(Time(seconds=100.1))
    rig.spin()
    for frame in range(10):
        publisher.publish(wire.write_pose(100 + frame / 100, "map", frame / 100, 0.0, 0.0))
    rig.spin_until(lambda: states)
    rig.spin()
    assert node.health().values["poses"] == 10
    node.destroy_node()
    assert [to_seconds(state.pose_stamp) for state in states] == pytest.approx([100.09])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ours", "rclpy's"])
def test_a_tick_starts_with_a_new_pose_near_the_end_of_its_period(context, kind):
    settings = [Parameter("use_sim_time", value=True), Parameter("rate", value=25.0)]
    node = MpccNode(context=context, namespace="/ticking", parameter_overrides=settings)
    rig, ticks, states = Rig(node, kind), [], []
    node.subscribe(topics.STATUS, lambda status: ticks.append(to_seconds(status.header.stamp)))
    node.subscribe(topics.STATE, states.append)
    publisher = rig.publisher(topics.STATE)

    def at(milliseconds, captured=None):
        now = milliseconds / 1e3
        node.get_clock().set_ros_time_override(Time(nanoseconds=milliseconds * 1_000_000))
        if captured is not None:
            states.clear()
            publisher.publish(state_message(Estimate(now, *[0.0] * 6, captured / 1e3)))
            rig.spin_until(lambda: states)
        rig.spin()

    at(20, captured=15)  # too early
    at(30, captured=25)  # the tick that is due at 40
    at(39, captured=35)
    at(40)
    at(70, captured=35)  # no new pose
    at(80)
    at(110, captured=105)
    at(120)
    node.destroy_node()
    assert ticks == pytest.approx([0.03, 0.08, 0.11])

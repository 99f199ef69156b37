"""What every node has: settings bound to ROS parameters, a clock in seconds and diagnostics."""

from __future__ import annotations

import json
import math
import struct
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParameters
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher, PublisherEventCallbacks
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from std_srvs.srv import Trigger

from sqp_lpv_mpc_ros.msg import NodeSettings

from ..config import Config, node_settings
from ..errors import Error
from ..files.ignored_parameters import ignored_parameters
from ..files.parameter_files import ROS_OWN_PARAMETERS
from ..settings import Settings
from .launch.event_loop import InSteps, Steps, waiting_messages
from .launch.scheduling import Priority
from .messages import topics
from .messages.convert import header
from .messages.parameters import to_descriptor, to_parameter

_S = TypeVar("_S", bound=Settings)

_DIAGNOSTICS_PERIOD = 1.0  # s
_WARNING_PERIOD = 5.0  # s between two warnings of one kind
_START_UP_GRACE = 10.0  # s in which the other nodes may still be starting
_CLOCK_JUMP = 0.1  # s; a smaller step back is the time service's trimming


@dataclass(frozen=True)
class Health:
    """A node's entry in /diagnostics. With no warning and no error it is well."""

    warning: str = ""
    error: str = ""
    values: Mapping[str, object] = field(default_factory=dict)


class BaseNode(Node, Generic[_S]):
    """A node whose parameters are the fields of `self.settings`.

    Subclasses override the methods from `reconfigure` to `close` as they need. One that is part of
    the control loop states a `priority`, and then runs on `EventLoop`.
    """

    priority = Priority.NONE

    def __init__(self, name: str, defaults: _S, **options: Any) -> None:
        # This lets a misspelt name reach `_on_parameters`, which answers with the nearest one.
        super().__init__(name, allow_undeclared_parameters=True, **options)
        given = {
            key: parameter.value
            for key, parameter in self._parameter_overrides.items()
            if not key.startswith(ROS_OWN_PARAMETERS)
        }
        self.settings: _S = node_settings(name, defaults, given)
        known = {*Config.declarations(), *(f"{name}.{key}" for key in self.settings.values())}
        if self.get_name() == name:  # the sections of a renamed node have its new name
            for warning in ignored_parameters(sys.argv, name, given, sorted(known)):
                self.get_logger().warning(warning)
        self.finished = False  # set it to end the process
        self.scheduling = "normal"  # what the operating system has granted
        self.polled: list[Subscription] = []  # the subscriptions that wake nothing
        self._declare_settings()
        self._simulated = bool(self.get_parameter("use_sim_time").value)
        self._latest_time = -math.inf
        self._warned: dict[str, float] = {}
        self._silent_after: dict[str, float] = {}
        self._started = time.monotonic()
        self._diagnostics = self.publisher(topics.DIAGNOSTICS)
        self.create_timer(_DIAGNOSTICS_PERIOD, self._diagnose, clock=_steady_clock())
        self._settings_topic = self.publisher(topics.NODE_SETTINGS)
        self._publish_settings()

    def reconfigure(self, settings: _S) -> None:
        """Take up changed live settings, or raise `InputError` to refuse them."""

    def health(self) -> Health:
        """The node's state for /diagnostics. Missing inputs are added to it."""
        return Health()

    def clock_jumped_back(self) -> None:
        """Forget whatever carries a time. `now` calls this before it returns the earlier time."""

    def is_idle(self) -> bool:
        """Whether a few milliseconds of a service call would hold up nothing now."""
        return True

    def begin_shutdown(self) -> None:
        """The process has been told to end. The node spins on until it is `ready_to_end`."""

    def ready_to_end(self) -> bool:
        """Asked after `begin_shutdown`, for a few seconds at most, or until a second Ctrl-C."""
        return True

    def close(self) -> None:
        """Release what the node holds. Runs once on every exit, while publishing still works."""

    def now(self) -> float:
        """ROS time in seconds."""
        # ROS's clock takes twenty times as long to read the same time.
        time_ns = self.get_clock().now().nanoseconds if self._simulated else time.time_ns()
        seconds, nanoseconds = divmod(time_ns, 1_000_000_000)
        now = seconds + nanoseconds * 1e-9
        step, self._latest_time = now - self._latest_time, now
        if step < -_CLOCK_JUMP:
            self.warn("clock", f"the clock jumped back by {-step:.2f} s; starting afresh")
            self.clock_jumped_back()
        return now

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """Call back at a fixed period, which follows /clock under `use_sim_time`."""
        # A timer on the system clock would stall for as long as that clock is set back.
        clock = None if self._simulated else _steady_clock()
        return self.create_timer(period, callback, clock=clock)

    def publisher(self, topic: topics.Topic) -> Publisher:
        """A publisher of `topic`."""
        # Each event handler slows every wake of the executor, and readers warn of a mismatch too.
        no_events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(topic.type, topic.name, topic.qos, event_callbacks=no_events)

    def subscribe(
        self,
        topic: topics.Topic,
        callback: Callable[..., None],
        *,
        needed_within: float = 0.0,
        wakes: bool = True,
        read: Callable[[bytes], Any] | None = None,
        with_info: bool = False,
    ) -> Subscription:
        """Subscribe. After `needed_within` seconds of silence the node says what it waits for.

        Unless a message `wakes` the node, it may wait in its queue until `catch_up` is called.
        With `read`, such as a reader from `wire`, the callback gets what that makes of the bytes.
        `with_info` also gives it what ROS knows of the sender, except on Humble, which has nothing.
        """

        def receive(message: Any, *info: Any) -> None:
            try:
                message = read(message) if read else message
            except struct.error:
                self.warn(topic.name, f"a message on {topic.name} is no {topic.type.__name__}")
                return
            if needed_within:
                self._silent_after[topic.name] = time.monotonic() + needed_within
            callback(message, *info)

        wrapped: Any = receive if needed_within or read else callback
        if with_info and hasattr(Subscription, "CallbackType"):
            wrapped = lambda message, info: receive(message, info)  # noqa: E731  # rclpy counts these
        if needed_within:
            self._silent_after[topic.name] = -math.inf
        subscription = self.create_subscription(
            topic.type,
            topic.name,
            wrapped,
            topic.reader_qos or topic.qos,
            raw=read is not None,
        )
        if not wakes:
            self.polled.append(subscription)
        return subscription

    def catch_up(self, *subscriptions: Subscription) -> None:
        """Call back with each waiting message, by default of those that wake nothing."""
        for subscription in subscriptions or self.polled:
            callback: Any = subscription.callback
            for message in waiting_messages(subscription):
                callback(message)

    def serve(self, service: topics.Service, action: Callable[[], str | Callable[[], str]]) -> None:
        """Offer a service. `action` returns its answer, or raises `Error` to refuse.

        Or it returns a function that does so. That runs in a thread, and may wait for a disk.
        """

        def respond(_: Trigger.Request, response: Trigger.Response) -> Steps:
            try:
                answer = action()
                response.message = (yield from _in_thread(answer)) if callable(answer) else answer
                response.success = True
            except (Error, OSError) as error:
                response.message, response.success = str(error), False
            return response

        self.create_service(Trigger, service.name, InSteps(respond))

    def warn(self, kind: str, text: str) -> None:
        """Log a warning, unless one of the same `kind` was logged a moment ago."""
        now = time.monotonic()
        if now - self._warned.get(kind, -math.inf) >= _WARNING_PERIOD:
            self._warned[kind] = now
            self.get_logger().warning(text)

    def _declare_settings(self) -> None:
        declarations = self.settings.declarations()
        for name, value in self.settings.values().items():
            self.declare_parameter(
                name,
                to_parameter(name, value).value,
                to_descriptor(declarations[name]),
                ignore_override=True,
            )
        self.add_on_set_parameters_callback(self._on_parameters)
        for service in self.services:
            if service.srv_type is SetParameters:
                service.callback = InSteps(self._set_each)

    def _set_each(self, request: SetParameters.Request, response: SetParameters.Response) -> Steps:
        """Serve `set_parameters`. A loaded file restates every value, and most have not changed."""
        wanted = [Parameter.from_parameter_msg(item) for item in request.parameters]
        repeats = len({item.name for item in wanted}) < len(wanted)
        changed = {
            index: item for index, item in enumerate(wanted) if repeats or not self._holds(item)
        }
        results = [SetParametersResult(successful=True)] * len(wanted)
        yield
        # Together if they can be, so that no tick runs on half of a file.
        together = [*changed.values()]
        if len(together) < 2 or repeats or not self.set_parameters_atomically(together).successful:
            for index, item in changed.items():
                yield
                results[index] = self.set_parameters_atomically([item])
        response.results = results
        return response

    def _holds(self, parameter: Parameter) -> bool:
        """Whether a parameter has this value already, in whichever type it was sent."""
        name, value = parameter.name, parameter.value
        if not self.has_parameter(name):
            return False
        held = self.get_parameter(name).value
        if declaration := self.settings.declarations().get(name):
            try:
                return declaration.parse(name, value) == declaration.parse(name, held)
            except Error:
                return False
        return bool(held == value)

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        if any(parameter.name == "use_sim_time" for parameter in parameters):
            reason = "use_sim_time is read only at start-up"
            return SetParametersResult(successful=False, reason=reason)
        ours = [item for item in parameters if not item.name.startswith(ROS_OWN_PARAMETERS)]
        changes = {item.name: item.value for item in ours}
        try:
            settings = self.settings.updated_live(changes)
            if changed := settings != self.settings:
                self.reconfigure(settings)
        except (Error, OSError) as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings, values = settings, settings.values()
        if changed:
            self._publish_settings()
            self.get_logger().info("; ".join(f"{name} = {values[name]}" for name in changes))
        # rclpy stores this list next, so that 50 and "1e-5" read back as real numbers.
        parameters[:] = [
            to_parameter(item.name, values[item.name]) if item.name in changes else item
            for item in parameters
        ]
        return SetParametersResult(successful=True)

    def _publish_settings(self) -> None:
        # Not `now`, which may call a subclass that is not built yet.
        stamp = header(self.get_clock().now().nanoseconds * 1e-9, "")
        values = json.dumps(self.settings.values())
        self._settings_topic.publish(
            NodeSettings(header=stamp, node=self.get_name(), settings=values)
        )

    def _waiting(self) -> str:
        now = time.monotonic()
        silent = [name for name, deadline in self._silent_after.items() if now > deadline]
        if not silent:
            return ""
        text = f"waiting for {', '.join(self.resolve_topic_name(name) for name in silent)}"
        if now - self._started > _START_UP_GRACE:
            self.warn("waiting", text)
        return text

    def _diagnose(self) -> None:
        self.catch_up()
        health, waiting = self.health(), self._waiting()
        problems = "; ".join(text for text in (health.error, waiting, health.warning) if text)
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        values = {**health.values, **({"scheduling": self.scheduling} if self.priority else {})}
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if health.error else level,
            name=self.get_fully_qualified_name(),
            message=problems or "ok",
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=header(self.now(), ""), status=[status]))


def _in_thread(work: Callable[[], str]) -> Steps:
    outcome: Future[str] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        yield
    return outcome.result()


def _steady_clock() -> Clock:
    return Clock(clock_type=ClockType.STEADY_TIME)

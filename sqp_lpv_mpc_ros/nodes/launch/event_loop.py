"""A cheap stand-in for rclpy's executor, for the nodes that wake hundreds of times a second.

For every callback, rclpy's executor builds a wait set, a timer and a task, and then wakes itself
once more. This loop keeps one wait set and calls back directly. It uses only those calls below
rclpy's executor that Humble, Jazzy and Kilted share.
"""

from __future__ import annotations

import contextlib
import inspect
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING, Any

from rclpy.exceptions import InvalidHandle
from rclpy.impl import implementation_singleton
from rclpy.subscription import Subscription
from std_srvs.srv import Trigger

if TYPE_CHECKING:
    from ..base import BaseNode

_rclpy: Any = implementation_singleton.rclpy_implementation

Steps = Generator[None, None, Any]  # work that pauses at each `yield`, and returns its result

_STEP_PAUSE = 0.001  # s between two steps of a service call
_PARAMETER_PERIOD = 0.05  # s between two waits that include the parameter services
_EVENT_PERIOD = 1.0  # s between two looks at events, such as a publisher of the wrong quality
_REPLY_PATIENCE, _REPLY_PERIOD = 2.0, 0.02  # s for a new client to be discovered, s between tries
_NEEDED = {
    "WaitSet": ("clear_entities", "add_subscription", "add_timer", "get_ready_entities", "wait"),
    "Subscription": ("take_message", "pointer"),
    "Timer": ("call_timer", "is_timer_ready", "pointer"),
    "Service": ("service_take_request", "pointer"),
    "Client": ("take_response", "pointer"),
}


def is_supported() -> bool:
    """Whether this release of rclpy has the calls that `EventLoop` and `waiting_messages` use."""
    return all(
        hasattr(getattr(_rclpy, kind, None), name)
        for kind, names in _NEEDED.items()
        for name in names
    )


_SUPPORTED = is_supported()


def waiting_messages(subscription: Subscription) -> Iterator[Any]:
    """Take the messages that are queued for a subscription, oldest first."""
    handle = subscription.handle
    while _SUPPORTED and (taken := handle.take_message(subscription.msg_type, subscription.raw)):
        yield taken[0]


class InSteps:
    """A service callback that pauses now and then, so that the node's other work goes on.

    `steps` takes the request and the response. Under rclpy's executor it runs in one go.
    """

    def __init__(self, steps: Callable[[Any, Any], Steps]) -> None:
        self.steps = steps

    def __call__(self, request: Any, response: Any) -> Any:
        work = self.steps(request, response)
        try:
            while True:
                next(work)
                time.sleep(_STEP_PAUSE)
        except StopIteration as end:
            return end.value


class EventLoop:
    """Runs one node's callbacks in the calling thread: messages, then timers, then services.

    Services wait until the node `is_idle`, and the node's `polled` subscriptions wake nothing.
    Each entity makes every wait dearer, so most waits leave out what is rare and not urgent.
    """

    def __init__(self, node: BaseNode[Any]) -> None:
        self._node = node
        self._wake_up = node.create_guard_condition(lambda: None)
        self._jobs: deque[Any] = deque()  # service calls and coroutines that have paused
        self._stale = True
        self._parameters_due = self._events_due = 0.0
        node.executor = self  # type: ignore[assignment]

    def add_node(self, node: object) -> None:
        """rclpy calls this when the node is given its executor."""

    def wake(self) -> None:
        """rclpy calls this whenever the node gains or loses a timer, subscription or the like."""
        self._stale = True
        with contextlib.suppress(InvalidHandle):  # the node is being destroyed
            self._wake_up.trigger()

    def spin_once(self, timeout_sec: float) -> None:
        """Wait for at most that long, and serve everything that is ready."""
        if self._stale:
            self._collect()
        now, wait_set, services = time.monotonic(), self._wait_set, []
        if now >= self._events_due:
            self._events_due = now + _EVENT_PERIOD
            self._take_events()
        if idle := self._node.is_idle():
            if now >= self._parameters_due:
                self._parameters_due, services = now + _PARAMETER_PERIOD, self._services
            else:
                timeout_sec, services = min(timeout_sec, _PARAMETER_PERIOD), self._triggers
            timeout_sec = _STEP_PAUSE if self._jobs else timeout_sec
        wait_set.clear_entities()
        for add, handle in self._additions:
            add(handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(round(1e9 * timeout_sec))
        for kind, entities, serve in self._urgent:
            for pointer in wait_set.get_ready_entities(kind):
                self._serve(serve, entities[pointer])
        if services and (ready := wait_set.get_ready_entities("service")):
            self._parameters_due = 0.0
            for service in services:
                if service.handle.pointer in ready and self._node.is_idle():
                    self._serve(self._take_request, service)
        if self._jobs and idle and self._node.is_idle():
            job = self._jobs.popleft()
            with contextlib.suppress(StopIteration):
                job.send(None)
                self._jobs.append(job)

    def _collect(self) -> None:
        self._stale, node = False, self._node

        def by_pointer(entities: Any) -> dict[int, Any]:
            return {entity.handle.pointer: entity for entity in entities}

        subscriptions = by_pointer(item for item in node.subscriptions if item not in node.polled)
        timers, guards, clients = map(by_pointer, (node.timers, node.guards, node.clients))
        self._services = list(node.services)
        self._triggers = [service for service in self._services if service.srv_type is Trigger]
        sizes = map(len, (subscriptions, guards, timers, clients, self._services))
        self._wait_set = wait_set = _rclpy.WaitSet(*sizes, 0, node.context.handle)
        kinds = (
            ("subscription", subscriptions, self._receive),
            ("guard_condition", guards, self._signal),
            ("client", clients, self._take_reply),
            ("timer", timers, self._ring),
        )
        self._urgent = [kind for kind in kinds if kind[1]]
        self._additions = [
            (getattr(wait_set, f"add_{kind}"), entity.handle)
            for kind, entities, _ in kinds
            for entity in entities.values()
        ]

    def _take_events(self) -> None:
        """Never wait for these: with Fast DDS, any unread message of their topic ends the wait."""
        if events := list(self._node.waitables):
            count = sum(event.get_num_entities().num_events for event in events)
            wait_set = _rclpy.WaitSet(0, 0, 0, 0, 0, count, self._node.context.handle)
            for event in events:
                event.add_to_wait_set(wait_set)
            wait_set.wait(0)
            ready = [event for event in events if event.is_ready(wait_set)]
            self._jobs.extend(event.execute(event.take_data()) for event in ready)

    def _serve(self, serve: Callable[[Any], Any], entity: Any) -> None:
        try:
            entity.handle.__enter__()
        except InvalidHandle:  # an earlier callback has destroyed it
            return
        try:
            result = serve(entity)
        finally:
            entity.handle.__exit__(None, None, None)
        if result is not None and inspect.iscoroutine(result):
            self._jobs.append(result)

    def _receive(self, subscription: Any) -> Any:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return None
        kind = getattr(subscription, "_callback_type", None)  # Humble gives no message info
        with_info = kind is not None and kind.name == "WithMessageInfo"
        return subscription.callback(*taken[: 1 + with_info])

    def _signal(self, guard: Any) -> Any:
        return guard.callback()

    def _ring(self, timer: Any) -> Any:
        if not timer.handle.is_timer_ready():  # a message's callback has reset it
            return None
        timer.handle.call_timer()
        return timer.callback()

    def _take_reply(self, client: Any) -> None:
        header, reply = client.handle.take_response(client.srv_type.Response)
        if header is not None:
            try:
                future = client.get_pending_request(header.request_id.sequence_number)
            except KeyError:  # the request was cancelled
                return
            future.set_result(reply)

    def _take_request(self, service: Any) -> None:
        request, header = service.handle.service_take_request(service.srv_type.Request)
        if header is not None:
            self._jobs.appendleft(_answer(service, request, header))


def _answer(service: Any, request: Any, header: Any) -> Steps:
    callback, response = service.callback, service.srv_type.Response()
    if isinstance(callback, InSteps):
        response = yield from callback.steps(request, response)
    elif inspect.iscoroutine(response := callback(request, response)):
        response = yield from response.__await__()
    give_up = time.monotonic() + _REPLY_PATIENCE
    while not _send(service, response, header) and (now := time.monotonic()) < give_up:
        while time.monotonic() < now + _REPLY_PERIOD:
            yield


def _send(service: Any, response: Any, header: Any) -> bool:
    """False if DDS has not yet discovered the client's reader, which rclpy tells by a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        service.send_response(response, header)
    return not any("failed to send response" in str(warning.message) for warning in caught)

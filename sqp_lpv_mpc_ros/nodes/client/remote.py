"""A client of a running graph: its parameters, services and topics."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from typing import Any

import rclpy
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.client import Client
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from ...errors import InputError, RunError
from ...namespaces import parse_domain, parse_namespace
from ...settings import Value, unknown_name
from ..launch.claims import namespace_taken
from ..launch.roles import OBSERVERS
from ..launch.transport import udp_only
from ..messages import topics
from ..messages.parameters import to_parameter

_POLL = 0.05  # s
_QUEUE = 100  # messages of one topic that are kept between two waits
_RESEND = 1.0  # s; DDS drops a reply that is ready before discovery has finished
_DISCOVERY = 1.0  # s in which running nodes show themselves to a newcomer
_WHERE_TO_LOOK = "check --namespace, ROS_DOMAIN_ID and ROS_AUTOMATIC_DISCOVERY_RANGE"


class Remote:
    """Talks to the nodes in one namespace. It hears messages only while it waits."""

    def __init__(self, namespace: str, *, timeout: float = 5.0, domain: int | None = None) -> None:
        self.namespace = parse_namespace(namespace)
        self.timeout = timeout
        # Other computers are sought only when the user's environment asks for it.
        os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        self._context = rclpy.Context()
        domain = parse_domain(os.environ) if domain is None else domain
        with udp_only():
            rclpy.init(
                args=["--ros-args", "--disable-external-lib-logs"],
                context=self._context,
                domain_id=domain,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.node = rclpy.create_node(
                f"_sqp_lpv_mpc_{os.getpid()}",
                namespace=self.namespace,
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients: dict[str, Client] = {}

    def __enter__(self) -> Remote:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the graph."""
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def subscribe(self, topic: topics.Topic, callback: Callable[[Any], None]) -> None:
        """Call back with every message of `topic`."""
        qos = QoSProfile(depth=_QUEUE, durability=topic.qos.durability)
        self.node.create_subscription(topic.type, topic.name, callback, qos)

    def wait(self, timeout: float, until: Callable[[], object] = lambda: False) -> bool:
        """Handle messages for `timeout` seconds or until a condition holds. Says if it holds."""
        deadline = time.monotonic() + timeout
        while not until():
            left = deadline - time.monotonic()
            if left <= 0.0:
                return False
            self._executor.spin_once(timeout_sec=min(left, _POLL))
        return True

    def running_nodes(self) -> list[str]:
        """The nodes of this namespace that have been discovered so far."""
        found = self.node.get_node_names_and_namespaces()
        return sorted(name for name, space in found if space == self.namespace and name[0] != "_")

    def refuse_running(self, nodes: Iterable[str]) -> None:
        """Raise `InputError` if any of `nodes` runs already. There may be several observers."""
        self.wait(_DISCOVERY)
        if taken := set(nodes).difference(OBSERVERS).intersection(self.running_nodes()):
            raise namespace_taken(self.namespace, taken)

    def call(self, service: topics.Service) -> str:
        """Call a service and return its answer. A refusal raises `RunError` with the reason."""
        # A repeated `arm` could undo somebody's `stop`.
        repeat = service is not topics.ARM
        reply = self._request(service.source, service.name, Trigger, Trigger.Request(), repeat)
        if not reply.success:
            raise RunError(reply.message)
        return reply.message

    def get(self, node: str, name: str) -> Any:
        """A parameter's value."""
        request = GetParameters.Request(names=[name])
        values = self._request(node, f"{node}/get_parameters", GetParameters, request).values
        value = parameter_value_to_python(values[0]) if values else None
        if value is None:
            raise InputError(f"{node}: {unknown_name('parameter', name, self._names(node))}")
        return value

    def set(self, node: str, name: str, value: Value) -> None:
        """Set a parameter. Our nodes take any value as text. A refusal raises `InputError`."""
        request = SetParameters.Request(parameters=[to_parameter(name, value).to_parameter_msg()])
        result = self._request(node, f"{node}/set_parameters", SetParameters, request).results[0]
        if not result.successful:
            raise InputError(f"{node}: {result.reason}")

    def _names(self, node: str) -> list[str]:
        request = ListParameters.Request()
        return self._request(node, f"{node}/list_parameters", ListParameters, request).result.names

    def _request(self, node: str, name: str, kind: Any, request: Any, repeat: bool = True) -> Any:
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        client = self._clients[name]
        if not self.wait(self.timeout, client.service_is_ready):
            running = ", ".join(self.running_nodes())
            hint = f"found {running}" if running else _WHERE_TO_LOOK
            raise RunError(f"no node {node} in {self.namespace}; {hint}")
        deadline = time.monotonic() + self.timeout
        while time.monotonic() < deadline:
            reply = client.call_async(request)
            if self.wait(_RESEND if repeat else self.timeout, reply.done):
                return reply.result()
            client.remove_pending_request(reply)
        raise RunError(f"{node} in {self.namespace} did not answer in {self.timeout:g} s")

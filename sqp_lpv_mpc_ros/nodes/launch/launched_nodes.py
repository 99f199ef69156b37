"""One car's nodes under `ros2 launch`, which end in the same order as under `race`."""

from __future__ import annotations

import signal
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from launch import LaunchContext
from launch.actions import (
    EmitEvent,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.events import Shutdown as ShutdownEvent
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from .planned import PlannedNode, scratch_folder
from .roles import LAUNCHER_VARIABLE, OBSERVERS, next_to_end, node_environment, patience

if TYPE_CHECKING:
    from .graph import NodeSpec

PACKAGE = "sqp_lpv_mpc_ros"
_OWN_GROUP_VARIABLE = "SQP_LPV_MPC_OWN_GROUP"  # read by resource/script.py.in


class _WaitingNode(Node):
    """A node that the launch's shutdown leaves running until `LaunchedNodes` signals it."""

    def _shutdown_process(self, context: LaunchContext, *, send_sigint: bool) -> Any:
        if isinstance(context.locals.event, ShutdownEvent):
            return None
        return super()._shutdown_process(context, send_sigint=send_sigint)


class LaunchedNodes:
    """Starts the nodes, and ends them in turn at shutdown or when one that the car needs has ended.

    Only those that end first stay within the terminal's reach. So `car_interface` hears each
    Ctrl-C directly, while the simulator and the recorder go on until the car is at rest.
    """

    def __init__(
        self,
        specs: Sequence[NodeSpec | PlannedNode],
        namespace: str,
        ends_launch: bool,
        on_all_ended: Callable[[], None],
    ) -> None:
        self._specs, self._namespace = specs, namespace
        self._ends_launch, self._on_all_ended = ends_launch, on_all_ended
        self._running: dict[str, Node] = {}
        self._kill_timers: dict[str, TimerAction] = {}
        self._ending = False

    def actions(self) -> list[Any]:
        """What starts the nodes."""
        on_shutdown = OnShutdown(on_shutdown=lambda *_: self._end())
        return [RegisterEventHandler(on_shutdown), OpaqueFunction(function=self._start)]

    def _start(self, context: LaunchContext) -> list[Any]:
        folder, first = scratch_folder(), next_to_end([spec.name for spec in self._specs])
        actions = []
        for spec in self._specs:
            environment = node_environment()
            if context.launch_configurations.get("launch-prefix"):
                del environment[LAUNCHER_VARIABLE]  # a debugger or profiler may be the parent
            elif spec.name not in first:
                environment[_OWN_GROUP_VARIABLE] = "1"
            actions += self._node(spec.name, str(spec.write_parameters(folder)), environment)
        return actions

    def _node(self, name: str, parameters: str, environment: dict[str, str]) -> list[Any]:
        node = _WaitingNode(
            package=PACKAGE,
            executable=name,
            namespace=self._namespace,
            parameters=[parameters],
            output="screen",
            additional_env=environment,
            sigterm_timeout=str(patience(name)),
            on_exit=lambda *_: self._on_exit(name),
        )
        on_start = OnProcessStart(
            target_action=node, on_start=lambda *_: self._on_start(name, node)
        )
        return [RegisterEventHandler(on_start), node]

    def _on_start(self, name: str, node: Node) -> list[Any]:
        self._running[name] = node
        return self._end() if self._ending else []

    def _on_exit(self, name: str) -> list[Any]:
        self._running.pop(name, None)
        if name in self._kill_timers:
            self._kill_timers[name].cancel()
        if not self._running:
            self._on_all_ended()
        if self._ending:
            return self._end()
        if name in OBSERVERS:
            return []
        reason = f"{name} has ended, so the other nodes in {self._namespace} end too"
        return (
            [Shutdown(reason=reason)] if self._ends_launch else [LogInfo(msg=reason), *self._end()]
        )

    def _end(self) -> list[Any]:
        """Signal the nodes whose turn it is. A second SIGINT would cut the braking short."""
        self._ending = True
        actions = []
        for name in next_to_end(self._running):
            if name not in self._kill_timers:
                self._kill_timers[name] = TimerAction(
                    period=patience(name),
                    actions=[self._signal(name, "SIGKILL")],
                    cancel_on_shutdown=False,
                )
                actions += [self._signal(name, signal.SIGTERM), self._kill_timers[name]]
        return actions

    def _signal(self, name: str, number: signal.Signals | str) -> EmitEvent:
        matcher = matches_action(self._running[name])
        return EmitEvent(event=SignalProcess(signal_number=number, process_matcher=matcher))

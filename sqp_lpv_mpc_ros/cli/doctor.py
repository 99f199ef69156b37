"""`sqp-lpv-mpc doctor`."""

from __future__ import annotations

import functools
import importlib.metadata
import json
import platform
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from .. import __version__
from ..errors import Error, InputError
from ..namespaces import DEFAULT_NAMESPACE, parse_namespace
from .options import ConfigOption, NamespaceOption, SetOption
from .output import JsonFlag, emit, progress_bar
from .ros import connect

if TYPE_CHECKING:
    from ..config import Config
    from ..hardware.probes import MocapProbe

_OK, _WARNING, _FAILED, _SKIPPED = "ok", "warning", "failed", "skipped"
_HARMLESS_DELAY = 0.01  # s, a third of the default control period
# A process of its own has no other thread to wait for, and can take the nodes' priority.
_SCHEDULING_PROBE = """
import json
from sqp_lpv_mpc_ros.nodes.launch.scheduling import Priority, raise_priority, wake_up_delays
print(json.dumps([raise_priority(Priority.CONTROLLER), wake_up_delays({seconds})]))
"""
_GRANT_REAL_TIME = (
    "for real-time priority, put `YOUR_USER - rtprio 49` in /etc/security/limits.d/racing.conf "
    "and log in again (in Docker: --ulimit rtprio=49)"
)


class _Finding(NamedTuple):
    status: str
    message: str
    facts: Mapping[str, Any] = {}


def run(
    qtm: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="Check QTM on this computer.")
    ] = None,
    body: Annotated[
        str | None, typer.Option(metavar="NAME", help="The car's rigid body in QTM.")
    ] = None,
    radio: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS[:PORT]", help="Listen for the car on this address of ours."),
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, max=600.0, metavar="S", help="How long to wait on each link.")
    ] = 3.0,
    config: ConfigOption = None,
    overrides: SetOption = None,
    namespace: NamespaceOption = DEFAULT_NAMESPACE,
    as_json: JsonFlag = False,
) -> None:
    """Check the installation, and the links to the hosts named. It never drives the car."""
    from ..config import load_config

    namespace = parse_namespace(namespace)
    stated = [
        *(overrides or ()),
        *_address("mocap_bridge.host", "mocap_bridge.port", qtm),
        *_address("car_interface.address", "car_interface.port", radio),
        *([] if body is None else [f"mocap_bridge.body={body}"]),
    ]
    load = functools.partial(load_config, file=config, overrides=stated, namespace=namespace)
    settings = load()

    def named(setting: str) -> bool:
        try:
            load(required=[setting])
        except InputError:
            return False
        return True

    checks: dict[str, Callable[[], _Finding]] = {
        "package": _package,
        "compiler": _compiler,
        "solver": _solver,
        "ros": lambda: _ros(namespace),
        "timing": lambda: _timing(min(timeout, 1.0)),
        "training": _training,
        "files": lambda: _files(settings),
        "qtm": lambda: _Finding(_SKIPPED, "name its computer with --qtm or in --config"),
        "car": lambda: _Finding(_SKIPPED, "name the address it sends to with --radio or --config"),
    }
    if settings.mocap_bridge.source != "qualisys":
        checks["qtm"] = lambda: _Finding(_SKIPPED, "the poses have another source")
        checks["poses"] = lambda: _poses(settings, timeout, namespace)
    elif named("mocap_bridge.host"):
        checks["qtm"] = lambda: _qtm(settings, timeout, named("mocap_bridge.body"))
    if settings.car_interface.link == "ackermann":
        checks["car"] = lambda: _ackermann(settings.car_interface.topic, timeout, namespace)
    elif settings.car_interface.link != "chronos":
        checks["car"] = lambda: _Finding(_SKIPPED, "a link of your own is not checked")
    elif named("car_interface.address"):
        checks["car"] = lambda: _car(settings, timeout)
    _report(_run_all(checks), as_json)


def _address(host_setting: str, port_setting: str, text: str | None) -> list[str]:
    if text is None:
        return []
    host, colon, port = text.partition(":")
    return [f"{host_setting}={host}", *([f"{port_setting}={port}"] if colon else [])]


def _run_all(checks: Mapping[str, Callable[[], _Finding]]) -> dict[str, _Finding]:
    findings = {}
    with progress_bar("Checking") as advance:
        for name, check in checks.items():
            try:
                findings[name] = check()
            except Exception as error:  # a broken installation can raise anything
                message = str(error) if isinstance(error, Error) else repr(error)
                findings[name] = _Finding(_FAILED, message)
            advance(len(findings) / len(checks))
    return findings


def _report(findings: Mapping[str, _Finding], as_json: bool) -> None:
    checks = {
        name: {"status": status, "message": message, **facts}
        for name, (status, message, facts) in findings.items()
    }
    lines = [f"{item.status:<8} {name:<9} {item.message}" for name, item in findings.items()]
    failed = ", ".join(name for name, item in findings.items() if item.status == _FAILED)
    failure = failed and f"failed: {failed}"
    emit({"checks": checks}, "\n".join(lines), as_json=as_json, failure=failure)


def _package() -> _Finding:
    python, system = platform.python_version(), f"{platform.system()} {platform.machine()}"
    return _Finding(_OK, f"version {__version__}, Python {python}, {system}")


def _compiler() -> _Finding:
    from ..mpc.compiler import cache_directory, chosen_target, load_library

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "doctor.c")
        # No cached library has this source, so the compiler must run.
        source.write_text(f"int check_{uuid.uuid4().hex};\n")
        Path(load_library(source)._name).unlink()
    return _Finding(_OK, f"compiles for {chosen_target()} into {cache_directory()}")


def _solver() -> _Finding:
    """Solve min u^2 + (1 + u)^2, whose answer is -1/2."""
    import casadi as ca

    from ..mpc import Cost, Problem, Solver

    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    solver = Solver(
        Problem(
            state=x,
            input=u,
            dynamics=x + u,
            horizon=1,
            cost=Cost(u, 1.0),
            terminal_cost=Cost(x, 1.0),
        )
    )
    solver.solve([1.0])
    answer = float(solver.inputs[0, 0])
    if not abs(answer + 0.5) < 1e-6:
        return _Finding(_FAILED, f"a test problem gave {answer:g}, not -0.5")
    return _Finding(_OK, f"HPIPM of CasADi {ca.CasadiMeta.version()} solves a test problem")


def _ros(namespace: str) -> _Finding:
    with connect(namespace) as remote:
        from ..nodes.client.round_trip import round_trip
        from ..nodes.launch.transport import may_use_shared_memory

        found = round_trip(remote)
    if may_use_shared_memory():
        risk = "with your DDS settings the nodes may use shared memory, which can delay a stop"
        return _Finding(_WARNING, f"{found}; {risk}")
    return _Finding(_OK, found)


def _timing(seconds: float) -> _Finding:
    probe = [sys.executable, "-c", _SCHEDULING_PROBE.format(seconds=seconds)]
    return _judge_delays(*json.loads(subprocess.check_output(probe)))


def _judge_delays(scheduling: str, delays: list[float]) -> _Finding:
    median, worst = sorted(delays)[len(delays) // 2], max(delays)
    facts = {"scheduling": scheduling, "median_delay": median, "worst_delay": worst}
    found = f"a node wakes {1e3 * median:.2f} ms late, at worst {1e3 * worst:.1f} ms"
    found += f" (scheduling: {scheduling})"
    advice = {
        "real-time": "",
        "as started": "the nodes keep the priority that `nice` or `chrt` has given them",
    }.get(scheduling, _GRANT_REAL_TIME)
    if worst <= _HARMLESS_DELAY:
        return _Finding(_OK, "; ".join(filter(None, (found, advice))), facts)
    if advice:
        return _Finding(_WARNING, f"{found}; close busy programs; {advice}", facts)
    advice = "the whole computer pauses: use the performance governor, and no virtual machine"
    return _Finding(_WARNING, f"{found}; {advice}", facts)


def _training() -> _Finding:
    try:
        versions = [f"{name} {importlib.metadata.version(name)}" for name in ("gpytorch", "torch")]
    except importlib.metadata.PackageNotFoundError:
        return _Finding(_SKIPPED, "only `train` needs GPyTorch: pip install gpytorch")
    return _Finding(_OK, ", ".join(versions))


def _files(settings: Config) -> _Finding:
    track, car = settings.mpcc.load_track(), settings.mpcc.load_car()
    message = f"track {track.name} ({track.length:.2f} m), car {settings.mpcc.car} ({car.m:g} kg)"
    return _Finding(_OK, message)


def _qtm(settings: Config, timeout: float, body_named: bool) -> _Finding:
    from ..hardware.probes import probe_mocap

    probe = probe_mocap(settings.mocap_bridge, timeout)
    facts = {name: getattr(probe, name) for name in ("protocol", "bodies", "pose", "rate")}
    if not probe.bodies:
        return _Finding(_FAILED, probe.problem, facts)
    body = settings.mocap_bridge.body
    found = f"protocol {probe.protocol}, bodies {', '.join(map(repr, probe.bodies))}"
    if not body_named and body not in probe.bodies:
        return _Finding(_WARNING, f"{found}; name the car's with --body", facts)
    return _judge_poses(probe, found, body, facts)


def _poses(settings: Config, timeout: float, namespace: str) -> _Finding:
    bridge = settings.mocap_bridge
    with connect(namespace) as remote:
        from ..nodes.client.probes import probe_source

        probe = probe_source(remote, bridge, timeout)
    facts = {"type": probe.protocol, "pose": probe.pose, "rate": probe.rate}
    return _judge_poses(probe, probe.protocol or bridge.source, bridge.body, facts)


def _judge_poses(probe: MocapProbe, found: str, body: str, facts: Mapping[str, Any]) -> _Finding:
    if probe.pose is None:
        return _Finding(_FAILED, f"{found}; {probe.problem}", facts)
    found += "; {!r} is at x {:.3f} m, y {:.3f} m, yaw {:.3f} rad".format(body, *probe.pose)
    found += f"; {probe.rate:.0f} Hz" if probe.rate else ""
    if probe.occluded:
        return _Finding(_WARNING, f"{found}; hidden in {probe.occluded:.0%} of the frames", facts)
    return _Finding(_OK, found, facts)


def _ackermann(topic: str, timeout: float, namespace: str) -> _Finding:
    with connect(namespace) as remote:
        from ..nodes.client.probes import listeners
        from ..nodes.links.ackermann import drive_message_type

        drive_message_type()
        nodes = listeners(remote, topic, timeout)
    if not nodes:
        return _Finding(_FAILED, f"nothing subscribes to {topic}; start the car's driver")
    return _Finding(_OK, f"{topic} is read by {', '.join(nodes)}", {"subscribers": nodes})


def _car(settings: Config, timeout: float) -> _Finding:
    from ..hardware.probes import probe_radio

    link = settings.car_interface
    probe = probe_radio(link, timeout)
    facts = {name: value for name, value in probe._asdict().items() if name != "warning"}
    dropped = probe.dropped and f"{probe.dropped} datagrams were malformed or from another sender"
    if not probe.firmware:
        silence = f"no telemetry on UDP {link.address}:{link.port} in {timeout:g} s"
        hint = dropped or "check that the car is on and sends to this address, and the firewall"
        return _Finding(_FAILED, f"{silence}; {hint}", facts)
    found = f"{probe.car}, firmware of {probe.firmware}"
    found += f", {probe.rate:.0f} Hz" if probe.rate else ""
    found += "" if probe.voltage is None else f", battery {probe.voltage:.2f} V"
    warnings = [text for text in (probe.warning, dropped) if text]
    return _Finding(_WARNING if warnings else _OK, "; ".join([found, *warnings]), facts)

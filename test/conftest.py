"""Fixtures for every test."""

import importlib.util
import json
import os
import platform
import socket
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

import pytest
from hypothesis import HealthCheck, settings

from sqp_lpv_mpc_ros.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

HAS_ROS_WHEELS = (platform.system(), platform.machine()) == ("Linux", "x86_64")
HAS_ROS = all(map(importlib.util.find_spec, ("rclpy", "sqp_lpv_mpc_ros.msg")))
collect_ignore = [] if HAS_ROS or HAS_ROS_WHEELS else ["nodes"]


def runs_in_real_time(item):
    return "ros_domain" in getattr(item, "fixturenames", ())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Two cores carry one graph at a time, so one worker takes all of those, and takes them first.

    Any other file stays on one worker, which then builds its fixtures once.
    """
    items.sort(key=lambda item: not runs_in_real_time(item))
    for item in items:
        if runs_in_real_time(item):
            item.add_marker(pytest.mark.slow)
        item.add_marker(
            pytest.mark.xdist_group("graph" if runs_in_real_time(item) else item.path.stem)
        )


def pytest_runtest_setup(item):
    """Computation gives way to the other worker's graph."""
    if not runs_in_real_time(item):
        os.setpriority(os.PRIO_PROCESS, 0, max(os.getpriority(os.PRIO_PROCESS, 0), 10))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where ROS has wheels, a ROS test may be skipped only for want of the public data."""
    report = yield
    fixtures = getattr(item, "fixturenames", ())
    needs_ros = "ros" in fixtures or "nodes" in item.path.parent.parts[-2:]
    if report.skipped and HAS_ROS_WHEELS and needs_ros and "shared_data" not in fixtures:
        report.outcome, report.longrepr = "failed", f"a ROS test was skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public tracks and logs, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public tracks and logs are not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Run `sqp-lpv-mpc` in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        result = json.loads(out) if "--json" in arguments and out else None
        return SimpleNamespace(status=status, out=out, err=err, json=result)

    return run


@pytest.fixture(scope="session")
def ros():
    """Skip a test where there is no ROS. On Linux x86-64 the wheels exist, so it fails instead."""
    if not HAS_ROS:
        pytest.skip("rclpy or this package's messages are missing; run `make setup`")


@pytest.fixture(scope="session")
def ros_domain(ros):
    """A ROS domain that no other test run on this machine uses. Child processes inherit it."""
    with socket.socket(socket.AF_UNIX) as lock:
        for domain in range(60, 100):
            try:
                lock.bind(f"\0sqp-lpv-mpc-test-domain-{domain}")
            except OSError:
                continue
            os.environ["ROS_DOMAIN_ID"] = str(domain)
            yield domain
            return
    pytest.fail("no free ROS domain")


@pytest.fixture
def graph(ros_domain):
    """An empty graph in /car. See `graph_harness.Graph`."""
    from graph_harness import Graph

    with Graph(ros_domain) as started:
        yield started

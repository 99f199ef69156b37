"""`doctor` against a scripted QTM and car."""

import contextlib
import socket

import pytest
from scripted_lab import (
    CAR_STATE,
    CAR_STATE_2023,
    LOST_BODY,
    Repeater,
    ScriptedCar,
    ScriptedQtm,
    car_state,
    free_port,
)

from sqp_lpv_mpc_ros.cli import doctor
from sqp_lpv_mpc_ros.mpc.compiler import cache_directory


@pytest.fixture(autouse=True)
def links_alone(request, monkeypatch):
    """A test without a ROS domain is about the links, so the slow checks are left out."""
    if "ros_domain" not in request.fixturenames:
        for check in ("_compiler", "_solver", "_ros", "_timing"):
            monkeypatch.setattr(doctor, check, lambda *_: doctor._Finding("skipped", ""))


@pytest.fixture
def qtm():
    with contextlib.closing(ScriptedQtm()) as server:
        yield server


@contextlib.contextmanager
def car_sending(datagram):
    port = free_port(socket.SOCK_DGRAM)
    with (
        contextlib.closing(ScriptedCar(port)) as car,
        contextlib.closing(Repeater(lambda: car.send(datagram), 0.004)),
    ):
        yield car, f"127.0.0.1:{port}"


def statuses(result):
    return {name: check["status"] for name, check in result.json["checks"].items()}


def test_without_hosts_it_checks_the_installation_alone(cli, ros_domain):
    result = cli("doctor")
    assert result.status == 0
    lines = {line.split()[1]: line.split()[0] for line in result.out.splitlines()}
    assert {lines[name] for name in ("package", "compiler", "solver", "ros", "files")} == {"ok"}
    assert lines["timing"] in ("ok", "warning") and "a node wakes" in result.out
    assert lines["qtm"] == lines["car"] == "skipped"
    assert list(cache_directory().glob("doctor-*")) == []


def test_a_missing_compiler_is_found_behind_a_warm_cache_and_so_is_a_bad_track(
    cli, monkeypatch, ros_domain
):
    monkeypatch.setenv("CC", "no-such-compiler")
    result = cli("doctor", "--json", "--set", "mpcc.track=missing.csv", "--timeout", 0.1)
    assert result.status == 1
    assert "build-essential" in result.json["checks"]["compiler"]["message"]
    assert statuses(result)["files"] == "failed"


def test_it_warns_where_the_nodes_cannot_keep_off_shared_memory(cli, monkeypatch, ros_domain):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF")
    result = cli("doctor", "--json", "--timeout", 0.1)
    assert (result.status, statuses(result)["ros"]) == (0, "warning")


def test_a_working_lab_from_a_file_and_the_car_is_never_driven(cli, qtm, tmp_path):
    with car_sending(CAR_STATE) as (car, address):
        file = tmp_path / "lab.yaml"
        file.write_text(
            f"mocap_bridge: {{host: 127.0.0.1, port: {qtm.port}}}\n"
            f"car_interface: {{address: 127.0.0.1, port: {address.partition(':')[2]}}}\n"
        )
        result = cli("doctor", "--json", "--config", file, "--timeout", 30)
        assert car.received() == []
    checks = result.json["checks"]
    assert (result.status, checks["qtm"]["status"], checks["car"]["status"]) == (0, "ok", "ok")
    assert checks["qtm"]["bodies"] == ["other", "car", "last"]
    assert checks["qtm"]["pose"] == pytest.approx([1.0, 2.0, 0.5])
    assert (checks["car"]["firmware"], checks["car"]["voltage"]) == ("2024 or later", 5.0)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ((), "warning", "bodies 'red', 'blue'; name the car's with --body"),
        (("--body", "Red"), "failed", "no rigid body 'Red'"),
        (("--body", "red"), "failed", "the cameras do not see the rigid body 'red'"),
    ],
)
def test_trouble_with_the_body(cli, qtm, options, status, message):
    qtm.bodies = {"red": LOST_BODY, "blue": LOST_BODY}
    result = cli("doctor", "--json", "--qtm", f"127.0.0.1:{qtm.port}", "--timeout", 1, *options)
    assert statuses(result)["qtm"] == status
    assert message in result.json["checks"]["qtm"]["message"]


@pytest.mark.parametrize(
    ("datagram", "timeout", "status", "message"),
    [
        (CAR_STATE_2023, 30, "ok", "firmware of 2023"),
        (car_state(voltage=4.0), 30, "warning", "the battery is low: 4.00 V"),
        (b"junk", 0.5, "failed", "datagrams were malformed"),
    ],
    ids=["old", "low", "junk"],
)
def test_what_the_car_sends(cli, datagram, timeout, status, message):
    with car_sending(datagram) as (_, address):
        result = cli("doctor", "--json", "--radio", address, "--timeout", timeout)
    assert statuses(result)["car"] == status
    assert message in result.json["checks"]["car"]["message"]


def test_dead_links_fail_with_their_cause(cli):
    qtm, radio = (
        f"127.0.0.1:{free_port(kind)}" for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM)
    )
    result = cli("doctor", "--qtm", qtm, "--radio", radio, "--timeout", 0.5)
    assert (result.status, result.err) == (1, "error: failed: qtm, car\n")
    assert "nothing listens there" in result.out
    assert f"no telemetry on UDP {radio}" in result.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--qtm", "127.0.0.1:many"), "port must be a finite number"),
        (("--qtm", ""), "host must not be empty"),
        (("--radio", "lab-pc"), "address must be an IPv4 address"),
    ],
)
def test_a_malformed_address_is_bad_input(cli, options, message):
    result = cli("doctor", *options)
    assert result.status == 2
    assert message in result.err

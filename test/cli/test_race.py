"""`race`, `param`, `arm` and `stop`, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys

import psutil
import pytest

from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car

pytestmark = pytest.mark.usefixtures("ros")


@pytest.fixture
def race(graph, tmp_path):
    """Starts `race --json` in /car, which `graph` watches."""
    from graph_harness import FORGIVING

    started = []

    def start(*arguments, settings=()):
        changes = [f"--set={item}" for item in (*FORGIVING, *settings)]
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--json", *changes, *arguments],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                cwd=tmp_path,
                preexec_fn=os.setpgrp,
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        process.wait()


def finish(process):
    out, err = process.communicate()
    assert "Traceback" not in err
    return process.returncode, json.loads(out), err


def alive(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_alive, processes))


def test_a_race_finishes_its_lap_and_records_it(race, tmp_path):
    status, result, err = finish(race("--laps=1", "--record=bag"))
    assert status == 0, err
    (lap,) = result["lap_times"]
    assert f"lap 1: {lap:.3f} s" in err
    assert re.search(r"live view: http://127\.0\.0\.1:\d+/", err)
    assert result["wall_contacts"] == result["solver_failures"] == 0
    assert result["ticks"] + result["missed_deadlines"] >= 0.9 * 30 * lap
    assert 0 < result["tick_ms"]["median"] <= result["tick_ms"]["p99"] <= result["tick_ms"]["max"]
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


def test_an_adapting_race_saves_its_car_and_replays_exactly(race, cli, tmp_path):
    adapting = ("--adapt", "--plant=chronos_worn", "--save-car=car.yaml", "--record=bag")
    status, result, err = finish(race("--laps=1", "--no-viewer", *adapting))
    assert status == 0, err
    found = load_car(tmp_path / "car.yaml")
    assert found.Df == result["calibration"]["Df"]["value"]
    assert found.Df * found.Bf / found.m == pytest.approx(0.52 * 5.2 / 0.2, rel=0.15)
    replayed = cli("replay", tmp_path / "bag", "--json").json
    assert replayed["max_command_difference"] == 0.0
    assert replayed["ticks"] >= result["ticks"]


def test_a_race_with_a_driver_counts_its_interventions_and_replays_exactly(race, cli, tmp_path):
    arguments = ("--driver=full_throttle", "--set=mpcc.limits.vx_max=2", "--record=bag")
    status, result, err = finish(race("--laps=1", "--no-viewer", *arguments))
    assert status == 0, err
    assert result["wall_contacts"] == 0 and 0 < result["interventions"] < result["ticks"]
    replayed = cli("replay", tmp_path / "bag", "--json").json
    assert replayed["max_command_difference"] == 0.0
    assert replayed["ticks"] >= result["ticks"]


def test_commands_reach_a_race_and_ctrl_c_ends_all_of_it(race, graph, cli):
    process = race("--laps=1000", "--no-viewer")
    graph.wait_until_driving()
    nodes = psutil.Process(process.pid).children()
    assert len(nodes) == 5

    assert cli("param", "set", "mpcc", "algorithm", "LPV").out == "lpv\n"
    assert cli("param", "set", "/car/mpcc", "limits.torque_min", "-1e-5").status == 0
    assert cli("param", "get", "mpcc", "limits.torque_min", "--json").json["value"] == -1e-5
    refused = cli("param", "set", "mpcc", "weights.lag", "-1")
    assert refused.status == 2 and "must be at least" in refused.err
    second = cli("race")
    assert second.status == 2 and "/car already has" in second.err

    os.killpg(process.pid, signal.SIGINT)  # as the terminal does, and impatiently
    os.killpg(process.pid, signal.SIGINT)
    status, result, _ = finish(process)
    assert status == 1 and result["error"].startswith("interrupted after") and result["ticks"] > 0
    assert not alive(nodes)
    graph.wait_until(lambda: "shut down" in graph.safety[-1].reason, "the car to be stopped", 5)


def test_no_node_outlives_a_killed_race(race, graph):
    process = race("--nodes=estimator")
    graph.wait_until(lambda: "estimator" in graph.running_nodes(), "the estimator")
    (node,) = psutil.Process(process.pid).children()
    process.kill()
    graph.wait_until(lambda: not alive([node]), "the estimator to end")


def test_a_real_car_waits_to_be_armed_and_brakes_to_rest_after_its_laps(race, graph, cli):
    from sqp_lpv_mpc_ros.nodes.messages import topics

    graph.start(nodes=["simulator"])
    lab, statuses = graph.config.simulator, graph.listen(topics.STATUS)
    links = ["mocap_bridge.host=127.0.0.1", f"mocap_bridge.port={lab.qtm_port}"]
    links += ["car_interface.address=127.0.0.1", f"car_interface.port={lab.radio_port}"]
    process = race("--hardware", "--laps=1", "--no-viewer", settings=links)
    graph.wait_until(lambda: graph.safety and not graph.safety[-1].blocker, "readiness")
    enough = len(statuses) + 30  # longer than a simulated car waits before it arms itself
    graph.wait_until(lambda: len(statuses) > enough, "more ticks")
    assert not any(status.may_drive for status in statuses)
    assert cli("stop").out == "stopped\n"
    graph.wait_until(lambda: cli("arm").out == "armed\n", "arming")
    graph.wait_until_driving()
    graph.wait_until(lambda: not graph.is_driving(), "the lap")
    assert graph.safety[-1].reason == topics.STOPPED_ON_REQUEST
    truth, score = graph.listen(topics.SIM_TRUTH), graph.listen(topics.SIM_LAPS)
    status, result, err = finish(process)
    assert (status, len(result["lap_times"]), result["wall_contacts"]) == (0, 1, 0), err
    graph.wait_until(lambda: abs(graph.fresh(truth).vx) < 0.02, "the car to rest")
    assert max(status.state.vx for status in statuses) > 1.0
    assert (score[-1].wall_contacts, result["stop_reason"]) == (0, "")


def test_a_fault_fails_a_simulated_race_with_its_reason(race, graph):
    process = race("--no-viewer")
    graph.wait_until_driving()
    graph.set("simulator", "faults.occlusion", 60.0)
    status, result, _ = finish(process)
    assert status == 1 and result["lap_times"] == []
    assert re.match("the car was stopped: .*lost", result["error"])
    assert result["stop_reason"] == "occlusion"


def test_a_race_that_only_watches_leaves_the_car_alone_and_counts_its_own_laps(race, graph):
    from std_srvs.srv import Trigger

    from sqp_lpv_mpc_ros.nodes.messages import topics

    stops = []
    graph.node.create_service(Trigger, "stop", lambda _, reply: stops.append(reply) or reply)
    laps, safety = graph.publisher(topics.LAPS), graph.publisher(topics.SAFETY)
    times, state = [1.0, 2.0], topics.SAFETY.type(state=topics.SAFETY.type.DRIVING)
    graph.node.create_timer(0.1, lambda: safety.publish(state))
    laps.publish(topics.LAPS.type(lap_times=times))
    process = race("--hardware", "--nodes=estimator", "--laps=1")
    graph.wait_until(lambda: "estimator" in graph.running_nodes() and laps.get_subscription_count())
    for lap in range(3, 13):
        times.append(float(lap))
        laps.publish(topics.LAPS.type(lap_times=times))
        graph.wait(0.1)
    assert process.poll() is None and "estimator" in graph.running_nodes()  # the car needs it
    state.state = state.STOPPED
    graph.wait_until(lambda: process.poll() is not None, "the race to end")
    status, result, err = finish(process)
    assert (status, len(result["lap_times"]), stops) == (0, 1, []) and "slow" not in err
    assert result["lap_times"][0] >= 3.0


def test_what_keeps_a_real_car_from_starting_is_named(race, graph):
    from sqp_lpv_mpc_ros.nodes.messages import topics

    graph.publisher(topics.SAFETY).publish(topics.SAFETY.type(blocker="the car's radio is silent"))
    process = race("--hardware", "--nodes=estimator")
    assert "waiting: the car's radio is silent\n" in iter(process.stderr.readline, "")


def test_a_file_that_only_a_node_reads_is_bad_input_too(race):
    status, result, _ = finish(race("--nodes=mpcc", settings=["mpcc.gp.file=missing.json"]))
    assert status == 2 and "missing.json" in result["error"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["race", "--algorithm", "pid"], "one of sqp, lpv"),
        (["race", "--set", "mpcc.horizon"], "NODE.NAME=VALUE"),
        (["race", "--namespace", "two words"], "letters, digits"),
        (["race", "--hardware"], "mocap_bridge.host is not set"),
        (["param", "get", "two words", "algorithm"], "not a node's name"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(cli, arguments, cause):
    result = cli(*arguments)
    assert result.status == 2 and cause in result.err and result.err.count("\n") == 1


def test_a_domain_that_dds_lacks_is_bad_input(cli, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "300")
    assert "ROS_DOMAIN_ID must be from 0 to 232" in cli("stop").err

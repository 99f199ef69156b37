"""The controller in the real graph: separate processes, changed through the parameter service."""

import itertools
import json
import os

import pytest
from graph_harness import FORGIVING, Graph
from std_srvs.srv import Trigger

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.launch.graph import SIMULATION_NODES
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.nodes.messages.convert import to_command, to_seconds
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS

# Each ordered pair once, beginning with sqp, lpv, sqp.
TOUR = "sqp lpv sqp gp_sqp sqp gp_lpv lpv gp_sqp lpv gp_lpv gp_sqp gp_lpv sqp".split()  # noqa: SIM905
IN_A_CORNER = 1.5  # rad/s


@pytest.fixture(scope="module")
def race(ros_domain):
    with Graph(ros_domain, "/racing") as graph:
        graph.statuses = graph.listen(topics.STATUS)
        graph.changes = graph.listen(topics.SETTINGS_CHANGES)
        graph.score = graph.listen(topics.SIM_LAPS)
        graph.start(*FORGIVING)
        graph.wait_until_driving()
        yield graph


def wait_for_ticks(race, count):
    race.fresh(race.statuses)
    goal = len(race.statuses) + count
    race.wait_until(lambda: len(race.statuses) >= goal, f"{count} more ticks")


def wait_for_corner(race):
    race.fresh(race.statuses)
    race.wait_until(lambda: abs(race.statuses[-1].state.yaw_rate) > IN_A_CORNER, "a corner")


def change(race, name, value):
    """Set a parameter, and return the last tick without it and the first four with it."""
    known = len(race.changes)
    race.set("mpcc", name, value)
    race.wait_until(lambda: len(race.changes) > known, "the change to be announced")
    assert json.loads(race.changes[-1].settings)[name] == value
    first = race.changes[-1].next_tick
    race.wait_until(lambda: race.statuses[-1].tick >= first + 3, "four ticks")
    return [status for status in race.statuses if first - 1 <= status.tick <= first + 3]


def assert_seamless(ticks, limits):
    assert len(ticks) == 5
    for before, after in itertools.pairwise(ticks):
        assert after.may_drive and not after.command.refusal
        assert after.status in ("solved", "max_iterations")
        assert abs(after.command.torque_rate) <= limits.torque_rate
        assert abs(after.command.steer_rate) <= limits.steer_rate
        command = to_command(after.command)
        reached = to_command(before.command).setpoint(command.stamp)
        assert (command.torque, command.steer) == pytest.approx(reached, abs=1e-4)


def test_every_pair_of_algorithms_switches_in_mid_corner(race):
    pairs = list(itertools.pairwise(TOUR))
    assert sorted(pairs) == sorted(itertools.permutations(ALGORITHMS, 2))
    assert len({race.pid(node) for node in SIMULATION_NODES}) == 5
    for old, new in pairs:
        wait_for_corner(race)
        ticks = change(race, "algorithm", new)
        assert [tick.algorithm for tick in ticks] == [old, new, new, new, new]
        assert_seamless(ticks, race.config.mpcc.limits)
    assert race.drives_now() and race.score[-1].wall_contacts == 0


def test_anchor_and_weights_change_while_driving(race):
    for name, value in ("algorithm", "lpv"), ("lpv.anchor", "previous"), ("weights.lag", 150.0):
        assert_seamless(change(race, name, value), race.config.mpcc.limits)


def test_a_new_limit_holds_from_the_next_tick(race):
    race.wait_until(lambda: abs(race.statuses[-1].command.torque_rate) > 0.05, "a torque change")
    ticks = change(race, "limits.torque_rate", 0.02)
    race.set("mpcc", "limits.torque_rate", race.config.mpcc.limits.torque_rate)
    assert all(abs(tick.command.torque_rate) <= 0.02 for tick in ticks[1:])


def test_a_bad_value_is_refused_and_the_car_drives_on(race):
    before = race.get("mpcc", "algorithm")
    with pytest.raises(InputError, match="one of sqp, lpv, gp_sqp, gp_lpv, not 'pid'"):
        race.set("mpcc", "algorithm", "pid")
    wait_for_ticks(race, 5)
    assert race.statuses[-1].algorithm == race.get("mpcc", "algorithm") == before
    assert_seamless(race.statuses[-5:], race.config.mpcc.limits)


def test_the_prediction_starts_at_the_car(race):
    predictions = race.listen(topics.PREDICTION)
    race.wait_until(lambda: predictions, "a prediction")
    plan, delay = predictions[0], race.config.mpcc.delay
    wait_for_ticks(race, 2)

    def seconds(message):
        return to_seconds(message.header.stamp)

    state = min(race.statuses, key=lambda tick: abs(seconds(tick) + delay - seconds(plan))).state
    assert len(plan.x) == len(plan.backoff) == race.config.mpcc.horizon + 1
    ahead = seconds(plan) - seconds(state)
    assert abs(complex(plan.x[0] - state.x, plan.y[0] - state.y)) < 2.0 * ahead + 0.02


def test_lap_times_from_the_estimate_agree_with_the_truth(race):
    laps = race.listen(topics.LAPS)
    race.wait_until(lambda: laps and laps[-1].lap_times and race.score[-1].lap_times, "a lap")
    assert laps[-1].lap_times[0] == pytest.approx(race.score[-1].lap_times[0], rel=0.1)


def test_every_node_reports_its_health_and_its_settings(race):
    reports, settings = race.listen(topics.DIAGNOSTICS), race.listen(topics.NODE_SETTINGS)
    names = {f"/racing/{node}" for node in SIMULATION_NODES}
    race.wait_until(lambda: names <= {report.status[0].name for report in reports}, "diagnostics")
    race.wait_until(lambda: len({item.node for item in settings}) == len(names), "settings")
    latest = {message.node: json.loads(message.settings) for message in settings}
    assert latest["mpcc"]["weights.lag"] == race.get("mpcc", "weights.lag")
    assert latest["simulator"]["qtm_port"] == race.config.simulator.qtm_port


def test_the_learned_model_is_saved_on_request(race, tmp_path):
    race.set("mpcc", "gp.save_path", str(tmp_path / "gp.json"))
    assert race.call(topics.SAVE_GP) == f"saved {tmp_path / 'gp.json'}"
    assert "version" in json.loads((tmp_path / "gp.json").read_text())


def test_the_car_drives_on_while_a_save_waits_for_its_disk(race, tmp_path):
    os.mkfifo(pipe := tmp_path / "slow.json")
    race.set("mpcc", "gp.save_path", str(pipe))
    client = race.node.create_client(Trigger, topics.SAVE_GP.name)
    race.wait_until(client.service_is_ready)
    reply = client.call_async(Trigger.Request())
    wait_for_ticks(race, 10)
    assert race.drives_now() and not reply.done()
    assert "version" in json.loads(pipe.read_text())
    race.wait_until(reply.done, "the answer")


def test_a_second_car_in_another_namespace_is_independent(race):
    race.set("mpcc", "algorithm", "sqp")
    with Graph(race.domain, "/second") as second:
        statuses = second.listen(topics.STATUS)
        second.start(*FORGIVING, algorithm="lpv", track="figure_eight")
        second.wait_until(lambda: statuses and statuses[-1].state.vx > 0.5, "the second car")
        assert second.call(topics.STOP) == "stopped"
        second.wait_until(lambda: not statuses[-1].may_drive, "the second car to stop")
        assert {status.algorithm for status in statuses} == {"lpv"}
    assert race.drives_now() and race.fresh(race.statuses).algorithm == "sqp"

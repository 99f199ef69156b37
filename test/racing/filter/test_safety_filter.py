"""The safety filter in lock step, with noise, delay and the estimator."""

import math

import numpy as np
import pytest
from recorded_run import drive, edited, write_bag

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import Status
from sqp_lpv_mpc_ros.racing.filter import SafetyFilter
from sqp_lpv_mpc_ros.racing.vehicle import State
from sqp_lpv_mpc_ros.sim.lockstep import Simulation, simulate
from sqp_lpv_mpc_ros.studies import drivers

pytestmark = pytest.mark.slow


def driven_by(driver, *overrides):
    return load_config(overrides=[f"mpcc.driver={driver}", *overrides])


def steps(simulation, proposal, count):
    ticks = []
    for _ in range(count):
        simulation.controller.propose(proposal)
        ticks.append(simulation.step())
    return ticks


@pytest.mark.parametrize(
    ("driver", "overrides"),
    [
        ("random", []),
        ("full_throttle", []),
        ("wall", ["mpcc.algorithm=lpv"]),
        ("full_throttle", ["simulator.plant=chronos_worn", "mpcc.adapt=true"]),
        ("full_throttle", ["simulator.plant=chronos_worn", "mpcc.algorithm=gp_sqp"]),
    ],
)
def test_a_reckless_driver_gets_on_and_touches_no_wall(driver, overrides):
    run = drivers.drive(1, driver, 8.0, overrides)
    assert (run["wall_contacts"], run["failure"]) == (0, "")
    assert run["laps"] > 0.3 and run["interventions"]["track"] > 20
    assert f"| `{driver}` | 0.133 | 0 | 0 |" in list(drivers.table([run]))[-1]


def test_a_careful_drivers_commands_reach_the_gate_unchanged():
    run = simulate(driven_by("careful"), laps=1)
    ends = np.array([tick.command.setpoint(math.inf) for tick in run.ticks])
    proposals = np.array([tick.intervention.proposal for tick in run.ticks])
    assert np.mean(np.abs(ends - proposals).max(axis=1) < 1e-12) >= 0.95
    assert run.lap_times[0] < 11 and run.interventions <= 0.05 * len(run.ticks)


def test_a_driver_who_drifts_to_a_wall_is_corrected_late_and_drives_on():
    simulation = Simulation(load_config(), controller=SafetyFilter)
    ticks = steps(simulation, (0.2, -0.05), 60)
    first = next(tick for tick in ticks if tick.intervention.reason)
    torque, steer = first.intervention.setpoint
    assert first.clearance < 0.08 and torque > 0.1 and -0.05 < steer < 0.05
    assert max(tick.intervention.setpoint[0] for tick in ticks) <= 0.2
    assert ticks[-1].motion[State.VX] > 0.6 and 0 < ticks[-1].clearance < 0.03


@pytest.mark.parametrize("proposal", [None, (math.nan, 0.0), (1.0, math.inf), (-1.0, 0.3)])
def test_without_a_proposal_or_with_full_brake_the_car_rests_and_can_drive_on(proposal):
    simulation = Simulation(load_config(), controller=SafetyFilter)
    steps(simulation, (1.0, 0.0), 40)
    ticks = steps(simulation, proposal, 45)
    speeds = [tick.motion[State.VX] for tick in ticks]
    assert speeds[0] > 1 and abs(speeds[-1]) < 0.03 and min(speeds) > -0.02
    assert (ticks[-1].intervention.reason == "no_proposal") == (proposal != (-1.0, 0.3))
    assert steps(simulation, (0.5, 0.0), 20)[-1].motion[State.VX] > 0.4
    assert not (simulation.failure or simulation.referee.wall_contacts)


def test_when_the_solver_fails_no_proposal_passes_and_the_car_stops_on_the_track():
    simulation = Simulation(load_config(), controller=SafetyFilter)
    steps(simulation, (1.0, 0.0), 15)
    simulation.controller.solver.feedback = lambda state: Status.FAILED
    ticks = steps(simulation, (1.0, 0.0), 60)
    assert [tick.intervention.reason for tick in ticks[:4]] == ["solver"] * 4
    assert max(tick.command.setpoint(math.inf)[0] for tick in ticks) <= 0
    assert "the solver failed" in simulation.failure
    assert simulation.at_rest and not simulation.referee.wall_contacts


@pytest.mark.parametrize("fault", ["mpcc@0.7", "mocap@1.6", "stop@2.4"])
def test_the_gate_stops_on_the_filters_plan(fault):
    run = simulate(driven_by("full_throttle"), faults=[fault])
    assert run.stop_reason and not run.wall_contacts
    assert min(tick.motion[State.VX] for tick in run.ticks) > -0.01


def test_the_speed_limit_holds():
    run = drivers.drive(0, "full_throttle", 2.0, ["mpcc.limits.vx_max=1"])
    assert 0.95 < run["top_speed"] < 1.05 and run["interventions"]["speed"]


def test_slow_poses_limit_a_drivers_speed():
    overrides = ["simulator.mocap_rate=10", "mpcc.pose_travel=0.6"]  # 0.6 * 0.17 m * 10 Hz
    run = drivers.drive(0, "full_throttle", 2.0, overrides)
    assert run["top_speed"] == pytest.approx(1.02, abs=0.1)


def test_the_gps_back_off_leaves_a_driver_less_room():
    def margin(probability):
        overrides = ["mpcc.algorithm=gp_sqp", f"mpcc.gp.probability={probability}"]
        simulation = Simulation(load_config(overrides=overrides), controller=SafetyFilter)
        return steps(simulation, (0.5, 0.0), 15)[-1].intervention.margin

    assert 0 < margin(0.999) < margin(0.5) - 0.005


@pytest.mark.parametrize("algorithm", ["sqp", "gp_lpv"])
def test_a_bag_replays_exactly_from_a_later_snapshot(cli, tmp_path, algorithm):
    entries, _ = drive(75, algorithm=algorithm, overrides=["mpcc.driver=wall"])
    del entries[next(i for i, entry in enumerate(entries) if entry[0] == "snapshots")]
    found = cli("replay", write_bag(tmp_path / "bag", entries), "--json").json
    assert (found["ticks"], found["max_command_difference"]) == (45, 0.0)
    other = write_bag(tmp_path / "other", edited(entries, "intervention", proposed_torque=0.0))
    assert cli("replay", other, "--json").json["max_command_difference"] > 0.1


def test_a_bag_never_runs_the_driver_that_it_names(cli, tmp_path, ros):
    from sqp_lpv_mpc_ros.nodes.launch.replay_graph import plan_replay

    code = tmp_path / "driver.py"
    code.write_text("def go(seen):\n    return 0.3, 0.0\n")
    bag = write_bag(tmp_path / "bag", drive(10, overrides=[f"mpcc.driver={code}:go"])[0])
    code.write_text("raise SystemError")
    assert cli("replay", bag, "--json").json["max_command_difference"] == 0.0
    values = dict.fromkeys(("set", "algorithm", "recorded_namespace"), "")
    with pytest.raises(InputError, match=r"set mpcc\.driver yourself"):
        plan_replay(values | {"bag": str(bag), "namespace": "/replay", "speed": "1"}, tmp_path)


def test_simulate_takes_a_users_driver_and_traces_it(cli, tmp_path):
    (code := tmp_path / "mine.py").write_text(
        "import numpy\nclass Mine:\n    def __call__(self, seen):\n"
        "        return numpy.array([0.8, -seen.lateral - seen.heading_error], 'float32')\n"
    )
    trace = tmp_path / "trace.csv"
    result = cli("simulate", "--driver", f"{code}:Mine", "--laps=1", "--trace", trace, "--json")
    assert result.status == 0 and result.json["wall_contacts"] == 0
    rows = np.genfromtxt(trace, delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert 0 < result.json["interventions"] == np.sum(rows["intervention"] != "")
    np.testing.assert_allclose(rows["proposed_torque"], 0.8)


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ("randm", "random"),
        ("topic", "needs the ROS graph"),
        ("joystick", "joystick.topic is not set"),
        ("{}:missing", "cannot load"),
        ("{}:number", "must be a function"),
        ("{}:raises", "ZeroDivisionError"),
        ("{}:nan", "two finite numbers"),
        ("{}:nothing", "two finite numbers"),
    ],
)
def test_a_bad_driver_is_named(cli, tmp_path, driver, message):
    (code := tmp_path / "bad.py").write_text(
        "number = 3\nraises = lambda seen: 1 / 0\nnothing = lambda seen: None\n"
        "nan = lambda seen: (float('nan'), 0)\n"
    )
    result = cli("simulate", "--driver", driver.format(code))
    assert result.status == 2 and message in result.err

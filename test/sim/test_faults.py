"""Faults in lock step: how each ends, and settings that the gate has a say in."""

import numpy as np
import pytest
from closed_loop import assert_clean

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.sim.faults import EFFECTS
from sqp_lpv_mpc_ros.sim.lockstep import Simulation, simulate
from sqp_lpv_mpc_ros.studies import stops

# At speed from the first tick, which saves the run-up.
ROLLING = ("simulator.start.speed=2", "simulator.start.progress=-0.6")


def suffer(*faults, overrides=(), ideal=False, laps=1, **sources):
    config = load_config(overrides=[*ROLLING, *overrides], **sources)
    return simulate(config, laps=laps, faults=faults, ideal=ideal)


def column(run, read):
    return np.array([read(tick) for tick in run.ticks])


def assert_stops_on_the_track(run):
    speeds = column(run, lambda tick: tick.motion[3])
    assert run.wall_contacts == 0
    assert speeds.max() > 1.9
    assert -0.01 < speeds.min() <= speeds[-1] < 0.02
    assert abs(run.ticks[-1].actuators[0]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("name", EFFECTS)
def test_each_fault_stops_the_car_under_its_own_name(name, ideal):
    run = suffer(f"{name}@0.6", ideal=ideal)
    assert run.stop_reason == name
    assert np.hypot(*run.ticks[-1].motion[3:5]) < 0.02
    if name in stops.CONTROLLED:
        assert_stops_on_the_track(run)


@pytest.mark.slow
@pytest.mark.parametrize("sensors", ["faults.coarse_sensors=true", "wheel_noise=1"])
@pytest.mark.parametrize("name", ["stuck", "lifted"])
@pytest.mark.parametrize("start", [0.0, 0.7])
def test_a_car_that_does_not_move_is_not_driven_for_over_two_seconds(name, start, sensors):
    overrides = (f"simulator.{sensors}", f"simulator.start.speed={2 * bool(start)}")
    run = suffer(f"{name}@{start}", overrides=overrides)
    assert run.stop_reason == name
    assert max(tick.time for tick in run.ticks if abs(tick.actuators[0]) > 1e-3) < start + 2


@pytest.mark.slow
@pytest.mark.slow
def test_a_halted_car_is_stopped_even_if_its_controller_gives_up_pushing():
    config = load_config(algorithm="gp_sqp", plant="chronos_worn")
    run = simulate(config, seed=37, faults=["lifted@9.8626"])
    assert (run.stop_reason in ("stuck", "lifted"), run.ticks[-1].time < 11.8) == (True, True)


def test_a_stuck_car_may_back_off_and_rejoin_and_gives_up_in_the_end():
    backing = ("car_interface.back_off=1", "simulator.start.speed=0", "simulator.start.progress=0")
    run = suffer("stuck@0:1.3", overrides=backing)
    assert_clean(run)
    assert column(run, lambda tick: tick.motion[3]).min() < -0.2
    assert suffer("stuck@0", overrides=backing).stop_reason == "stuck"


@pytest.mark.slow
@pytest.mark.parametrize("motor", [0.75, 1.3])
@pytest.mark.parametrize(
    ("fault", "setting"),
    [
        ("mpcc", "simulator.seed=0"),
        ("mocap", "simulator.seed=0"),
        ("mocap", "simulator.faults.coarse_sensors=true"),
    ],
)
def test_a_brake_that_is_unlike_its_model_ends_at_rest(fault, setting, motor):
    config = load_config(overrides=[*ROLLING, setting, "mpcc.limits.vx_max=2.2"])
    plant = config.mpcc.load_car()
    plant = plant.updated({"Cm1": motor * plant.Cm1})
    assert_stops_on_the_track(simulate(config, plant=plant, faults=[f"{fault}@0.3"]))


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["chronos", "friction_ellipse"])
def test_a_car_without_brakes_coasts_round_the_corners(plant, tmp_path):
    if plant != "chronos":
        (plant := tmp_path / "car.yaml").write_text("base: chronos\nmodel: friction_ellipse\n")
    run = suffer("mpcc@0.6", overrides=["mpcc.stop_torque=0"], car=plant)
    assert_stops_on_the_track(run)
    assert column(run, lambda tick: tick.actuators[0]).min() > -1e-9
    assert run.ticks[-1].motion[2] > 1.0


def test_repeated_solver_failures_end_in_a_stop_on_the_track():
    def break_the_solver(simulation, tick):
        if tick.time > 0.5:
            simulation.controller.solver.data.parameters[0] = np.nan

    run = simulate(load_config(overrides=ROLLING), on_tick=break_the_solver)
    assert (run.stop_reason, "the solver failed" in run.failure) == ("refusal", True)
    assert_stops_on_the_track(run)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", ["mpcc@1:0.18", "estimator@1:0.18", "mocap@1:0.18", "radio@1:0.1", "stall@1:0.1"]
)
def test_the_car_races_on_after_a_hiccup(fault):
    run = suffer(fault)
    assert_clean(run)
    assert run.stop_reason == ""


@pytest.mark.slow
def test_the_plan_converges_again_after_a_long_hiccup_in_a_fast_bend():
    config = load_config(track="figure_eight")
    run = simulate(config, laps=2, seed=2, faults=["mpcc@6.18:0.2"])
    assert_clean(run)
    assert max(tick.report.kkt[1] for tick in run.ticks if 6.7 < tick.time < 7.2) < 1


def test_nothing_restarts_once_the_fault_has_gone():
    simulation = Simulation(load_config(overrides=ROLLING), faults=["mpcc@0.3:0.4"])
    ticks = [simulation.step() for _ in range(75)]
    assert simulation.stop_reason == "mpcc"
    assert max(tick.actuators[0] for tick in ticks[30:]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell", [("sqp", "demo", "chronos"), ("gp_lpv", "figure_eight", "chronos_worn")]
)
def test_a_sample_of_the_campaign_ends_on_the_track(cell):
    outcomes = stops.run_cell(stops.Cell(*cell, faults=30, seed=1000))
    stopped = [
        item for item in outcomes if item.fault.name in stops.CONTROLLED and item.stop_reason
    ]
    assert len(stopped) >= 10
    assert [item for item in stopped if item.clearance < 0 or item.rolled_back] == []
    assert sum(int(line.split("|")[3]) for line in list(stops.table(outcomes))[2:]) == 30


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    [
        "car_interface.max_torque=0.3",
        "car_interface.max_steer=0.25",
        "mpcc.rate=10",
        "simulator.mocap_rate=10",
    ],
)
def test_a_setting_that_the_others_can_follow_laps(setting):
    assert_clean(simulate(load_config(overrides=[setting]), laps=1))


def test_a_limit_that_only_the_gate_knows_stops_the_car_as_in_the_lab():
    run = simulate(load_config().updated({"car_interface.max_torque": 0.3}))
    assert (run.stop_reason, "beyond max_torque 0.3" in run.failure) == ("bad_command", True)


@pytest.mark.parametrize(
    "settings",
    [
        {"car_interface.max_torque": 0.3, "mpcc.limits.torque_max": 0.5},
        {"car_interface.max_torque": 0.3, "mpcc.stop_torque": 0.5},
        {"car_interface.max_steer": 0.2, "mpcc.limits.steer": 0.3},
        {"car_interface.max_steer": 0.1, "mpcc.track": "demo"},
        {"car_interface.max_torque": 0.05, "mpcc.car": "chronos"},
        {"car_interface.timeout": 0.08, "mpcc.rate": 10},
        {"car_interface.timeout": 0.08, "simulator.mocap_rate": 10},
        {"estimator.lost_after": 0.05, "mocap_bridge.rate": 10},
    ],
)
def test_settings_that_cannot_work_together_are_refused_by_both_names(settings):
    with pytest.raises(InputError) as refusal:
        load_config(overrides=[f"{name}={value}" for name, value in settings.items()])
    assert all(name in str(refusal.value) for name in settings)


@pytest.mark.parametrize(
    ("setting", "reason"),
    [("faults.frame_loss=1", "estimator"), ("faults.packet_loss=1", "radio")],
)
def test_what_keeps_the_car_from_starting_is_named(setting, reason):
    run = simulate(load_config(overrides=[f"simulator.{setting}"]))
    assert (run.stop_reason, run.ticks[-1].time < 4) == (reason, True)


@pytest.mark.parametrize(
    "text",
    ["mpcc", "mpcc@", "@1", "mpc@1", "mpcc@-1", "mpcc@nan", "mpcc@1:0", "mpcc@1:x", "stop@1,5"],
)
def test_a_wrong_fault_is_bad_input(cli, text):
    result = cli("simulate", "--fault", text)
    assert (result.status, "fault" in result.err) == (2, True)


def test_the_result_names_the_stop_and_the_trace_ends_at_rest(cli, tmp_path):
    trace = tmp_path / "trace.csv"
    faults = ("--fault", "occlusion@0.5:0.1", "--fault", "Estimator@1.5")
    result = cli("simulate", *faults, "--trace", trace, "--json")
    assert (result.status, result.json["stop_reason"]) == (1, "estimator")
    speeds = np.genfromtxt(trace, delimiter=",", names=True)["vx"]
    assert speeds.max() > 1.5 > 0.02 > abs(speeds[-1])

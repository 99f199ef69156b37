"""Racing in traffic in lock step, with noise, delay and the estimator, judged by the referee."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller import Controller
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.racing.controller.terms import RACING_TERMS
from sqp_lpv_mpc_ros.racing.controller.terms.traffic import Traffic
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.traffic import Obstacle, Scene, Sighting
from sqp_lpv_mpc_ros.racing.traffic.files import Entrant, Layout
from sqp_lpv_mpc_ros.sim.faults import ScheduledFault
from sqp_lpv_mpc_ros.sim.lockstep import Simulation
from sqp_lpv_mpc_ros.sim.opponents import LineKeeper
from sqp_lpv_mpc_ros.sim.traffic_race import TrafficSimulation
from sqp_lpv_mpc_ros.studies import traffic as campaigns

pytestmark = pytest.mark.slow
TRACK = load_track("demo")


def disc(progress, lateral=0.0, radius=0.05):
    return Obstacle(*LineKeeper(TRACK, Entrant(progress, lateral)).pose(0.0)[:2], radius)


def race(obstacles=(), opponents=(), *overrides):
    return TrafficSimulation(load_config(overrides=overrides), Layout(obstacles, opponents), seed=0)


def drive(simulation, seconds):
    return [simulation.step() for _ in range(round(30 * seconds))]


def assert_clean(simulation):
    assert not simulation.traffic_referee.collisions
    assert not simulation.referee.wall_contacts


def decisions(simulation):
    return [forecast.decision for forecast in simulation.controller.forecasts()]


def test_on_an_empty_track_the_term_changes_no_command():
    config, without = load_config(), [term for term in RACING_TERMS if term is not Traffic]
    simulation = Simulation(config)
    other = Controller(config.mpcc, TRACK, simulation.controller.car, terms=without)
    other.restore(simulation.controller.snapshot())
    for tick in drive(simulation, 1.5):
        assert other.command(tick.time, tick.estimate, True) == tick.command
        other.prepare()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_passes_an_obstacle_and_an_opponent(algorithm):
    simulation = race((disc(2.4, 0.05),), (Entrant(3.0, -0.1, 0.6),), f"mpcc.algorithm={algorithm}")
    drive(simulation, 4.5)
    assert_clean(simulation)
    assert simulation.traffic.score.overtakes == 1


@pytest.mark.parametrize(("lateral", "side"), [(0.06, "right"), (-0.06, "left")])
def test_the_side_with_room_is_chosen_and_kept(lateral, side):
    simulation, seen = race((disc(2.4, lateral),)), set()
    while simulation.step().report.progress < 2.3:
        seen.update(decisions(simulation))
    assert seen - {"trail", "clear"} == {side}


def test_the_car_waits_at_a_blocked_track_and_drives_on_when_it_clears():
    simulation = race((disc(4.6, -0.11, 0.06), disc(4.6, 0.11, 0.06)))
    drive(simulation, 4.5)
    assert simulation.controller.waiting and abs(simulation.plant.motion[3]) < 0.03
    simulation.obstacles = simulation.obstacles[:1]
    assert drive(simulation, 2.0)[-1].report.progress > 5.5
    assert_clean(simulation)
    assert not simulation.failure


def test_an_obstacle_that_is_dropped_ahead_at_full_speed_is_not_hit():
    simulation = race()
    while (progress := simulation.step().report.progress) < 2.2:
        pass
    assert simulation.plant.motion[3] > 2.3
    simulation.obstacles = (disc(progress + 1.6, radius=0.2),)
    drive(simulation, 2.5)
    assert_clean(simulation)
    assert not simulation.failure, "a car that has braked hard is not stuck"


def test_an_opponent_without_room_beside_it_is_trailed():
    simulation = race((), (Entrant(1.0, 0.0, 1.5),), "mpcc.traffic.margin=0.5")
    drive(simulation, 5.0)
    assert_clean(simulation)
    (_, leader), (name, ours) = simulation.traffic_referee.standings()
    assert name == "car" and (leader - ours) * TRACK.length < 0.7


def test_an_opponent_that_vanishes_is_waited_for_until_it_is_forgotten():
    simulation = race((), (Entrant(0.4, 0.1, 1.2),), "mpcc.traffic.overtake=false")
    drive(simulation, 1.2)
    last_seen = dict(simulation.traffic_referee.standings())["opponent_1"] * TRACK.length
    simulation.hidden.add("opponent_1")
    controller = simulation.controller
    controller.configure(controller.settings.updated({"traffic.overtake": True}))
    assert drive(simulation, 2.5)[-1].report.progress < last_seen + 0.1
    assert controller.waiting and controller.forecasts()[0].lost
    controller.configure(controller.settings.updated({"traffic.forget_after": 1.0}))
    assert drive(simulation, 1.5)[-1].report.progress > last_seen + 1.0


def test_a_rival_that_makes_an_emergency_stop_is_not_hit():
    rival = Entrant(0.6, changes={"mpcc.limits.vx_max": 2.2, "mpcc.traffic.give_way": False})
    simulation = race((), (rival,))
    simulation.rivals["opponent_1"].faults.append(ScheduledFault("stop", 1.7, np.inf))
    drive(simulation, 4.0)
    assert simulation.rivals["opponent_1"].at_rest
    assert_clean(simulation)


@pytest.mark.parametrize("before", [1.0, 0.8, 0.6, 0.4, 0.2])
def test_the_stop_plan_steers_round_an_obstacle(before):
    """The obstacle stands on the racing line, which a stop on an empty track would follow."""
    simulation = race((disc(2.6, -0.02),))
    while (tick := simulation.step()).report.progress < 2.6 - before - 0.15:
        pass
    simulation.faults.append(ScheduledFault("mpcc", tick.time, np.inf))
    drive(simulation, 1.6)
    assert simulation.at_rest
    assert_clean(simulation)


def test_a_line_that_repeats_is_learnt():
    """The opponent weaves, so that its present motion says little about the next half second."""
    config = load_config()
    controller, errors = Controller(config.mpcc, TRACK, config.mpcc.load_car()), []
    times = np.arange(420) / 30
    progress = 2.0 * times + 0.25 * np.sin(3 * 2 * np.pi * 2.0 * times / TRACK.length)
    centre, lateral = TRACK.sample(progress), 0.1 * np.sin(7 * 2 * np.pi * progress / TRACK.length)
    x, y = centre.x - lateral * np.sin(centre.heading), centre.y + lateral * np.cos(centre.heading)
    simulation = Simulation(config)
    standing = simulation.step().estimate
    for tick, now in enumerate(times[:-20].tolist()):
        controller.see(Scene((), (Sighting("it", now, x[tick], y[tick], centre.heading[tick]),)))
        controller.command(now, standing._replace(stamp=now, pose_stamp=now), False)
        controller.prepare()
        (forecast,) = controller.forecasts()
        then = now + 1 / 30 + config.mpcc.delay + 6 * 2 * 2 * 40 / 30 / 63
        truth = complex(np.interp(then, times, x), np.interp(then, times, y))
        errors.append((abs(complex(forecast.x[6], forecast.y[6]) - truth), forecast.deviation[6]))
    first, later = np.mean(errors[10:140], axis=0), np.mean(errors[250:], axis=0)
    assert later[0] < first[0] / 3 and later[1] < first[1] / 2


def test_a_snapshot_in_traffic_goes_on_exactly():
    rival = Entrant(1.0, changes={"mpcc.limits.vx_max": 1.5})
    simulation = race((disc(4.6, 0.1),), (rival, Entrant(2.0, -0.1, 0.9)))
    drive(simulation, 1.5)
    copy = Controller(simulation.controller.settings, TRACK, simulation.controller.car)
    copy.restore(simulation.controller.snapshot())
    for _ in range(60):
        tick = simulation.step()
        copy.see(simulation.scene)
        assert copy.command(tick.time, tick.estimate, True) == tick.command
        copy.prepare()


@pytest.mark.parametrize("seed", range(2))
def test_a_sample_of_the_campaigns_is_clean(seed):
    for case in campaigns.obstacle_case(seed), campaigns.encounter_case(seed + 3):
        assert (case["collisions"], case["wall_contacts"], case["failure"]) == (0, 0, "")
        assert case["passed"]
        json.dumps(case)


def test_a_slalom_that_the_plan_has_solved_is_not_given_up_half_way():
    assert campaigns.obstacle_case(1000)["passed"]


def test_a_pass_that_is_given_up_alongside_keeps_its_side():
    assert campaigns.encounter_case(1079)["collisions"] == 0


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(3185, id="a slalom pushes the plan into a wall before it"),
        pytest.param(1745, id="slowing late cuts the corner before it"),
        pytest.param(863, id="the gap turns out tight when it is too late to stop"),
        pytest.param(1079, id="the wall turns out close when it is too late to stop"),
        pytest.param(1177, id="each try at a gap creeps closer"),
        pytest.param(1833, id="each plan puts its start off"),
    ],
)
def test_a_tight_layout_is_passed_or_waited_at_without_contact(seed):
    case = campaigns.obstacle_case(seed)
    assert (case["collisions"], case["wall_contacts"], case["failure"]) == (0, 0, "")


def test_three_of_our_cars_overtake_without_a_collision():
    case = campaigns.race_case(0, laps=3)
    assert (case["collisions"], case["wall_contacts"], case["failure"]) == (0, 0, "")
    assert case["overtakes"] >= 2


def simulate_command(folder, text):
    (folder / "traffic.yaml").write_text(text)
    command = "simulate --laps 1 --traffic traffic.yaml --trace trace.csv --json"
    done = subprocess.run(
        [sys.executable, "-m", "sqp_lpv_mpc_ros", *command.split()],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    return done, json.loads(done.stdout)


def test_the_command_counts_and_traces_the_opponents(tmp_path):
    """An opponent that keeps its line and speed drives into the car that starts before it."""
    text = "opponents: [{progress: -0.3, speed: 2.5}, {progress: 2, lateral: 0.1, speed: 0.5}]"
    done, result = simulate_command(tmp_path, text)
    assert done.returncode == 0 and result["collisions"] >= 1 and result["overtakes"] >= 1
    with open(tmp_path / "trace.csv") as file:
        rows = list(csv.DictReader(file))
    assert float(rows[30]["opponent_2_y"]) - float(rows[0]["opponent_2_y"]) == pytest.approx(0.5)


def test_a_blocked_track_ends_the_run_with_its_own_reason(tmp_path):
    done, result = simulate_command(tmp_path, "obstacles: [{x: 1.5, y: 0, radius: 0.2}]")
    assert done.returncode == 1 and "the track is blocked" in done.stdout + done.stderr
    assert (result["stop_reason"], result["collisions"]) == ("blocked", 0)

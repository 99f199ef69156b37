"""A car with a speed loop in lock step: our own plant, and one whose dynamics we did not write."""

from pathlib import Path

import pytest
from foreign_car import ForeignPlant

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.hardware.car_link import Demand, Phase, open_link
from sqp_lpv_mpc_ros.hardware.settings import SPEED_GAINS
from sqp_lpv_mpc_ros.hardware.speed_reference import SpeedReference
from sqp_lpv_mpc_ros.nodes.launch.graph import plan_race
from sqp_lpv_mpc_ros.racing.estimate import Estimate
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car
from sqp_lpv_mpc_ros.sim.lockstep import Simulation, simulate

F1TENTH = load_car("f1tenth")


def config(*overrides):
    return load_config(car="f1tenth", overrides=overrides)


def race_foreign(*overrides, faults=(), **loop):
    simulation = Simulation(config(*overrides), faults=faults)
    simulation.plant = ForeignPlant(simulation.plant.motion, **loop)
    for _ in range(400):
        if simulation.referee.lap_times or (simulation.failure and simulation.at_rest):
            break
        simulation.step()
    return simulation


@pytest.mark.parametrize("torque", [0.3, -0.3])
def test_the_speed_loop_gives_the_acceleration_of_the_model_without_any_estimate(torque):
    plant, reference = ForeignPlant((0, 0, 0)), SpeedReference(F1TENTH, SPEED_GAINS)
    speeds = []
    for step in range(200):
        demand = Demand(step / 100, 0.4 if step < 150 else torque, 0.0, Phase.DRIVING)
        plant.advance(0.01, reference.setpoint(demand))
        speeds.append(plant.motion[3])
    assert (speeds[-1] - speeds[-51]) / 0.5 == pytest.approx(9.51 * torque, rel=0.03)


def test_a_held_car_is_not_wound_up_and_a_braking_one_is_never_told_to_reverse():
    reference, held = SpeedReference(F1TENTH, SPEED_GAINS), Estimate(*[0.0] * 8)
    pushed = [reference.setpoint(Demand(n / 100, 0.5, 0.0, Phase.DRIVING, held)) for n in range(99)]
    assert 1.0 < pushed[-1][0] < 1.6
    braked = [reference.setpoint(Demand(1 + n / 100, -0.5, 0.0, Phase.BRAKING)) for n in range(99)]
    assert min(braked) == braked[-1] == reference.setpoint(Demand(2.0, estimate=held)) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "loop"),
    [
        ((), {"gain": 0.5, "wheel": 1.07}),
        ((), {"gain": 4.0, "wheel": 0.93}),
        (("mpcc.adapt=true",), {}),
        (("simulator.mocap_rate=10",), {}),
    ],
)
def test_the_foreign_car_laps_without_contact(overrides, loop):
    referee = race_foreign(*overrides, **loop).referee
    assert referee.wall_contacts == 0
    assert referee.lap_times[0] < 6.0


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stop@1.45", "mpcc@2.05", "stop@3.4"])
def test_the_foreign_car_stops_on_the_track(fault):
    simulation = race_foreign(faults=[fault])
    assert simulation.stop_reason == fault.partition("@")[0]
    assert simulation.at_rest
    assert simulation.referee.wall_contacts == 0


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "reason"), [("mocap@1.6", "mocap"), ("radio@1", "stuck")])
def test_without_poses_or_without_the_link_the_car_still_comes_to_rest(fault, reason):
    run = simulate(config(), faults=[fault])
    assert (run.stop_reason, run.wall_contacts) == (reason, 0)
    assert run.ticks[-1].time < 4.0
    assert min(tick.motion[3] for tick in run.ticks) > -0.01


def planned(**arguments):
    return {spec.name: spec.settings for spec in plan_race(car="f1tenth", **arguments)}


def test_a_simulated_race_cannot_reach_a_real_car(tmp_path):
    lab = tmp_path / "lab.yaml"
    lab.write_text("car_interface:\n  ros__parameters: {topic: /drive}\n")
    nodes = planned(file=lab)
    assert nodes["car_interface"].topic == nodes["simulator"].drive_topic == "sim/drive"
    lab.write_text("car_interface:\n  ros__parameters: {link: 'serial_car:Link'}\n")
    assert planned(file=lab)["car_interface"].link == "chronos"
    for override in ("car_interface.topic=/drive", "car_interface.link=serial_car:Link"):
        with pytest.raises(InputError, match="may reach a real car"):
            planned(overrides=[override])


def test_a_lab_names_only_what_its_source_and_link_need():
    source = "mocap_bridge.source=topic"
    with pytest.raises(InputError, match=r"mocap_bridge\.topic is not set"):
        planned(hardware=True, overrides=[source])
    shipped = Path(__file__).parents[2] / "config" / "f1tenth.yaml"
    nodes = planned(hardware=True, file=shipped, overrides=["mocap_bridge.topic=/vicon/car"])
    assert (nodes["car_interface"].link, nodes["car_interface"].topic) == ("ackermann", "/drive")


def test_a_users_link_loads_from_a_file(tmp_path):
    (tmp_path / "own.py").write_text(
        "from sqp_lpv_mpc_ros.hardware.car_link import CarLink\n"
        "class Link(CarLink):\n"
        "    def send(self, demand):\n"
        "        self.node.append(demand.torque)\n"
    )
    sent, settings = [], config(f"car_interface.link={tmp_path}/own.py:Link").car_interface
    open_link(settings, F1TENTH, sent).send(Demand(0.0, 0.25))
    assert sent == [0.25]

"""Adapting in closed loop, with noise, delay and the estimator."""

import json

import numpy as np
import pytest
from closed_loop import assert_clean, change, drive, race, under_way

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GpFile
from sqp_lpv_mpc_ros.racing.controller.learner import DEFAULT_GP
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.sim.faults import parse_faults
from sqp_lpv_mpc_ros.studies.unknown_cars import race_unknown_car, summarise

pytestmark = pytest.mark.slow
ADAPT = "mpcc.adapt=true"
EMPTY_MODEL = """
import numpy as np

class Empty:
    def value_and_jacobian(self, y):
        self.current_variance = np.full((len(y), 3), 1e-4)
        return np.zeros((len(y), 3)), np.zeros((3, len(y), 12))
"""


def top_speed(ticks):
    return max(tick.motion[3] for tick in ticks)


def assert_within_limits(run):
    limits = run.controller.settings.limits
    ends = np.array([tick.command.setpoint(time) for tick in run.ticks for time in (-1e9, 1e9)])
    assert np.abs(ends[:, 1]).max() <= limits.steer + 1e-9
    assert (
        limits.torque_min - 1e-9 <= ends[:, 0].min() <= ends[:, 0].max() <= limits.torque_max + 1e-9
    )


@pytest.mark.parametrize(
    ("algorithm", "plant", "lap_time"),
    [("lpv", "chronos", 4.25), ("sqp", "chronos_worn", 4.72), ("gp_lpv", "chronos_worn", 4.79)],
)
def test_it_starts_slowly_and_races_by_lap_3(algorithm, plant, lap_time):
    run = race(algorithm, ADAPT, plant=plant, laps=3)
    assert_clean(run)
    assert top_speed(run.ticks[:45]) < 1.5
    assert run.lap_times[2] < lap_time


def test_an_unknown_slow_servo_and_radio_are_found_and_led():
    run = race("sqp", ADAPT, "simulator.actuator_lag=0.08", "simulator.radio_latency=0.02", laps=3)
    assert_clean(run)
    assert_within_limits(run)
    assert run.lap_times[2] < 4.5
    assert run.controller.car.steer_lag == pytest.approx(0.08, abs=0.008)
    assert run.controller.adapted.settings.delay == pytest.approx(0.025, abs=0.005)


@pytest.mark.parametrize("algorithm", ["sqp", "lpv"])
def test_a_car_file_with_a_slow_servo_laps_without_adapting(algorithm, tmp_path):
    (car := tmp_path / "slow.yaml").write_text("base: chronos\nmodel_params: {steer_lag: 0.08}")
    run = race(algorithm, car=car)
    assert_clean(run)
    assert_within_limits(run)
    assert run.lap_times[1] < 4.5


def test_grip_that_falls_by_a_fifth_over_five_laps_is_followed():
    def wear(simulation, tick):
        left = 1 - 0.2 * np.clip((tick.time - 10.5) / 22, 0, 1)
        simulation.plant.set_car(Car(Df=0.65 * left, Dr=left))

    run = race("sqp", ADAPT, laps=7, on_tick=wear)
    assert_clean(run)
    assert run.controller.car.Df == pytest.approx(0.52, rel=0.04)


def test_a_sudden_change_slows_the_car_until_it_is_learnt():
    simulation = under_way("sqp", ADAPT, ticks=290, ideal=False)
    controller, limits = simulation.controller, []
    assert controller.adapted.speed_limit > 3.2
    simulation.plant.set_car(Car(Cm1=0.55))
    for _ in range(200):
        simulation.step()
        limits.append(controller.adapted.speed_limit)
    assert_clean(simulation)
    assert min(limits) < 2.6 and limits[-1] > 3.2
    assert controller.car.Cm1 == pytest.approx(0.55, rel=0.15)


def test_a_switch_hands_the_error_from_the_gp_to_the_parameters_and_back():
    simulation = under_way("gp_sqp", plant="chronos_worn", ticks=120, ideal=False)
    controller = simulation.controller

    def learnt(ticks):
        return np.abs([tick.report.residual_mean[1] for tick in ticks[-30:]]).mean()

    alone = learnt(drive(simulation, 40))
    change(simulation, {"adapt": True})
    assert 0 < learnt(drive(simulation, 240)) < 0.2 * alone
    assert controller.car.Dr == pytest.approx(0.8 * 0.181 / 0.2, rel=0.04)
    assert_clean(simulation)
    change(simulation, {"adapt": False})
    assert (controller.car, controller.calibration) == (Car(), None)
    assert simulation.step().report.gp_points <= 1 and not simulation.estimator.adapting


def test_an_adapted_car_brakes_to_rest_through_its_slow_servo():
    simulation = under_way("sqp", ADAPT, "simulator.actuator_lag=0.08", ticks=0, ideal=False)
    simulation.faults += parse_faults(["mpcc@8.2"])
    drive(simulation, 330)
    assert simulation.stop_reason and simulation.at_rest
    assert simulation.referee.wall_contacts == 0


@pytest.mark.parametrize("wrong", [{"Df": float("nan")}, {"delay": -1.0}, {"colour": 1.0}])
def test_an_unusable_calibration_is_refused(wrong):
    controller = under_way("sqp", ADAPT, ticks=2).controller
    good = controller.calibration
    with pytest.raises(InputError):
        controller.calibrate(good._replace(values={**good.values, **wrong}))
    controller.prepare()
    assert controller.calibration == good


def test_a_frozen_gp_is_as_fast_as_its_data_allow(tmp_path):
    prior, rng = GpFile.load(DEFAULT_GP), np.random.default_rng(0)
    parked = rng.normal(0, 0.01, (50, 5)), rng.normal(0, 0.05, (50, 3))
    GpFile(prior.features, prior.outputs, prior.hyperparameters, *parked).save(tmp_path / "parked")
    race("gp_sqp", plant="chronos_worn", ideal=True).controller.save_gp(tmp_path / "raced")

    def lap(name, *overrides):
        frozen = f"mpcc.gp.file={tmp_path / name}", "mpcc.gp.learn=false"
        run = race("gp_sqp", *frozen, *overrides, plant="chronos_worn", laps=1, ideal=True)
        assert_clean(run)
        return run

    assert top_speed(lap("parked").ticks) < 2.2
    assert lap("raced").lap_times == lap("raced", "mpcc.gp.caution=0").lap_times


def test_a_users_model_without_data_drives_slowly(tmp_path):
    (tmp_path / "empty.py").write_text(EMPTY_MODEL)
    run = race("gp_sqp", f"mpcc.gp.model={tmp_path}/empty.py:Empty", plant="chronos_worn", laps=1)
    assert_clean(run)
    assert top_speed(run.ticks) < 1.8


def test_the_campaign_gives_plain_data_and_names_unclean_seeds():
    run = race_unknown_car(500, laps=3, with_optimum=False)
    assert json.loads(json.dumps(run)) == run
    compared = run | {"optimum": run["lap_times"][2] / 1.04}
    summary = summarise([compared, run | {"seed": 7, "wall_contacts": 1}])
    assert (summary["clean"], summary["unclean_seeds"]) == (1, [7])
    assert summary["percent_above_optimum"]["max"] == pytest.approx(4.0)

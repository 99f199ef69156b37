"""`sqp-lpv-mpc identify`, from a log to a car that drives."""

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.vehicle.car_files import car_tuning, load_car


def test_the_identified_car_laps_the_worn_plant_where_the_nominal_one_cannot(cli, tmp_path):
    trace, car = tmp_path / "worn.csv", tmp_path / "car.yaml"
    race = ("simulate", "--algorithm", "sqp", "--plant", "chronos_worn", "--laps", 3, "--json")
    assert cli(*race, "--trace", trace).json["wall_contacts"] > 0
    result = cli("identify", trace, "-o", car)
    assert "No log determines m" in result.out
    found, worn = load_car(car), load_car("chronos_worn")
    for name in ("I", "Df", "Dr", "Cm1"):
        assert getattr(found, name) / found.m == pytest.approx(getattr(worn, name) / worn.m, 0.03)
    assert car_tuning(car) == car_tuning("chronos")  # a trace has no delay to find
    after = cli(*race, "--car", car).json
    assert (len(after["lap_times"]), after["wall_contacts"]) == (3, 0)


def test_on_the_measured_dart_laps_it_and_then_train_lower_the_held_out_error(
    cli, shared_data, tmp_path
):
    log, car = shared_data / "logs" / "dart_mpcc_laps_100hz.csv", tmp_path / "dart.yaml"
    published = ("--car", "dart", "--set", "estimator.command_delay=0.1")
    fit = cli("identify", log, *published, "-o", car, "--json").json
    assert all(
        fit["error_after"][name] < 0.8 * error for name, error in fit["error_before"].items()
    )
    assert 0.07 < fit["delay"] < 0.12  # its yaw rate is known to lag the steering by about 0.1 s
    assert {"m", "Cd1"} <= set(fit["undetermined"])
    config = load_config(car=car)
    assert config.estimator.command_delay == pytest.approx(fit["delay"], abs=1e-4)
    assert config.mpcc.delay == pytest.approx(fit["delay"] + 0.005, abs=1e-4)
    assert config.mpcc.limits == load_config(car="dart").mpcc.limits

    learnt = cli("train", log, "--car", car, "-o", tmp_path / "gp.json", "--json").json
    assert all(
        learnt["error_after"][name] < error for name, error in learnt["error_before"].items()
    )

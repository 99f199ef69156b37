"""`sqp-lpv-mpc identify`, from a log to a car that drives."""

import numpy as np
import pytest
from log_files import columns_of, write_log
from open_loop import weave

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.vehicle.car_files import car_tuning, load_car
from sqp_lpv_mpc_ros.sim.lockstep import simulate

pytestmark = pytest.mark.slow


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
    fit = cli("identify", log, *published, "--laps", 0, "-o", car, "--json").json
    assert all(
        fit["error_after"][name] < 0.8 * error for name, error in fit["error_before"].items()
    )
    released = {"position": 0.0757, "yaw": 0.1301, "vx": 0.0797, "vy": 0.0952, "yaw_rate": 0.4785}
    assert all(fit["error_after"][name] <= error for name, error in released.items())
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


def test_a_first_run_at_walking_pace_leaves_the_car_as_good_as_it_was(cli, tmp_path):
    run = simulate(load_config(overrides=["mpcc.limits.vx_max=1"]), laps=1)
    truth = np.array([(tick.time, *tick.motion[:3], *tick.actuators) for tick in run.ticks])
    truth[:, 1:4] += np.random.default_rng(0).normal(size=(len(truth), 3)) * (5e-4, 5e-4, 5e-3)
    log = write_log(
        tmp_path, dict(zip(("t", "x", "y", "yaw", "torque", "steer"), truth.T, strict=True))
    )
    fit = cli("identify", log, "-o", tmp_path / "car.yaml", "--json").json

    assert {"Cd2", "Cm2", "Df", "Dr"} <= set(fit["undetermined"])
    for each in fit["parameters"].values():
        assert each["determined"] or each["after"] == each["before"]
    assert (len(fit["trial"]["lap_times"]), fit["trial"]["wall_contacts"]) == (2, 0)
    assert ["does not show the limit of grip" in warning for warning in fit["warnings"]] == [True]
    race = simulate(load_config(car=tmp_path / "car.yaml", plant="chronos"), laps=2)
    assert (race.failure, race.wall_contacts) == ("", 0)


def test_it_says_what_the_car_file_cannot_mend(cli, tmp_path):
    columns = columns_of(weave(duration=6.0, delay=0.3, lag=0.0))
    columns["x"] += 0.03 * np.cos(columns["yaw"])
    columns["y"] += 0.03 * np.sin(columns["yaw"])
    log, car = write_log(tmp_path, columns), tmp_path / "car.yaml"
    fit = cli("identify", log, "--marker-offset", "-0.01,0,0", "-o", car, "--json").json

    assert fit["marker_offset"] == pytest.approx((-0.03, 0, 0), abs=0.003)
    assert fit["delay"] == pytest.approx(0.3, abs=0.02)
    assert fit["trial"]["failure"] or fit["trial"]["wall_contacts"]
    for words in ("mocap_bridge.marker_offset", "mpcc.delay can make up for", "fails its trial"):
        assert any(words in warning for warning in fit["warnings"])

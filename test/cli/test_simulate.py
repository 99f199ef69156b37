"""`sqp-lpv-mpc simulate`."""

import numpy as np
import pytest
from track_files import csv_text, demo_points, write


@pytest.mark.slow
def test_the_result_and_the_trace_describe_the_same_run(cli, tmp_path):
    track = write(tmp_path, csv_text(demo_points(300) + np.array((40.0, -7.0))))
    trace = tmp_path / "trace.csv"
    result = cli("simulate", "--laps", 2, "--track", track, "--trace", trace, "--json")
    assert result.status == 0
    found, rows = result.json, np.genfromtxt(trace, delimiter=",", names=True)
    assert ",".join(rows.dtype.names[:10]) == "t,x,y,yaw,vx,vy,yaw_rate,torque,steer,tick_ms"
    assert (found["ticks"], found["wall_contacts"], found["solver_failures"]) == (len(rows), 0, 0)
    assert sum(found["lap_times"]) == pytest.approx(rows["t"][-1], abs=1 / 30)
    assert found["tick_ms"]["median"] == pytest.approx(np.median(rows["tick_ms"]), rel=1e-4)
    assert found["missed_deadlines"] == np.sum(rows["tick_ms"] > 1000 / 30)
    assert (rows["x"][0], rows["y"][0]) == pytest.approx(demo_points(300)[0] + (40, -7), abs=1e-3)
    assert 0 < found["corner_clearance"] < rows["clearance"].max()
    speed, stepped = np.hypot(rows["vx"], rows["vy"]), np.hypot(*np.diff((rows["x"], rows["y"])))
    np.testing.assert_allclose(30 * stepped, (speed[1:] + speed[:-1]) / 2, atol=0.02)


@pytest.mark.slow
def test_a_seed_repeats_its_run(cli):
    first, again, other = (
        cli("simulate", "--algorithm", "gp_lpv", "--laps", 1, "--seed", seed, "--json").json
        for seed in (1, 1, 2)
    )
    assert first["lap_times"] == again["lap_times"] != other["lap_times"]


def test_unfinished_laps_give_status_1_with_the_result_and_the_reason(cli):
    result = cli("simulate", "--plant", "chronos_worn", "--ideal", "--json")
    assert result.status == 1
    assert result.json["wall_contacts"] > 0 > result.json["corner_clearance"]
    assert "left the track" in result.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--algorithm", "gp-lvp"), "gp_lpv"),
        (("--set", "mpcc.weights.progres=2"), "weights.progress"),
        (("--set", "simulator.faults.flip=true"), "needs the ROS graph"),
        (("--set", "mpcc.gp.file=missing.json"), "missing.json"),
        (("--trace", "."), "folder"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(cli, monkeypatch, tmp_path, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = cli("simulate", *arguments)
    assert result.status == 2
    assert cause in result.err


@pytest.mark.slow
def test_a_saved_car_races_the_worn_plant_without_adapting(cli, tmp_path):
    worn, car = ("--plant", "chronos_worn", "--laps", "2", "--json"), tmp_path / "car.yaml"
    found = cli("simulate", *worn, "--adapt", "--save-car", car).json["calibration"]
    assert abs(found["Dr"]["value"] - 0.8 * 0.181 / 0.2) < 3 * found["Dr"]["deviation"] < 0.1
    again = cli("simulate", *worn, "--car", car)
    assert (again.status, again.json["wall_contacts"]) == (0, 0)
    assert "calibration" not in again.json


def test_there_is_no_car_to_save_without_adapting(cli, tmp_path):
    result = cli("simulate", "--save-car", tmp_path / "car.yaml")
    assert result.status == 2 and "add --adapt" in result.err

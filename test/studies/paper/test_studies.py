"""A short form of each study through the command, judged by what the theory promises."""

import contextlib
import csv
import io
import json

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from sqp_lpv_mpc_ros.cli.main import main
from sqp_lpv_mpc_ros.studies.paper.published import TABLE_2, TABLE_3, TABLE_4


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper") / "not made yet"


@pytest.fixture(scope="module")
def result(folder):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["reproduce", "--quick", "--workers", "1", "--out", str(folder), "--json"]) == 0
    return json.loads(output.getvalue())


def column(path, title):
    with path.open(newline="") as file:
        return [row[title] for row in csv.DictReader(file)]


@pytest.mark.slow
def test_lpv_4_is_sqp_on_the_pendulum(result):
    sqp, lpv = result["pendulum"]["sqp"], result["pendulum"]["lpv4"]
    assert list(result["mean_iterations"]) == ["sqp", "lpv1", "lpv2", "lpv3", "lpv4", "lpv5"]
    assert lpv["iterations"] == sqp["iterations"]
    assert_allclose(lpv["kkt_residuals"], sqp["kkt_residuals"], rtol=0, atol=1e-9)
    assert max(sqp["kkt_residuals"][0]) > 1 and max(sqp["kkt_residuals"][-1]) < 1e-8


def test_the_stopping_rules_count_the_same_iterations(result):
    rules = result["iterations_by_rule"]["ours"]
    assert rules["step below 1e-6"].items() <= result["mean_iterations"].items()
    assert rules["step below 1e-3"]["sqp"] < rules["step below 1e-6"]["sqp"]


def test_lpv_5_stays_at_the_optimum(result):
    run = result["pendulum"]["lpv5"]
    assert result["mean_iterations"]["lpv5"] == 1.0
    assert np.max(run["kkt_residuals"]) < 1e-8
    assert max(-run["min_excess_cost"], run["max_excess_cost"]) < 1e-12


@pytest.mark.parametrize("name", ["lpv1", "lpv2", "lpv3"])
def test_the_other_anchors_are_feasible_and_no_cheaper_than_ipopt(result, name):
    run = result["pendulum"][name]
    assert run["converged_steps"] == len(run["iterations"])
    assert run["max_infeasibility"] < 1e-6
    assert run["min_excess_cost"] > 0
    assert run["kkt_residuals"][-1][0] > 0.1


@pytest.mark.parametrize("frame", ["world", "stage"])
def test_lpv_4_is_sqp_on_the_track(result, frame):
    sqp, lpv = result["racing"]["sqp"], result["racing"][f"lpv4_{frame}"]
    assert len(sqp["lap_times"]) == 2 and sqp["wall_contacts"] == 0
    assert_allclose(lpv["lap_times"], sqp["lap_times"], atol=1e-5)
    for key in ("mean_residual", "mean_reduction", "mean_dynamics_residual"):
        assert lpv[key] == pytest.approx(sqp[key], rel=1e-3)


@pytest.mark.parametrize("name", ["lpv1", "lpv2", "lpv3"])
def test_the_frames_differ_and_a_crash_is_reported_as_one(result, name):
    world, stage = (result["racing"][f"{name}_{frame}"] for frame in ("world", "stage"))
    assert world["heading_gap_degrees"] > 90 and stage["heading_gap_degrees"] == 0
    for run in (world, stage):
        assert bool(run["failure"]) == (len(run["lap_times"]) < 2)


def test_learning_is_safe_where_the_nominal_controllers_are_not(result):
    runs = result["learning"]
    assert runs["sqp"]["safe_runs"] == runs["lpv"]["safe_runs"] == 0
    for name in ("gp_sqp_defaults", "gp_lpv_defaults"):
        assert runs[name]["safe_runs"] == runs[name]["runs"] > 0
        assert runs[name]["flying_lap"] > result["optimal_lap_time"]
    assert runs["sqp_tightened"]["cost"] != runs["sqp"]["cost"]


def test_the_tables_set_our_numbers_beside_the_papers(result, folder):
    def numbers(table, title):
        return [float(cell) for cell in column(folder / f"{table}.csv", title) if cell]

    assert numbers("table_2", "n_it")[:6] == list(result["mean_iterations"].values())
    assert numbers("table_2", "n_it, paper") == [row[2] for row in TABLE_2.values()]
    assert numbers("table_3", "r_avg") == [r["mean_residual"] for r in result["racing"].values()]
    assert numbers("table_3", "r_avg, paper")[:5] == [row[3] for row in TABLE_3.values()]
    assert numbers("table_4", "Cost") == [run["cost"] for run in result["learning"].values()]
    assert numbers("table_4", "Cost, paper") == [row[3] for row in TABLE_4.values()]


def test_every_file_is_listed_and_every_figure_is_drawn(result, folder):
    assert sorted(result["files"]) == sorted(map(str, folder.iterdir()))
    for page, figure in (("pendulum", 1), ("pendulum", 2), ("learning", 3)):
        assert f"(figure_{figure}.png)" in (folder / f"{page}.md").read_text()
        colours = imread(folder / f"figure_{figure}.png")[..., :3]
        assert (np.ptp(colours, axis=-1) > 0.3).mean() > 0.002


@pytest.mark.slow
def test_one_study_alone_on_a_cluster_gives_the_same_numbers(cli, result, tmp_path):
    alone = cli("reproduce", "pendulum", "--quick", "--workers", 2, "--out", tmp_path, "--json")
    assert set(alone.json) == {"mean_iterations", "pendulum", "iterations_by_rule", "files"}
    assert alone.json["mean_iterations"] == result["mean_iterations"]


def test_a_wrong_study_or_folder_is_refused_before_any_work(cli, tmp_path):
    refused = cli("reproduce", "pendulum", "raceing", "--out", tmp_path)
    assert refused.status == 2 and "racing" in refused.err and not list(tmp_path.iterdir())
    (tmp_path / "file").write_text("kept")
    refused = cli("reproduce", "--out", tmp_path / "file")
    assert refused.status == 2 and "not a folder" in refused.err

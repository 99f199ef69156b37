"""`sweep` and `tune` on a ring that takes a tenth of a second to drive."""

import csv
import json
import pickle
import shutil

import pytest
from scipy import stats

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.studies import runs
from sqp_lpv_mpc_ros.studies.results import mean_interval, share_interval
from sqp_lpv_mpc_ros.studies.sweep_file import read_sweep

SWEEP = """
version: 1
laps: 1
track: ring.yaml
set: {mpcc.horizon: 15, simulator.start.speed: 1.0}
grid:
  plant: [chronos, "=icy $1_.yaml"]
  seed: [0, 1]
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "inputs"
    folder.mkdir()
    (folder / "ring.yaml").write_text("{width: 0.6, segments: [{left: 360, radius: 0.45}]}")
    (folder / "=icy $1_.yaml").write_text("{base: chronos, model_params: {Df: 0.05, Dr: 3}}")
    (folder / "sweep.yaml").write_text(SWEEP)
    return folder


def rows(path):
    with path.open(newline="") as file:
        return [row | dict.fromkeys(runs.TIMINGS) for row in csv.DictReader(file)]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_on_a_cluster_and_equals_simulate(
    cli, folder, tmp_path, monkeypatch
):
    command = "sweep", folder / "sweep.yaml", "--json", "--out", tmp_path / "out"
    drive, driven = runs.drive, []

    def drive_one(job):
        if driven:
            raise KeyboardInterrupt
        driven.append(job)
        return drive(job)

    with monkeypatch.context() as patch:
        patch.setattr(runs, "drive", drive_one)
        stopped = cli(*command, "--workers", 1)
    assert stopped.status == 1 and "resumes" in stopped.err
    assert len(rows(tmp_path / "out/results.csv")) == 1
    with (tmp_path / "out/journal.jsonl").open("a") as journal:
        journal.write('{"version": 1, "key": "cut sh')

    result = cli(*command, "--workers", 2).json
    assert (result["runs"], result["driven"], result["finished"]) == (4, 3, 2)
    table = rows(tmp_path / "out/results.csv")
    assert [row["stop_reason"] for row in table] == ["", "", "off_track", "off_track"]
    assert table[2]["plant"] == "'=icy $1_.yaml" and table[2]["version"]
    alone = cli(
        *("simulate", "--laps", 1, "--seed", 1, "--track", folder / "ring.yaml", "--json"),
        *("--set", "mpcc.horizon=15", "--set", "simulator.start.speed=1"),
    ).json
    assert float(table[1]["lap_time"]) == alone["lap_times"][0] != float(table[0]["lap_time"])
    laps = [float(row["lap_time"]) for row in table[:2]]
    assert result["groups"][0]["lap_time_high"] == mean_interval(laps)[2]
    assert r"=icy \$1\_.yaml &" in (tmp_path / "out/summary.tex").read_text()
    pdf = (tmp_path / "out/by_plant.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 252 " in pdf
    assert float(rows(tmp_path / "out/by_plant.csv")[0]["high"]) == mean_interval(laps)[2]

    (folder / "=icy $1_.yaml").write_text("base: chronos_worn")
    assert cli(*command, "--workers", 1).json["driven"] == 2


@pytest.mark.slow
def test_a_job_brings_its_track_car_and_code(folder):
    (folder / "model.py").write_text("from sqp_lpv_mpc_ros import Car\nclass Mine(Car): pass\n")
    (folder / "car.yaml").write_text("{base: chronos, model: 'model.py:Mine'}")
    (folder / "sweep.yaml").write_text(SWEEP.replace('"=icy $1_.yaml"', "car.yaml"))
    shipped, _, own, _ = pickle.loads(pickle.dumps(read_sweep(folder / "sweep.yaml").jobs))
    shutil.rmtree(folder)
    assert runs.drive(own)["lap_time"] == pytest.approx(runs.drive(shipped)["lap_time"], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "mapping"),
        ("laps: 2", "needs a `grid`"),
        ("version: 2\ngrid: {seed: [0]}", "version"),
        ("grids: 1", "nearest is 'grid'"),
        ("grid: {mpcc.weights.progres: [1]}", "mpcc.weights.progress"),
        ("grid: {mpcc.horizon: [20, 2]}", "at least 5"),
        ("grid: {algorithm: [sqp, mpc]}", "one of"),
        ("grid: {seed: []}", "no values"),
        ("grid: {seed: [1, 1.0]}", "twice"),
        ("seed: 1\ngrid: {simulator.seed: [2]}", "twice"),
        ("grid: {plant: [chronos, chronos_warn]}", "chronos_worn"),
        ("grid: {track: [demo, absent.csv]}", "absent.csv"),
        ("grid: {mpcc.gp.file: [absent.json]}", "absent.json"),
        (json.dumps({"grid": {"seed": [*range(400)], "laps": [*range(1, 400)]}}), "at most"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_refused_before_any_run(cli, tmp_path, text, cause):
    (tmp_path / "bad.yaml").write_text(text)
    refused = cli("sweep", tmp_path / "bad.yaml", "--out", tmp_path / "out")
    assert refused.status == 2 and "bad.yaml" in refused.err and cause in refused.err
    assert not (tmp_path / "out").exists()


def test_two_commands_do_not_share_a_folder(cli, folder):
    with runs.open_journal(folder):
        refused = cli("sweep", folder / "sweep.yaml", "--out", folder)
    assert refused.status == 2 and "in use" in refused.err


def test_the_intervals_are_scipys():
    values = [4.2, 4.5, 4.3, 4.9]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values)[1:] == pytest.approx(expected)
    for successes in (0, 3, 10):
        expected = stats.binomtest(successes, 10).proportion_ci(method="wilson")
        assert share_interval(successes, 10)[1:] == pytest.approx(expected)


def tune(cli, folder, *options):
    return cli(
        *("tune", "--track", folder / "ring.yaml", "--out", folder / "out", "--workers", 1),
        *("--set", "mpcc.horizon=15", "--set", "simulator.start.speed=1", "--json"),
        *("--set", "mpcc.limits.vx_max=1", "--cars", 1, "--unseen", 2, *options),
    )


@pytest.mark.slow
def test_tune_beats_its_start_resumes_and_writes_what_it_drove(cli, folder):
    vary = "--vary", "mpcc.limits.vx_max=1:1.6"
    first = tune(cli, folder, *vary, "--trials", 3).json
    result = tune(cli, folder, *vary, "--trials", 4).json
    assert result["driven"] <= result["runs"] - first["trials"]
    assert result["lap_time"] < 0.9 * result["start_lap_time"]
    (check,) = result["checks"]
    assert check["seeds"] == [1, 2] and check["clean"] == 2
    assert len(rows(folder / "out/trials.csv")) == 4
    stated = ["mpcc.horizon=15", "simulator.start.speed=1"]
    stated += [f"{name}={value}" for name, value in result["settings"].items()]
    assert load_config(file=result["file"]) == load_config(
        track=folder / "ring.yaml", overrides=stated
    )


@pytest.mark.slow
def test_tune_writes_no_file_if_nothing_is_safe(cli, folder):
    failed = tune(cli, folder, "--plant", folder / "=icy $1_.yaml", "--trials", 2)
    assert failed.status == 1 and "crashed" in failed.err
    assert not (folder / "out/tuned.yaml").exists()


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ("mpcc.weights.progres=1:2", "nearest"),
        ("mpcc.weights.progress=3", "LOW:HIGH"),
        ("mpcc.weights.progress=3:1", "must rise"),
        ("mpcc.horizon=1:20", "at least 5"),
        ("mpcc.lpv.guard=0:1", "not a number"),
    ],
)
def test_a_bad_range_is_refused(cli, folder, vary, cause):
    refused = tune(cli, folder, "--vary", vary)
    assert refused.status == 2 and cause in refused.err and not (folder / "out").exists()

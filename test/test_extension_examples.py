"""The examples of a term and a vehicle model, in lock step, in the graph and in a replay."""

import json
import re
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from closed_loop import assert_clean

import sqp_lpv_mpc_ros as racing
from sqp_lpv_mpc_ros.cli.main import main
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
TERM, MODEL = f"{EXAMPLES}/keep_right.py:KeepRight", f"{EXAMPLES}/downforce.py:Downforce"

pytestmark = pytest.mark.slow


def median_lateral(data):
    track = racing.load_track("demo")
    moving = np.column_stack([data["x"], data["y"], data["progress"]])[data["vx"] > 1.0]
    return np.median([track.project(x, y, near=near).lateral for x, y, near in moving])


def test_the_term_keeps_the_car_in_its_lane():
    run = racing.simulate("lpv", terms=[TERM], laps=1)
    assert_clean(run)
    assert median_lateral(racing.run_arrays(run)) == pytest.approx(-0.06, abs=0.02)


def test_the_model_has_the_grip_of_its_equation_and_races():
    load, start, held = 1 + 0.05 * 3.0**2 / (0.181 * 9.81), np.array([0, 0, 0, 3.0, 0, 0]), (0, 0.2)
    plain = racing.Car(Df=0.65 * load, Dr=load)
    ours, same = (
        MotionModel(car).advance(start, 1e-3, held, held) for car in (racing.load_car(MODEL), plain)
    )
    np.testing.assert_allclose(ours, same, rtol=1e-3)
    assert_clean(racing.simulate(car=MODEL, laps=1))


def test_both_race_in_the_graph_and_replay_only_when_the_user_names_them(
    ros_domain, tmp_path, capsys
):
    from graph_harness import FORGIVING

    bag, own = str(tmp_path / "bag"), [f"--set=mpcc.terms={TERM}", f"--set=mpcc.car={MODEL}"]
    settings = [f"--set={item}" for item in (*FORGIVING, "mpcc.term.keep_right.offset=-0.05")]
    command = [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--json", "--laps=1"]
    done = subprocess.run([*command, f"--record={bag}", *own, *settings], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert len(json.loads(done.stdout)["lap_times"]) == 1
    assert median_lateral(racing.run_arrays(bag)) == pytest.approx(0.05, abs=0.025)

    for named, missing in ((own[1], "mpcc.terms yourself"), (own[0], "car file yourself")):
        assert main(["replay", bag, named]) == 2
        assert missing in capsys.readouterr().err
    assert main(["replay", bag, "--json", *own]) == 0
    assert json.loads(capsys.readouterr().out)["max_command_difference"] < 1e-9


def test_the_guides_term_slows_the_car_where_it_says(monkeypatch):
    page = (EXAMPLES.parent / "docs/extending.md").read_text().partition("## A vehicle model")[0]
    notebook = types.ModuleType("notebook")
    monkeypatch.setitem(sys.modules, "notebook", notebook)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), vars(notebook))
    data = racing.run_arrays(racing.simulate(terms=[notebook.PitLane], laps=1, ideal=True))
    assert data["vx"][abs(data["progress"] - 1.75) < 0.6].max() < 1.05
    assert data["vx"].max() > 2.0

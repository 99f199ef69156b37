"""What the top package exports, used as in a notebook."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from closed_loop import race
from recorded_run import drive, write_bag

import sqp_lpv_mpc_ros as racing

DOCS = Path(__file__).resolve().parents[1] / "docs"


@pytest.mark.slow
def test_importing_needs_no_numerics_and_using_it_no_ros():
    code = (
        "import sys, sqp_lpv_mpc_ros as racing\n"
        "assert not {'casadi', 'scipy', 'numpy'} & set(sys.modules)\n"
        "from sqp_lpv_mpc_ros import *\n"
        "assert 'casadi' in sys.modules and 'rclpy' not in sys.modules\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=DOCS.parent)


def test_every_exported_name_is_documented():
    page = (DOCS / "python.md").read_text()
    assert [name for name in racing.__all__ if f"`{name}" not in page] == []


@pytest.mark.slow
def test_objects_and_settings_race_as_names_and_overrides_do():
    damping = np.array([0, 0, 1, 1, 1, 0.2, 1, 10, 0])
    run = racing.simulate(
        "lpv",
        track=racing.load_track("demo"),
        car=racing.load_car("chronos").updated({"m": np.float64(0.181)}),
        settings={"mpcc": {"weights.damping": damping, "lpv.guard": False}},
        laps=1,
    )
    same = "mpcc.weights.damping=0,0,1,1,1,0.2,1,10,0", "mpcc.lpv.guard=false"
    assert run.lap_times == pytest.approx(race("lpv", *same, laps=1).lap_times, abs=1e-6)
    arrays = racing.run_arrays(run)
    assert {len(values) for values in arrays.values()} == {len(run.ticks)}
    assert np.gradient(arrays["yaw"], arrays["t"]) == pytest.approx(arrays["yaw_rate"], abs=0.5)


def test_a_bag_gives_the_arrays_of_its_ticks(tmp_path):
    entries, simulation = drive(40)
    arrays = racing.run_arrays(write_bag(tmp_path / "bag", entries))
    assert arrays["t"] == pytest.approx(np.arange(40) / 30, abs=1e-5)
    assert arrays["vx"][-1] == pytest.approx(simulation.plant.motion[3], abs=0.15)
    assert arrays["qp_status"][-1] == "solved"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: racing.simulate(laps=0), "laps"),
        (lambda: racing.simulate(settings={"horizon": 20}), "nearest is 'mpcc.horizon'"),
        (lambda: racing.simulate(terms=[dict]), "subclass of Term"),
        (lambda: racing.make_controller("mpc"), "one of sqp, lpv"),
        (lambda: racing.run_arrays("no_such_bag"), "no_such_bag"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(racing.InputError, match=cause):
        call()


@pytest.mark.slow
def test_the_guides_code_runs_from_top_to_bottom():
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.S)), names
    )
    assert names["run"].wall_contacts == 0 and names["data"]["vx"].max() > 2.0
    assert names["motion"][3] > 1.5 and not names["command"].refusal

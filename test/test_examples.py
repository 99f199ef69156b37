"""Each example runs as a user would start it, and shows what it claims."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def check_pendulum(sqp_angle, sqp_iterations, lpv_angle, lpv_iterations):
    assert abs(sqp_angle) < 0.01 and abs(lpv_angle) < 0.01
    assert 1 < sqp_iterations < 10 and 1 < lpv_iterations < 10


def check_own_model(nearest, left):
    assert nearest == pytest.approx(0.5, abs=0.005)  # it grazes the disc, so the constraint acts
    assert left < 0.1


def check_robust_tube(nominal, wall, robust, _):
    assert nominal > wall + 0.1
    assert wall - 0.05 < robust <= wall


def check_race_and_plot(lap_time):
    assert 4.5 < lap_time < 5.5
    assert Path("lap.png").stat().st_size > 10_000
    assert len((ROOT / "examples/race_and_plot.py").read_text().splitlines()) <= 15


PLUG_INS = ("keep_right", "downforce")  # raced in test_extension_examples.py
SCRIPTS = sorted(path for path in ROOT.glob("examples/*.py") if path.stem not in PLUG_INS)


@pytest.mark.slow
@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_example(path, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    numbers = re.findall(r"-?\d+\.\d+", capsys.readouterr().out)
    globals()[f"check_{path.stem}"](*map(float, numbers))


@pytest.mark.slow
def test_the_guides_code_runs_from_top_to_bottom():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/method.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["result"].status is names["mpc"].Status.SOLVED

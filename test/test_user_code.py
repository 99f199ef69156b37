"""A user's code, loaded from where users keep it."""

import json
import sys

import pytest

from sqp_lpv_mpc_ros import user_code
from sqp_lpv_mpc_ros.cli.main import main
from sqp_lpv_mpc_ros.errors import InputError

MODEL = """
import numpy as np
print("loading")

class Drag:
    def value_and_jacobian(self, y):
        print("called")
        return {values}, np.zeros((3, *y.shape))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])


def test_a_file_imports_its_neighbour_even_inside_a_function(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/drag_constants.py").write_text("DRAG = 0.25")
    (tmp_path / "lab/drag.py").write_text(
        "def f():\n from drag_constants import DRAG\n return DRAG"
    )
    assert user_code.load("lab/drag.py:f")() == 0.25


def test_a_module_in_the_working_folder_loads(tmp_path):
    (tmp_path / "drag_here.py").write_text("class Drag:\n def __init__(self, k): self.k = k")
    assert user_code.load_instance("drag_here:Drag", 3).k == 3


def test_a_file_runs_again_only_once_it_has_changed(tmp_path):
    (tmp_path / "a.py").write_text("class A: x = 1")
    first = user_code.load("a.py:A")
    assert user_code.load(user_code.name_of(first)) is first
    (tmp_path / "a.py").write_text("class A: x = 2")
    assert user_code.load("a.py:A").x == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    (tmp_path / "my model.py").write_bytes("# µ\r\nx = 1\r\n".encode(encoding))
    assert user_code.load("my model.py:x") == 1


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [
        ("", "a.py", "`module:name` or `file.py:name`"),
        ("", "b.py:A", "No such file"),
        ("", "a.py:A", "no attribute 'A'"),
        ("def (", "a.py:A", "SyntaxError.*line 1"),
        ("raise SystemExit(3)", "a.py:A", "SystemExit"),
        ("A = 1", "a.py:A", "must be a subclass of dict"),
    ],
)
def test_bad_code_is_refused_with_the_cause_every_time(tmp_path, source, name, cause):
    (tmp_path / "a.py").write_text(source)
    for _ in range(2):
        with pytest.raises(InputError, match=cause):
            user_code.load_class(name, dict)


def simulate_with(values, tmp_path):
    (tmp_path / "drag.py").write_text(MODEL.format(values=values))
    options = "--laps 1 --ideal --json --algorithm gp_sqp --set mpcc.gp.model=drag.py:Drag"
    return main(["simulate", *options.split()])


@pytest.mark.slow
def test_what_a_model_prints_does_not_spoil_the_json(tmp_path, capsys):
    assert simulate_with("np.zeros((len(y), 3))", tmp_path) == 0
    out, err = capsys.readouterr()
    assert len(json.loads(out)["lap_times"]) == 1
    assert "loading" in err and "called" in err


def test_a_model_with_dropout_is_named_at_the_start(tmp_path, capsys):
    assert simulate_with("1e-3 * y[:, 3:6] * (np.random.rand(len(y), 3) < 0.5)", tmp_path) == 2
    assert "dropout" in json.loads(capsys.readouterr().out)["error"]

"""The launch files, as far as they can run without the `launch` package, which PyPI lacks."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from recorded_run import FORMAT_1

from sqp_lpv_mpc_ros.errors import InputError, SetupError
from sqp_lpv_mpc_ros.nodes.launch.arguments import REPLAY_ARGUMENTS, argument_values, race_arguments
from sqp_lpv_mpc_ros.nodes.launch.claims import claim
from sqp_lpv_mpc_ros.nodes.launch.planned import run_planner

ROOT = Path(__file__).parents[2]
PLANNER = [sys.executable, "-m", "sqp_lpv_mpc_ros.nodes.launch.planner"]
SIM = race_arguments(str(ROOT / "config" / "sim.yaml"), hardware=False)
LOAD = """
import runpy, sys
from unittest.mock import MagicMock

sys.path.insert(0, sys.argv[1])
for name in sys.argv[2].split():
    sys.modules[name] = MagicMock()
sys.modules["launch_ros.actions"].Node = object
for file in sys.argv[3:]:
    runpy.run_path(file)["generate_launch_description"]()
calls = sys.modules["launch.actions"].DeclareLaunchArgument.call_args_list
print(*(call.args[0] for call in calls))
"""


def test_the_launch_files_load_on_a_python_without_any_library():
    sources = "".join(path.read_text() for path in ROOT.glob("sqp_lpv_mpc_ros/nodes/launch/*.py"))
    absent = " ".join(re.findall(r"^from (launch[\w.]*) import", sources, re.MULTILINE))
    command = [sys.executable, "-I", "-S", "-c", LOAD, ROOT, absent, *ROOT.glob("launch/*.py")]
    declared = subprocess.check_output(command, text=True).split()
    assert declared.count("namespace") == 3 and {"plant", "bag"} <= set(declared)


@pytest.mark.parametrize(
    ("given", "pushed", "namespace"),
    [
        ({}, "", "/car"),
        ({"namespace": "red"}, "", "/red"),
        ({}, "/red", "/red/car"),
        ({"namespace": "red"}, "/lab", "/lab/red"),
        ({"namespace": "/car"}, "/lab", "/car"),
    ],
)
def test_a_car_goes_below_the_namespace_that_a_parent_has_pushed(given, pushed, namespace):
    assert argument_values(SIM, given, pushed)["namespace"] == namespace


def test_a_replay_stays_in_its_own_namespace():
    assert argument_values(REPLAY_ARGUMENTS, {"bag": "run"}, "/lab")["namespace"] == "/replay"


@pytest.mark.slow
def test_the_planner_refuses_bad_input_in_one_line():
    with pytest.raises(InputError, match=r"^[^\n]*one of sqp, lpv[^\n]*'pid'$"):
        run_planner(PLANNER, "sim", argument_values(SIM, {"algorithm": "pid"}))


def test_a_python_without_our_libraries_is_named_with_the_remedy(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with pytest.raises(InputError, match=r"lacks a library .*No module named .*requirements\.txt"):
        run_planner([sys.executable, "-S", *PLANNER[1:]], "sim", argument_values(SIM, {}))


def test_a_planner_that_crashes_gives_its_last_line():
    with pytest.raises(SetupError, match=r"has failed: ZeroDivisionError: division by zero$"):
        run_planner([sys.executable, "-S", "-c", "1 / 0"], "sim", {})


@pytest.mark.slow
def test_the_planner_sees_a_controller_that_another_computer_has_started(graph):
    import rclpy

    other = rclpy.create_node("mpcc", namespace="/car", context=graph.node.context)
    with pytest.raises(InputError, match="/car already has mpcc;"):
        run_planner(PLANNER, "sim", argument_values(SIM, {}))
    values = argument_values(REPLAY_ARGUMENTS, {"bag": str(FORMAT_1), "algorithm": "lpv"})
    nodes = dict(run_planner(PLANNER, "replay", values))
    other.destroy_node()
    parameters = json.loads(nodes["mpcc"])["/**"]["ros__parameters"]
    assert (parameters["algorithm"], parameters["use_sim_time"]) == ("lpv", True)
    assert Path(parameters["track"]).is_file()


def test_a_launcher_holds_its_nodes_and_its_bag_from_the_start(tmp_path):
    red, blue = f"/red{os.getpid()}", f"/blue{os.getpid()}"
    with claim(red, ["mpcc", "viewer"], 1, str(tmp_path / "bag")):
        with pytest.raises(InputError, match="already has mpcc;"):
            claim(red, ["estimator", "mpcc", "viewer"], 1)
        with pytest.raises(InputError, match="another graph records there"):
            claim(blue, ["mpcc"], 1, f"{tmp_path}/./bag/")
        for free in ((red, ["estimator", "viewer"], 1), (red, ["mpcc"], 2), (blue, ["mpcc"], 1)):
            claim(*free).close()
    claim(red, ["mpcc"], 1, str(tmp_path / "bag")).close()


@pytest.mark.parametrize("installed_by_pip", [False, True])
def test_a_script_runs_on_its_own_python_whichever_is_on_the_path(tmp_path, installed_by_pip):
    def python(path, name):
        path.parent.mkdir(parents=True)
        path.write_text(f'#!/bin/sh\necho {name} "$2"')
        path.chmod(0o755)

    built = tmp_path / "my venv" / "python"
    python(built, "built")
    python(tmp_path / "system" / "python3", "system")
    if installed_by_pip:
        python(tmp_path / "bin" / "python3", "beside")
    (script := tmp_path / "lib" / "package" / "mpcc").parent.mkdir(parents=True)
    text = (ROOT / "resource" / "script.py.in").read_text().replace("@module@", "nodes.mpcc")
    script.write_text(text.replace("@up@", "../..").replace("@Python3_EXECUTABLE@", str(built)))
    compile(script.read_text(), "mpcc", "exec")
    path = {"PATH": f"{tmp_path / 'system'}:{os.environ['PATH']}"}
    output = subprocess.check_output(["sh", script, "two words"], env=path, text=True)
    assert output == f"{'beside' if installed_by_pip else 'built'} two words\n"


def test_a_node_warns_of_another_nodes_setting_in_its_own_section(graph, tmp_path):
    (file := tmp_path / "lab.yaml").write_text(
        "/**/estimator: {ros__parameters: {max_torque: 0.3}}"
    )
    graph.start(nodes=["estimator"], ros_arguments=["--params-file", str(file)])
    warning = "lab.yaml: estimator ignores max_torque, which is a setting of car_interface"
    graph.wait_until(lambda: warning in graph.log("estimator"), "the warning", timeout=30)

"""Values in a node's own `--params-file` that ROS lets pass without a word."""

import pytest

from sqp_lpv_mpc_ros.config import Config
from sqp_lpv_mpc_ros.files.ignored_parameters import ignored_parameters

KNOWN = Config.declarations()


@pytest.mark.parametrize(
    ("section", "name", "received", "warning"),
    [
        ("/**/mpcc", "max_torque", True, "ignores max_torque, which is a setting of car_interface"),
        ("mpcc", "horizon", False, "not for this namespace; call it /**/mpcc"),
        ("/**/mpc", "horizon", False, "the section 'mpc' is ignored"),
        ("/**/mpcc", "horizon", True, None),
        ("/**", "max_torque", True, None),
        ("/**/car_interface", "max_torque", False, None),
        ("/**/planner", "horizon", False, None),
    ],
)
def test_only_a_value_that_was_meant_for_this_node_is_named(
    tmp_path, section, name, received, warning
):
    file = tmp_path / "lab.yaml"
    file.write_text(f"{section}: {{ros__parameters: {{{name}: 1}}}}")
    arguments = ["--ros-args", "--params-file", str(file)]
    found = list(ignored_parameters(arguments, "mpcc", [name] * received, KNOWN))
    assert [str(file) in text and warning in text for text in found] == [True] * bool(warning)


def test_another_nodes_setting_on_the_command_line_is_named():
    arguments = ["-p", "max_steer:=0.1", "-p", "car_interface:max_torque:=0.1", "-p", "seed:=1"]
    assert list(ignored_parameters(arguments, "mpcc", ["max_steer", "seed"], KNOWN)) == [
        "-p: mpcc ignores max_steer, which is a setting of car_interface"
    ]

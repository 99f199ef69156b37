"""What a new user meets first: the build's checks, the manifest and the reference page."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sqp_lpv_mpc_ros import __version__
from sqp_lpv_mpc_ros.nodes.launch.graph import NODES

ROOT = Path(__file__).parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
ROS_PACKAGE = re.compile(r"\w+_(msgs|srvs|interfaces)|rclpy|launch|launch_ros|ament_\w+|rosidl_\w+")


@pytest.mark.parametrize(("tool", "package"), [("cmake", "cmake"), ("c++", "build-essential")])
def test_a_missing_tool_gets_a_message_saying_what_to_install(ros, tmp_path, tool, package):
    for name in {"sh", "uname", "cc", "c++", "cmake"} - {tool}:
        (tmp_path / name).symlink_to(shutil.which(name))
    command = [shutil.which("make"), "-s", "-C", ROOT, "tools", f"PYTHON={sys.executable}"]
    make = subprocess.run(command, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert make.returncode != 0
    assert f"sudo apt install {package}{os.linesep}" in make.stderr


def imported_packages():
    for path in (ROOT / "sqp_lpv_mpc_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.slow
def test_the_manifest_lists_every_ros_package_that_is_imported():
    listed = {item.text for item in MANIFEST if item.tag in ("depend", "exec_depend")}
    imported = set(filter(ROS_PACKAGE.fullmatch, imported_packages()))
    assert "rclpy" in imported and imported <= listed


def test_the_manifest_has_the_packages_version():
    assert MANIFEST.findtext("version") == __version__


def test_every_node_is_an_executable():
    (installed,) = re.findall(r"foreach\(node (.*)\)", (ROOT / "CMakeLists.txt").read_text())
    assert sorted(installed.split()) == sorted(NODES)


def test_the_reference_page_is_up_to_date(ros):
    reference = runpy.run_path(str(ROOT / "scripts" / "reference.py"))
    page = reference["PAGE"].read_text(encoding="utf-8")
    assert page == "\n".join(reference["sections"]()), "run `make reference`"

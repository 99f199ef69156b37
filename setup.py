"""Builds the messages for pip, with the CMake project that colcon uses. See pyproject.toml."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

PACKAGE = "sqp_lpv_mpc_ros"
SOURCE = Path(__file__).resolve().parent
AMENT = importlib.util.find_spec("ament_package")  # absent where ROS has no wheels


def check_tools():
    missing = []
    if not shutil.which("cmake"):
        missing.append("cmake")
    if not all(map(shutil.which, ("make", os.environ.get("CXX", "c++").split()[0]))):
        missing.append("build-essential")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        missing.append("python3-dev")
    if missing:
        sys.exit(f"error: building the ROS messages needs: sudo apt install {' '.join(missing)}")


def run_cmake(stage):
    """Build the project and install it into `stage`."""
    prefix = str(Path(AMENT.origin).parents[4])  # PREFIX/lib/pythonX.Y/site-packages/NAME/FILE
    environment = {**os.environ, "AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
    options = [
        f"-DCMAKE_INSTALL_PREFIX={stage}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        "-DPYTHON_INSTALL_DIR=python",
        "-DBUILD_TESTING=OFF",
    ]
    # A fresh folder, since CMake's cache would remember pip's last temporary environment.
    with tempfile.TemporaryDirectory() as build:
        for arguments in (
            ["-S", str(SOURCE), "-B", build, *options],
            ["--build", build, "--parallel", str(os.cpu_count() or 1)],
            ["--install", build],
        ):
            subprocess.run(["cmake", *arguments], env=environment, check=True)


def files_in(folder, *patterns):
    found = (path for pattern in patterns for path in folder.glob(pattern))
    return [path for path in found if path.is_file() and path.suffix != ".pyc"]


class BuildMessages(build_ext):
    """Packs the generated Python, the type support, the executables and `share`."""

    def run(self):
        check_tools()
        stage = Path(self.build_temp, "stage").resolve()
        shutil.rmtree(stage, ignore_errors=True)
        run_cmake(stage)
        self.distribution.data_files = []
        self.add_data(stage, files_in(stage, "lib/*.so", f"lib/{PACKAGE}/*", "share/**/*"))
        python = stage / "python"
        generated = files_in(python / PACKAGE, "msg/*.py", "*.so")
        if self.editable_mode:
            # The checkout finds the generated part in site-packages, by `extend_path`.
            link = python / f"{PACKAGE}_checkout.pth"
            link.write_text(f"{SOURCE}\n")
            site = os.path.relpath(sysconfig.get_path("platlib"), sysconfig.get_path("data"))
            self.add_data(python, [*generated, link], site)
            self.run_command("install_data")  # an editable build leaves this step out
            return
        for path in generated:
            target = Path(self.build_lib, path.relative_to(python))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)

    def add_data(self, root, paths, under=""):
        for path in paths:
            folder = Path(under, path.parent.relative_to(root))
            self.distribution.data_files.append((str(folder), [str(path)]))

    def get_outputs(self):
        return []

    def get_output_mapping(self):
        return {}


class BuildPython(build_py):
    """Adds the message definitions, which reading a bag needs even where there is no ROS."""

    def run(self):
        super().run()
        definitions = Path(self.build_lib, PACKAGE, "data", "msg")
        shutil.copytree(SOURCE / "msg", definitions, dirs_exist_ok=True)


if AMENT is None:
    setup(cmdclass={"build_py": BuildPython})
else:
    setup(
        ext_modules=[Extension(f"{PACKAGE}.msg", sources=[])],
        cmdclass={"build_ext": BuildMessages, "build_py": BuildPython},
        data_files=[(f"share/{PACKAGE}", ["package.xml"])],
    )

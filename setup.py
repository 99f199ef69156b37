"""Builds the messages for pip, with the CMake project that colcon uses. See pyproject.toml."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

PACKAGE = "sqp_lpv_mpc_ros"
SOURCE = Path(__file__).resolve().parent
AMENT = importlib.util.find_spec("ament_package")  # absent where ROS has no wheels
# Message packages that have no wheel, each with the package that its fields come from.
WITHOUT_WHEELS = {"tf2_msgs": "geometry_msgs", "ackermann_msgs": "std_msgs"}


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


def write_project(name, folder):
    """Make a CMake project in `folder` of one of the packages `WITHOUT_WHEELS`."""
    interfaces = SOURCE / "resource" / "interfaces"
    shutil.copytree(interfaces / name, folder)
    for template in interfaces.glob("*.in"):
        text = template.read_text().replace("@name@", name)
        (folder / template.stem).write_text(text.replace("@dependency@", WITHOUT_WHEELS[name]))
    return folder


def build_projects(stage):
    """Build side by side, since most of each build is generators that use one core."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        others = [write_project(name, Path(folder, name)) for name in WITHOUT_WHEELS]
        for build in [pool.submit(run_cmake, source, stage) for source in (SOURCE, *others)]:
            build.result()


def run_cmake(source, stage):
    """Build the project in `source` and install it into `stage`."""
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
            ["-S", str(source), "-B", build, *options],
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
        build_projects(stage)
        self.distribution.data_files = []
        self.add_data(stage, files_in(stage, "lib/*.so", f"lib/{PACKAGE}/*", "share/**/*"))
        python = stage / "python"
        generated = files_in(python / PACKAGE, "msg/*.py", "*.so")
        for name in WITHOUT_WHEELS:
            generated += files_in(python / name, "**/*.py", "*.so")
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

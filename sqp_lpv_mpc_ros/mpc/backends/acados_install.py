"""Finds acados and l4acados, bridges their versions, and caches the code that they generate."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import importlib.util
import io
import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ...arrays import Array
from ...errors import SetupError
from ..compiler import cache_directory

_GET_ACADOS = (
    "build it and install its Python interface (https://docs.acados.org/installation), "
    "or take the wheel as docs/backends.md shows"
)
_GET_L4ACADOS = (
    "with acados 0.5.1 or later in place, run: "
    "pip install git+https://github.com/IntelligentControlSystems/l4acados"
)
_C_LIBRARY = ctypes.CDLL(None)
Built = TypeVar("Built")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide what these libraries print and warn of; commands keep standard output for results."""
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@contextlib.contextmanager
def c_output_diverted(target: int = 2) -> Iterator[None]:
    """Send what C code and child processes print to `target`, by default standard error."""
    output = os.dup(1)
    os.dup2(target, 1)
    try:
        yield
    finally:
        _C_LIBRARY.fflush(None)
        os.dup2(output, 1)
        os.close(output)


@functools.cache
def import_acados() -> ModuleType:
    """`acados_template` with its libraries loaded, or a `SetupError` that says how to get it."""
    template = _import("acados_template", "acados", _GET_ACADOS)
    package = Path(str(template.__file__)).parent
    if (package.parent / "install" / "lib").is_dir():  # the layout of the wheel on PyPI
        os.environ["ACADOS_SOURCE_DIR"] = str(package.parent / "install")
        os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(package)
    with quietly():
        root = Path(template.get_acados_path())
        renderer = Path(template.utils.get_tera_exec_path())
    _load_libraries(root / "lib")
    # Without it, acados would wait for an answer on standard input.
    if not os.access(renderer, os.X_OK):
        raise SetupError(
            f"acados' template renderer {renderer} is missing; name it in TERA_PATH, or get it: "
            "python -c 'import acados_template; acados_template.get_tera()'"
        )
    return template


@functools.cache
def import_l4acados() -> ModuleType:
    """`l4acados`, or a `SetupError` that says how to get it."""
    if importlib.util.find_spec("l4acados") is None:
        raise SetupError(f"l4acados is not installed; {_GET_L4ACADOS}")
    if not hasattr(import_acados().AcadosOcp, "make_consistent"):
        raise SetupError(f"this acados is too old for l4acados; {_GET_L4ACADOS}")
    return _import("l4acados", "l4acados", _GET_L4ACADOS)


def _import(module: str, product: str, remedy: str) -> ModuleType:
    try:
        with quietly():
            return importlib.import_module(module)
    except (ImportError, SyntaxError) as error:
        if isinstance(error, SyntaxError):  # acados 0.5 declares this package as its encoding
            raise SetupError(f"{product}: {error.msg}; pip install future-fstrings") from error
        if error.name == module:
            raise SetupError(f"{product} is not installed; {remedy}") from error
        raise SetupError(f"{product} cannot be imported ({error}); {remedy}") from error


def _load_libraries(folder: Path) -> None:
    """Load acados' libraries by path, so that `LD_LIBRARY_PATH` is not needed."""
    libraries = [path for kind in ("so", "dylib") for path in folder.glob(f"lib*.{kind}")]
    if not any(path.stem == "libacados" for path in libraries):
        raise SetupError(f"{folder} holds no libacados; set ACADOS_SOURCE_DIR to a built acados")
    # BLASFEO first and acados last, since each needs those before it.
    libraries.sort(key=lambda path: (path.stem == "libacados", path.stem != "libblasfeo"))
    for path in libraries:
        try:
            ctypes.CDLL(str(path))
        except OSError as error:
            if path.stem == "libacados":
                raise SetupError(f"cannot load acados: {error}") from error


def build_cached(identity: object, make: Callable[[str, Path, bool], Built]) -> Built:
    """Call `make(name, folder, build)`, where `build` is false if the folder is complete.

    `identity` holds all that the generated code depends on. It gives the name and the folder, so
    different solvers never share a library. Processes take turns at a folder.
    """
    template = import_acados()
    with quietly():
        installed = [*Path(template.get_acados_path(), "lib").glob("libacados.*")]
    installed += Path(str(template.__file__)).parent.glob("*.py")
    stamps = [(str(path), path.stat().st_mtime_ns) for path in sorted(installed)]
    text = repr((identity, stamps, ca.CasadiMeta.version(), str(cache_directory())))
    name = f"acados_{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    folder = cache_directory() / name
    if "'" in str(folder):  # acados puts the path between such quotes in a shell command
        raise SetupError(f"acados cannot build in {folder}; name another in SQP_LPV_MPC_CACHE")
    with _locked(folder.with_suffix(".log")) as log, quietly(), c_output_diverted(log):
        complete = folder / "complete"
        if complete.exists():
            with contextlib.suppress(OSError, ValueError, ImportError):  # damaged: build again
                return make(name, folder, False)
        built = _build(name, folder, make)
        complete.touch()
        return built


def _build(name: str, folder: Path, make: Callable[[str, Path, bool], Built]) -> Built:
    for tool in ("make", (os.environ.get("CC") or "cc").split()[0]):
        if shutil.which(tool) is None:
            raise SetupError(f"acados needs {tool} (Debian, Ubuntu: apt install build-essential)")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    working_directory = os.open(".", os.O_RDONLY)
    try:
        os.chdir(folder)  # acados writes some files to the working directory
        return make(name, folder, True)
    except Exception as error:  # acados raises plain exceptions
        raise SetupError(f"acados could not build its solver in {folder}: {error}") from error
    finally:
        os.fchdir(working_directory)
        os.close(working_directory)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[int]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.open("a")
    except OSError as error:
        raise SetupError(
            f"cannot write to the cache {path.parent}: {error.strerror}; "
            "name another folder in SQP_LPV_MPC_CACHE"
        ) from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock.fileno()


def ocp_solver(ocp: Any, name: str, folder: Path, build: bool) -> Any:
    """An `AcadosOcpSolver` for `ocp`, with the arguments that `build_cached` supplies."""
    ocp.model.name = name
    place = _export_to(folder, ocp, "ocp.json")
    return import_acados().AcadosOcpSolver(ocp, generate=build, build=build, verbose=False, **place)


def l4acados_controller(ocp: Any, name: str, folder: Path, build: bool, **options: Any) -> Any:
    """l4acados' `ResidualLearningMPC`, with the arguments that `build_cached` supplies.

    Its own `build` compiles on every start, gives all models of one size the same name, and with
    Cython passes a `json_file` that acados 0.6 no longer takes.
    """
    template = import_acados()

    def build_in_cache(controller: Any, use_cython: bool, **_: Any) -> None:
        controller.use_cython, controller.ocp.model.name = use_cython, name
        for kind, solver in (("ocp", template.AcadosOcpSolver), ("sim", template.AcadosSimSolver)):
            if (statement := getattr(controller, kind)) is None:
                continue
            place = _export_to(folder, statement, f"{kind}.json")
            if not use_cython:
                made = solver(statement, generate=build, build=build, verbose=False, **place)
            elif not place:
                made = solver.create_cython_solver(statement, generate=build, build=build)
            else:
                if build:
                    solver.generate(statement, **place)
                    solver.build(str(folder), with_cython=True)
                made = solver.create_cython_solver(place["json_file"])
            setattr(controller, f"{kind}_solver", made)

    ocp.model.name = name
    base = import_l4acados().controllers.ResidualLearningMPC
    return type("CachedMpc", (base,), {"build": build_in_cache})(ocp, **options)


def _export_to(folder: Path, statement: Any, json_name: str) -> dict[str, str]:
    """Send an OCP's or integrator's code to `folder`. Gives what older solvers must be told too."""
    if hasattr(statement, "code_gen_options"):
        statement.code_gen_options.code_export_directory = str(folder)
        statement.code_gen_options.json_file = json_name
        return {}
    statement.code_export_directory = str(folder)
    return {"json_file": str(folder / json_name)}


def set_stages(solver: Any, field: str, values: Array) -> None:
    """Give `solver` a row for each stage: in one call, where its interface has that."""
    if hasattr(solver, "set_flat"):
        solver.set_flat(field, values.ravel())
        return
    for stage, row in enumerate(values):
        solver.set(stage, field, row)


def get_stages(solver: Any, field: str, count: int) -> Array:
    """The `field` of all `count` stages, end to end."""
    if hasattr(solver, "get_flat"):
        return np.asarray(solver.get_flat(field))
    return np.concatenate([solver.get(stage, field) for stage in range(count)])


def set_horizon(ocp: Any, horizon: int, duration: float) -> None:
    """Give `ocp` this many equal stages."""
    if hasattr(ocp.solver_options, "N_horizon"):
        ocp.solver_options.N_horizon = horizon
    else:
        ocp.dims.N = horizon
    ocp.solver_options.tf = float(duration)

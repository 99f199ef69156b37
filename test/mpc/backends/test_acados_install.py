"""Finding acados, and the cache of what it generates."""

import os
import subprocess
import sys

import pytest
from peer_libraries import each_backend, needs_acados

from sqp_lpv_mpc_ros.errors import InputError, SetupError
from sqp_lpv_mpc_ros.mpc.backends import acados_install, make_backend
from sqp_lpv_mpc_ros.mpc.compiler import cache_directory

# x+ = x + u from x = 2, with the cost u^2 + 3 x+^2: u = -1.5 unless a bound is in the way.
SOLVE = """
import sys
import casadi as ca
from sqp_lpv_mpc_ros.errors import SetupError
from sqp_lpv_mpc_ros.mpc import Bounds, Cost, Problem, Solver

x, u = ca.SX.sym("x"), ca.SX.sym("u")
solvers = []

def solve(backend, **bounds):
    costs = {"cost": Cost(u, 1.0), "terminal_cost": Cost(x, 3.0)}
    problem = Problem(state=x, input=u, dynamics=x + u, horizon=1, **costs, **bounds)
    try:
        solvers.append(Solver(problem, backend=backend))
        print(round(solvers[-1].step([2.0]).inputs[0, 0], 5))
    except SetupError as error:
        print(error)
"""


@pytest.fixture
def cache(tmp_path_factory):
    """An empty cache for acados, in a path with a space. Our own compiled code is shared."""
    folder = tmp_path_factory.mktemp("a cache")
    for library in cache_directory().glob("*.so"):
        (folder / library.name).symlink_to(library)
    return folder


@pytest.fixture
def start(tmp_path, cache, request):
    def start(code, **environment):
        paths = [str(request.config.rootpath), os.environ.get("PYTHONPATH", "")]
        defaults = {"SQP_LPV_MPC_CACHE": str(cache), "PYTHONPATH": os.pathsep.join(paths)}
        return subprocess.Popen(
            [sys.executable, "-c", SOLVE + code],
            cwd=tmp_path,
            env=os.environ | defaults | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        )

    return start


def lines(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.splitlines()


@pytest.mark.slow
@each_backend
def test_code_is_built_once_in_the_cache_and_never_shared(backend, start, cache, tmp_path):
    both = (
        f"solve({backend!r}, input_bounds=Bounds(-1.0, 1.0));"
        f"solve({backend!r}, state_bounds=Bounds(1.25, 9.0))"
    )
    at_once = [start(both), start(both)]
    assert [lines(process) for process in at_once] == [["-1.0", "-0.75"]] * 2
    assert not any(tmp_path.iterdir())
    kept, damaged = cache.glob("acados_*/libacados_ocp_solver_*")
    built = kept.stat().st_mtime_ns
    damaged.write_bytes(b"")
    assert lines(start(both)) == ["-1.0", "-0.75"]
    assert kept.stat().st_mtime_ns == built


@pytest.mark.slow
@needs_acados
@pytest.mark.parametrize("order", [("hpipm", "acados"), ("acados", "hpipm")], ids="-".join)
def test_each_back_end_keeps_its_own_hpipm(order, start):
    """Labs put acados' folder on the library path, and its HPIPM has the name of CasADi's."""
    libraries = os.path.join(acados_install.import_acados().get_acados_path(), "lib")
    code = "".join(f"solve({name!r}, input_bounds=Bounds(-1.0, 1.0));" for name in order)
    process = start(code, LD_LIBRARY_PATH=libraries, SQP_LPV_MPC_CACHE=str(cache_directory()))
    assert lines(process) == ["-1.0", "-1.0"]


def test_a_missing_library_says_how_to_get_it(start):
    hidden = "sys.modules['acados_template'] = sys.modules['l4acados'] = None;"
    code = hidden + "solve('acados'); solve('l4acados'); solve('hpipm')"
    acados, l4acados, default = lines(start(code, SQP_LPV_MPC_CACHE=str(cache_directory())))
    assert "acados is not installed" in acados and "docs.acados.org/installation" in acados
    assert "l4acados is not installed" in l4acados and "pip install git+https" in l4acados
    assert default == "-1.5"


@needs_acados
def test_a_missing_renderer_is_named_and_nothing_is_asked(start):
    (message,) = lines(start("solve('acados')", TERA_PATH="/nowhere/t_renderer"))
    assert "/nowhere/t_renderer is missing" in message


@needs_acados
@pytest.mark.parametrize(
    ("folder", "compiler", "cause"),
    [("it's", "cc", "cannot build in"), ("", "no-such-cc", "needs no-such-cc"), ("", "cc", "why")],
)
def test_a_failed_build_names_its_cause_and_is_not_kept(
    folder, compiler, cause, tmp_path, monkeypatch
):
    def fail(*_):
        raise Exception("why")

    monkeypatch.setenv("SQP_LPV_MPC_CACHE", str(tmp_path / folder))
    monkeypatch.setenv("CC", compiler)
    before = os.getcwd()
    with pytest.raises(SetupError, match=cause):
        acados_install.build_cached("problem", fail)
    assert os.getcwd() == before
    assert not list(tmp_path.rglob("complete"))


def test_an_unknown_back_end_gets_a_suggestion():
    with pytest.raises(InputError, match="acados"):
        make_backend("acadso", None, 1e-6, None)

"""The compile cache."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import pytest

from sqp_lpv_mpc_ros.errors import SetupError
from sqp_lpv_mpc_ros.mpc import Cost, Problem, Solver
from sqp_lpv_mpc_ros.mpc.compiler import load_library, supported_targets

LOAD_ON_CUE = """
import pathlib, sys
from sqp_lpv_mpc_ros.mpc.compiler import load_library
print(flush=True)
input()
print(load_library(pathlib.Path(sys.argv[1]), {"answer.h": "#define ANSWER 42"}).answer())
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SQP_LPV_MPC_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


@pytest.fixture
def source(tmp_path, cache):
    path = tmp_path / "answer.c"
    path.write_text('#include "answer.h"\nint answer(void) { return ANSWER; }\n')
    return path


def answer(source, value):
    return load_library(source, {"answer.h": f"#define ANSWER {value}"}).answer()


def answers_of_processes(source, count):
    command = [sys.executable, "-c", LOAD_ON_CUE, source]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen(command, **pipes) for _ in range(count)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    return [process.communicate()[0].strip() for process in processes]


@pytest.mark.slow
def test_processes_that_start_at_once_share_one_library(source, cache):
    assert answers_of_processes(source, 3) == ["42"] * 3
    assert [path.suffix for path in cache.iterdir()] == [".so"]


def test_threads_that_start_at_once_each_get_their_own_code(source):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: answer(source, n), [1, 2, 1, 2])) == [1, 2, 1, 2]


@pytest.mark.slow
def test_a_library_cut_short_by_a_full_disk_or_power_cut_is_built_again(source, cache):
    answers_of_processes(source, 1)
    (library,) = cache.iterdir()
    whole = library.read_bytes()
    for size in (0, len(whole) // 3):
        library.write_bytes(whole[:size])
        assert answers_of_processes(source, 1) == ["42"]


def test_a_cached_library_needs_no_compiler_and_a_new_one_says_what_to_install(source, monkeypatch):
    answer(source, 1)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert answer(source, 1) == 1
    with pytest.raises(SetupError, match="build-essential"):
        answer(source, 2)


def test_a_blank_cc_means_the_default(source, monkeypatch):
    monkeypatch.setenv("CC", " ")
    assert answer(source, 1) == 1


def test_each_instruction_set_has_its_own_entry(source, cache, monkeypatch):
    for target in supported_targets():
        monkeypatch.setenv("SQP_LPV_MPC_SIMD", target)
        answer(source, 1)
    assert len(list(cache.iterdir())) == len(supported_targets())
    monkeypatch.setenv("SQP_LPV_MPC_SIMD", "mmx")
    with pytest.raises(SetupError, match=r"'mmx'.*portable"):
        answer(source, 1)


def test_a_failed_build_shows_the_compilers_message_and_leaves_nothing(source, cache):
    with pytest.raises(SetupError, match="undeclared"):
        answer(source, "unknown")
    assert not list(cache.iterdir())


def test_a_cache_that_cannot_be_written_names_the_way_out(source, cache):
    cache.write_text("a file is in the way")
    with pytest.raises(SetupError, match="SQP_LPV_MPC_CACHE"):
        answer(source, 1)


def test_problems_of_one_shape_in_one_process_keep_their_own_models():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    common = {"state": x, "input": u, "horizon": 1, "cost": Cost(u, 1.0)}
    solvers = {gain: Solver(Problem(dynamics=gain * x + u, **common)) for gain in (3.0, 5.0)}
    for gain in (3.0, 5.0, 3.0):
        assert solvers[gain].step([1.0]).states[1, 0] == pytest.approx(gain)

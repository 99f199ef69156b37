"""All our C runs clean under the address and undefined-behaviour sanitisers, with guard pages."""

import os
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from mpc import random_qps

import sqp_lpv_mpc_ros

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the sanitiser is preloaded as on Linux"),
]
HERE = Path(__file__).parent
CALL_WITH_THREE_NUMBERS = """
import ctypes, sys
numbers = ctypes.CDLL(None).malloc
numbers.restype = ctypes.c_void_p
getattr(ctypes.CDLL(sys.argv[1]), sys.argv[2])(ctypes.c_void_p(numbers(24)), 3)
"""


@pytest.fixture(scope="module")
def sanitised(tmp_path_factory):
    """Runs a Python that compiles everything afresh, with the sanitisers."""
    folder = tmp_path_factory.mktemp("sanitised")
    # The last -O wins, and the sanitisers compile several times faster at -Og.
    compiler = folder / "cc"
    compiler.write_text(
        'exec gcc "$@" -Og -g1 -fsanitize=address,undefined -fno-sanitize-recover=all '
        f"-include {shlex.quote(str(HERE / 'guard_pages.h'))}\n"
    )
    runtimes = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")  # the second lets CasADi throw exceptions
    ]
    environment = os.environ | {
        "CC": shlex.join(["sh", str(compiler)]),
        "SQP_LPV_MPC_CACHE": str(folder),
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0:alloc_dealloc_mismatch=0",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)

    faults = [HERE / "planted_faults.c", "-shared", "-fPIC", "-o", folder / "faults.so"]
    subprocess.run(["sh", compiler, *faults], check=True)
    run.folder = folder
    return run


def test_random_shapes_run_clean_and_riccati_agrees_with_piqp(sanitised, tmp_path):
    run = sanitised(HERE / "exercises.py", tmp_path / "cases")
    assert run.returncode == 0, run.stderr[:4000]
    sources = {path.stem for path in Path(sqp_lpv_mpc_ros.__file__).parent.rglob("*.c")}
    loaded = {path.name.partition("-")[0] for path in sanitised.folder.glob("*.so")}
    assert not sources - loaded, "exercises.py must run every C file"
    # CasADi cannot load PIQP beside the sanitiser, so the solutions are compared here.
    cases = pickle.loads((tmp_path / "cases").read_bytes())
    assert len(cases) >= len(random_qps.KINDS)
    for case in cases:
        random_qps.assert_piqp_agrees(*case)


@pytest.mark.parametrize(
    ("fault", "report"),
    [
        ("overrun_an_array", "heap-buffer-overflow"),
        ("overflow", "signed integer overflow"),
        ("overrun_a_block", "SEGV"),
    ],
)
def test_a_planted_fault_is_caught(sanitised, fault, report):
    run = sanitised("-S", "-c", CALL_WITH_THREE_NUMBERS, "./faults.so", fault)
    assert run.returncode != 0
    assert report in run.stderr

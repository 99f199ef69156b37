"""Check that a sweep survives a killed worker and Ctrl-C, and measure what the cluster costs.

The result must equal that of one process. With --hosts, which needs root, a part of the sweep also
runs on a worker in another network namespace, from which the sweep's files are hidden.
"""

from __future__ import annotations

import argparse
import contextlib
import csv
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil
from two_hosts import DESK, LAB, ip, network

from sqp_lpv_mpc_ros.studies.cluster import Workers
from sqp_lpv_mpc_ros.studies.runs import TIMINGS
from sqp_lpv_mpc_ros.studies.sweep_file import read_sweep

RING = "{version: 1, width: 0.6, segments: [{left: 360, radius: 0.45}]}"
CAR = "{version: 1, base: chronos, model_params: {m: 0.19}}"


def write_sweep(folder: Path, runs: int, laps: int) -> None:
    (folder / "ring.yaml").write_text(RING)
    (folder / "car.yaml").write_text(CAR)
    shared = {"mpcc.horizon": 15, "simulator.start.speed": 1.5, "mismatch": 0.2, "ideal": True}
    grid = {
        "seed": list(range(runs // 4)),
        "algorithm": ["sqp", "lpv"],
        "mpcc.weights.progress": [2.5, 4.0],
    }
    sweep = {"laps": laps, "track": "ring.yaml", "plant": "car.yaml", "set": shared, "grid": grid}
    (folder / "sweep.yaml").write_text(json.dumps(sweep))


def as_in_a_terminal() -> None:
    os.setpgrp()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it


@contextlib.contextmanager
def running(*command: object, **options: object) -> Iterator[subprocess.Popen[str]]:
    arguments = list(map(str, command))
    with subprocess.Popen(arguments, text=True, preexec_fn=as_in_a_terminal, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def sweeping(out: Path, *options: object, on: tuple[str, ...] = ()):
    command = sys.executable, "-m", "sqp_lpv_mpc_ros", "sweep", out.parent / "sweep.yaml"
    return running(*on, *command, "--out", out, "--json", *options, stdout=subprocess.PIPE)


def outcome(process: subprocess.Popen[str]) -> dict:
    return json.loads(process.communicate()[0])


def journal(out: Path) -> list[dict]:
    path = out / "journal.jsonl"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line)["result"] for line in lines]


def wait_for_runs(process: subprocess.Popen[str], out: Path, count: float) -> None:
    path = out / "journal.jsonl"
    while not path.exists() or path.read_bytes().count(b"\n") < count:
        if process.poll() is not None:
            sys.exit(f"failed: the sweep ended early: {outcome(process)}")
        time.sleep(0.1)


def results(out: Path) -> list[dict[str, str]]:
    with (out / "results.csv").open(newline="") as file:
        return [row | dict.fromkeys(TIMINGS, "") for row in csv.DictReader(file)]


def cpu(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def disturbed(out: Path, runs: int) -> dict:
    """Kill a worker, interrupt, and resume. The cost is that of the resumed part."""
    with sweeping(out, "--workers", 2) as process:
        wait_for_runs(process, out, 0.02 * runs)
        max(psutil.Process(process.pid).children(), key=cpu).kill()
        wait_for_runs(process, out, 0.06 * runs)
        os.killpg(process.pid, signal.SIGINT)
        interrupted = outcome(process)
    kept, before = len(journal(out)), resource.getrusage(resource.RUSAGE_CHILDREN)
    with sweeping(out, "--workers", 2) as process:
        resumed = outcome(process)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    total, own = sum(after[:2]) - sum(before[:2]), sum(run["cpu_s"] for run in journal(out)[kept:])
    return {
        "resumed": "error" in interrupted and 0 < kept == runs - resumed["driven"] < runs,
        "kept_runs": kept,
        "clean_runs": resumed["clean"],
        "run_ms": 1e3 * own / resumed["driven"],
        "overhead_in_cpu_time": total / own - 1,
        "overhead_in_wall_time": 2 * resumed["duration"] / own - 1,
    }


def crowded(folder: Path, count: int, each: int = 100, seconds: float = 0.5) -> dict:
    """Many workers on few cores: each gets real jobs, but sleeps where it would drive."""

    def sleep(job: object) -> None:
        time.sleep(seconds)

    write_sweep(folder, count * each, 1)
    jobs = [(job,) for job in read_sweep(folder / "sweep.yaml").jobs]
    with Workers(count).started() as workers:
        workers.map(sleep, jobs[: 10 * count])  # each imports the package
        start, used = time.monotonic(), time.process_time()
        workers.map(sleep, jobs)
        took, used = time.monotonic() - start, time.process_time() - used
    return {
        "workers": count,
        "share_of_their_time_in_runs": each * seconds / took,
        "cores_of_client_and_scheduler": used / took,
        "their_ms_per_run": 1e3 * used / len(jobs),
    }


def across_hosts(out: Path) -> dict:
    """The scheduler and the command are on one host, and the only worker is on the other."""
    desk, lab = (("ip", "netns", "exec", host.name) for host in (DESK, LAB))
    address, quiet = f"tcp://{DESK.address}:8786", {"stderr": subprocess.DEVNULL}

    def dask(role: str, host: str) -> tuple[str, ...]:
        options = f"--host={host}", "--no-dashboard", f"--dashboard-address={host}:0"
        return sys.executable, "-m", "dask", role, *options

    # `ip netns exec` gives a command its own mounts, so this hides the folder from the worker only.
    hidden = "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', out.parent
    worker = *dask("worker", LAB.address), address, "--nthreads=1"
    with network(), running(*desk, *dask("scheduler", DESK.address), "--port=8786", **quiet):
        while ":8786" not in ip(f"netns exec {DESK.name} ss -ltn"):
            time.sleep(0.2)
        with (
            running(*lab, *hidden, *worker, **quiet),
            sweeping(out, "--scheduler", address, on=desk) as process,
        ):
            driven = outcome(process)["driven"]
        counters = json.loads(ip(f"-n {LAB.name} -j -s link show cable"))[0]["stats64"]
    return {"runs_across_hosts": driven, "bytes_per_run": counters["rx"]["bytes"] / driven}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="a multiple of 4, from 100")
    parser.add_argument("--laps", type=int, default=1, help="of a ring of 2.8 m")
    parser.add_argument("--hosts", action="store_true")
    parser.add_argument("--crowd", type=int, metavar="N", help="only time N sleeping workers")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.crowd:
            print(json.dumps(crowded(folder, options.crowd), indent=1))
            return 0
        write_sweep(folder, options.runs, options.laps)
        found = disturbed(folder / "cluster", options.runs)
        print(json.dumps(found, indent=1), flush=True)
        with sweeping(folder / "serial", "--workers", 1) as process:
            outcome(process)
        serial = results(folder / "serial")
        same = results(folder / "cluster") == serial and len(serial) == options.runs
        print(f"equal to the serial result: {same}", flush=True)
        if options.hosts:
            write_sweep(folder, 20, options.laps)
            print(json.dumps(across_hosts(folder / "hosts"), indent=1))
            same &= results(folder / "hosts") == serial[:20]
    passed = same and found["resumed"]
    print("passed" if passed else "failed")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

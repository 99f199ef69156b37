"""Jobs on a real local Dask cluster: their order, their failures, and where it listens."""

import os
import signal
import socket
import sys
import time

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import InputError, InputWarning, RunError, SetupError
from sqp_lpv_mpc_ros.studies import cluster
from sqp_lpv_mpc_ros.studies.cluster import Workers
from sqp_lpv_mpc_ros.studies.dispatch import Backlog

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def workers():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(cluster._LOCAL_SETTINGS, "distributed.scheduler.allowed-failures", 1)
        # By default Dask tries for 30 s to fetch the last result of a worker that has died.
        patch.setitem(cluster._LOCAL_SETTINGS, "distributed.comm.timeouts.connect", "8s")
        with Workers(2).started() as started:
            yield started


@pytest.mark.slow
def test_results_keep_their_order_and_progress_reaches_the_end(workers):
    for own in (Workers(1), workers):
        shares = []
        assert own.reporting(shares.append).map(pow, [(2, n) for n in range(4)]) == [1, 2, 4, 8]
        assert shares == [0.25, 0.5, 0.75, 1.0]


@pytest.mark.slow
def test_every_socket_is_on_loopback(workers):
    pids = workers.map(os.getpid, [()] * 8)
    assert os.getpid() not in pids
    processes = map(psutil.Process, {os.getpid(), *pids})
    sockets = [item for process in processes for item in process.net_connections("tcp")]
    assert len(sockets) > 8
    assert {end.ip for item in sockets for end in (item.laddr, item.raddr) if end} == {"127.0.0.1"}


@pytest.mark.slow
def test_a_jobs_exception_reaches_the_caller(workers):
    with pytest.raises(ZeroDivisionError):
        workers.map(divmod, [(1, 1), (1, 0)])


@pytest.mark.slow
def test_workers_leave_ctrl_c_to_the_command(workers):
    assert workers.map(signal.getsignal, [(signal.SIGINT,)]) == [signal.SIG_IGN]


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(workers, tmp_path):
    def square_or_die_once(number, mark):
        if number == 3 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    jobs = [(number, tmp_path / "died") for number in range(8)]
    assert workers.map(square_or_die_once, jobs) == [number**2 for number in range(8)]
    assert (tmp_path / "died").exists()


@pytest.mark.slow
def test_a_job_that_kills_every_worker_is_an_error_and_not_a_hang(workers):
    with pytest.raises(RunError, match="died"):
        workers.map(os._exit, [(1,)])


@pytest.mark.slow
def test_a_job_that_kills_its_batch_takes_no_other_job_with_it(workers):
    def die_at(number):
        return os._exit(1) if number == 40 else number

    done = {}
    with pytest.raises(RunError, match="1 of the jobs died"):
        done.update(workers.completed(die_at, [(number,) for number in range(200)]))
    assert done == {number: number for number in range(200) if number != 40}


@pytest.mark.slow
def test_a_job_that_only_waited_on_a_dying_worker_is_not_blamed(monkeypatch):
    def die_at_zero(number):
        time.sleep(0.3)  # so that the other job is waiting on this worker
        return number or os._exit(1)

    monkeypatch.setitem(cluster._LOCAL_SETTINGS, "distributed.scheduler.allowed-failures", 0)
    done = {}
    with cluster._local_cluster(1) as address, pytest.raises(RunError, match="1 of the jobs died"):
        done.update(Workers(1, scheduler=address).completed(die_at_zero, [(0,), (1,)]))
    assert done == {1: 1}


@given(st.integers(1, 3000), st.integers(1, 300), st.floats(0.0, 100.0))
def test_batches_hold_each_job_once_and_shrink_towards_the_end(count, shares, seconds):
    backlog = Backlog(count)
    batches = [backlog.take(shares)]
    backlog.timed(seconds)
    while batch := backlog.take(shares):
        batches.append(batch)
    assert [index for batch in batches for index in batch] == list(range(count))
    assert len(batches[0]) == 1
    assert all(len(batch) <= max((count - batch[0]) / shares, 1) for batch in batches)


def test_short_jobs_travel_together_and_long_ones_alone():
    backlog = Backlog(1000)
    backlog.timed(0.1)
    assert len(backlog.take(6)) == 10
    backlog.timed(2.0)
    assert len(backlog.take(6)) == 1


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTING", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot reach the scheduler at {address}"):
            Workers(1, scheduler=address).map(pow, [(2, 2)])


@pytest.mark.parametrize(
    "address", ["", "desk", ":8786", "0.0.0.0:8786", "inproc://a:1", "a:70000"]
)
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        Workers(1, scheduler=address)


def test_without_dask_local_work_runs_here_and_a_cluster_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.warns(InputWarning, match="one core"):
        assert Workers(2).map(os.getpid, [(), ()]) == [os.getpid()] * 2
    with pytest.raises(SetupError, match="make setup"):
        Workers(1, scheduler="127.0.0.1:1").map(os.getpid, [()])

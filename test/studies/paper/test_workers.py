"""What becomes of a job's failure in another process."""

import os

import pytest

from sqp_lpv_mpc_ros.errors import RunError
from sqp_lpv_mpc_ros.studies.paper.workers import Workers


@pytest.mark.parametrize("count", [1, 2])
def test_results_keep_their_order_and_progress_reaches_the_end(count):
    shares = []
    assert Workers(count, shares.append).map(pow, [(2, n) for n in range(4)]) == [1, 2, 4, 8]
    assert shares == [0.25, 0.5, 0.75, 1.0]


def test_a_jobs_exception_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Workers(2).map(divmod, [(1, 1), (1, 0)])


def test_a_dead_worker_is_an_error_and_not_a_hang():
    with pytest.raises(RunError, match="died"):
        Workers(2).map(os._exit, [(1,)])

"""The paper's Table IV."""

import math

from sqp_lpv_mpc_ros.analysis.timing_table import timing_table


def test_means_are_per_algorithm_and_a_failed_qp_counts_only_for_the_times():
    lpv, sqp = timing_table(
        ["lpv", "sqp", "lpv"], [0.002, 0.001, 0.004], [0.001] * 3, [5.0, 4.0, math.nan], {"sqp": 2}
    )
    assert (lpv.ticks, lpv.cells()) == (2, ("lpv", 4.0, 3.0, 1.0, 5.0, "yes"))
    assert (sqp.ticks, sqp.cells()) == (1, ("sqp", 2.0, 1.0, 1.0, 4.0, "no"))

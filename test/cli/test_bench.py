"""`sqp-lpv-mpc bench`. Speed is the benchmark's business; these check what it reports."""

import pytest
from peer_libraries import HAS_L4ACADOS, needs_acados

from sqp_lpv_mpc_ros.studies.bench import comparison_text


@pytest.mark.slow
@needs_acados
def test_every_contender_laps_alike_and_the_ratios_follow_from_the_medians(cli):
    run = cli("bench", "--laps", 1, "--json")
    assert run.status == 0, run.err
    runs, ratios = run.json["runs"], run.json["ratios"]
    assert len(runs) == (22 if HAS_L4ACADOS else 16)
    assert len(runs) + len(run.json["skipped"]) == 22
    assert all("pip install" in reason for reason in run.json["skipped"].values())
    for name, figures in runs.items():
        assert (figures["wall_contacts"], figures["solver_failures"]) == (0, 0), name
        assert 0 < figures["tick_ms"]["median"] <= figures["tick_ms"]["p99"]
        if name.endswith(("on hpipm", "on acados", "on l4acados")):
            assert abs(figures["lap_difference"]) < 0.01, name
    assert runs["gp_lpv on hpipm"]["gp_points"] == 50
    ours, peer = runs["sqp on riccati"], runs["acados SQP-RTI"]
    assert peer["solve_ms"]["median"] < peer["tick_ms"]["median"]
    assert ratios[0]["speed_up"] == peer["solve_ms"]["median"] / ours["tick_ms"]["median"]
    assert all(abs(ratio["lap_difference"]) < 0.01 for ratio in ratios if ratio["ours"] == "sqp")
    tuned = {ratio["ours"] for ratio in ratios if ratio["peer"] == "acados SQP-RTI, tuned"}
    assert tuned > {"sqp", "lpv", "gp_sqp", "gp_lpv", "gp_lpv with the paper's nodes"}

    for speed_up, verdict in ((0.99, "1: MISSED"), (1.0, "1: met")):
        ratios[0]["speed_up"] = speed_up
        assert verdict in comparison_text(run.json)


@pytest.mark.slow
def test_a_run_that_does_not_finish_fails_the_command(cli):
    crawl = ("--set", "mpcc.limits.torque_max=0.01")
    run = cli("bench", "--backend", "hpipm", "--no-peers", *crawl)
    assert run.status == 1
    assert run.out.count("did not finish") == 4
    assert "sqp on hpipm: the car is stuck" in run.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--backend", "acadso"), "acados"),
        (("--growth", "--backend", "acados"), "mpcc.backend"),
        (("--track", "nowhere"), "nowhere"),
        (("--laps", 0), "--laps"),
    ],
)
def test_bad_input_is_refused(cli, arguments, cause):
    run = cli("bench", *arguments)
    assert run.status == 2
    assert cause in run.err

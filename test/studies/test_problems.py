"""`bench --problems`, on a sample of its problems."""

import pytest
from peer_libraries import needs_l4acados

from sqp_lpv_mpc_ros.studies.problems import CASES, comparison

pytestmark = pytest.mark.slow


@pytest.fixture
def sample(monkeypatch):
    monkeypatch.setattr(comparison, "CASES", {"terminal_ellipsoid": CASES["terminal_ellipsoid"]})


def test_the_problems_span_2_to_21_states():
    states = [make().problem.sizes.states for make in CASES.values()]
    assert len(states) >= 15 and (min(states), max(states)) == (2, 21)


def test_the_command_compares_costs_and_says_what_fails(cli, sample):
    run = cli("bench", "--problems", "--no-peers", "--json")
    row = run.json["problems"]["terminal_ellipsoid"]
    assert run.status == 0 and row["confirmed_by_ipopt"] and abs(row["cost_difference"]) < 1e-7
    assert not row["runs"]["sqp_full_steps"]["solved"]
    assert "| `terminal_ellipsoid` | 2 |" in comparison.comparison_text(run.json)


def test_a_cost_short_of_ipopts_fails_the_command(cli, sample, monkeypatch):
    monkeypatch.setattr(comparison, "AGREEMENT", -1e-3)
    assert cli("bench", "--problems", "--no-peers").status == 1


def test_options_of_the_race_are_refused(cli):
    assert cli("bench", "--problems", "--growth").status == 2


@needs_l4acados  # it comes with an acados that is new enough
def test_acados_is_given_the_same_problem():
    runs = comparison.compare(["chen_allgoewer"])["problems"]["chen_allgoewer"]["runs"]
    assert runs["acados"]["solved"]
    assert runs["acados"]["cost"] == pytest.approx(runs["ipopt"]["cost"], rel=1e-5)

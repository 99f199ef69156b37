"""The paper's own form of the method races with the settings that we ship for it."""

from pathlib import Path

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.studies.paper import fairness
from sqp_lpv_mpc_ros.studies.paper.form import PAPERS_FORM, TUNED, as_overrides

FILE = Path(__file__).parents[3] / "config" / "paper.yaml"


def test_the_file_states_what_the_studies_use():
    stated = load_config(algorithm="lpv", overrides=as_overrides(PAPERS_FORM | TUNED))
    assert load_config(file=FILE) == stated


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["lpv", "gp_lpv"])
def test_world_frame_anchors_lap_without_contact(cli, algorithm):
    run = cli(
        "simulate", "--config", FILE, "--algorithm", algorithm, "--laps", 2, "--seed", 7, "--json"
    )
    assert run.status == 0 and run.json["wall_contacts"] == 0 and run.json["lap_times"][1] < 5.5


@pytest.mark.slow
def test_the_study_tells_a_form_that_works_from_one_that_does_not(cli, tmp_path, monkeypatch):
    stalled = {"mpcc.weights.progress": 0.0}
    forms = {"tuned": {**TUNED, "laps": 1}, "no reward": {**TUNED, **stalled, "laps": 1}}
    monkeypatch.setattr(fairness, "_FORMS", forms)
    monkeypatch.setattr(fairness, "_LABELS", {"sqp": "SQP"})
    monkeypatch.setattr(fairness, "_MOST_FRAGILE", "sqp")
    monkeypatch.setattr(fairness, "_STARTS", fairness._STARTS[2:])
    monkeypatch.setattr(fairness, "_QUICK", fairness._Extent(1, 1, 1))
    result = cli(
        "reproduce", "fairness", "--quick", "--workers", 1, "--out", tmp_path, "--json"
    ).json
    assert [region["clean"] for region in result["working_regions"].values()] == [1, 0]
    assert result["common_settings"] == result["tuned"]["sqp"]["settings"]
    assert result["common_settings"]["mpcc.horizon"] == 25
    assert "1 of 1" in (tmp_path / "working_regions.tex").read_text()

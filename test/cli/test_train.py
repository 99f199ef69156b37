"""`sqp-lpv-mpc train`."""

import pytest

from sqp_lpv_mpc_ros.learning import GpFile


@pytest.fixture
def trace(cli, tmp_path):
    path = tmp_path / "worn.csv"
    cli(
        "simulate", "--algorithm", "gp_sqp", "--plant", "chronos_worn", "--laps", 3, "--trace", path
    )
    return path


@pytest.mark.slow
def test_a_gp_trained_on_a_trace_drives_the_worn_car_without_more_learning(cli, trace, tmp_path):
    path = tmp_path / "gp.json"
    found = cli("train", trace, "-o", path, "--json").json
    assert found["error_after"]["vy"] < 0.3 * found["error_before"]["vy"]
    assert len(GpFile.load(path).inputs) == found["points"] == 50
    frozen = ("--set", f"mpcc.gp.file={path}", "--set", "mpcc.gp.learn=false")
    run = cli("simulate", "--algorithm", "gp_lpv", "--plant", "chronos_worn", *frozen, "--json")
    assert (run.status, run.json["wall_contacts"]) == (0, 0)


@pytest.mark.slow
def test_it_refuses_an_unknown_feature_too_few_samples_and_to_overwrite_its_log(cli, trace):
    content, output = trace.read_text(), trace.with_name("gp.json")
    assert "yaw_rate" in cli("train", trace, "--features", "vx,yawrate", "-o", output).err
    assert cli("train", trace, "-o", trace).status == 2
    assert trace.read_text() == content
    trace.write_text("\n".join(content.splitlines()[:35]))
    assert "30 are needed" in cli("train", trace, "-o", output).err
    assert not output.exists()

"""GP files."""

import json
from pathlib import Path

import numpy as np
import pytest
from damage import damaged
from hypothesis import given

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GaussianProcess, GpFile

FORMAT_1 = Path(__file__).parents[1] / "data" / "gp_format_1.json"
STORED = json.loads(FORMAT_1.read_text())


def test_a_file_of_format_1_opens_whole():
    found = GpFile.load(FORMAT_1)
    assert found.to_dict() == STORED
    assert found.inputs.shape == (8, 5)


def test_saving_keeps_every_bit(tmp_path):
    GpFile.load(FORMAT_1).save(tmp_path / "gp.json")
    assert json.loads((tmp_path / "gp.json").read_text()) == STORED
    assert [path.name for path in tmp_path.iterdir()] == ["gp.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(tmp_path, encoding):
    path = tmp_path / "gp.json"
    path.write_text(json.dumps(STORED, indent="\t"), encoding=encoding, newline="\r\n")
    assert GpFile.load(path).to_dict() == STORED


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "not a GP file"),
        ({"version": 2}, "version 2; this release reads 1"),
        ({"inputs": None}, "inputs is missing"),
        ({"inputs": [[0.0] * 4] * 8}, "rows of 5 numbers"),
        ({"inputs": [[0.0] * 5] * 2001}, "the most is 2000"),
        ({"targets": [[0.0] * 3]}, "8 inputs but 1 targets"),
        ({"targets": [[0.0, None, 0.0]] * 8}, "targets holds a value that is missing"),
        ({"noise_variances": [0.1, -1.0, 0.1]}, "noise_variances must lie between"),
        ({"features": ["vx"]}, "a column each feature"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name_and_the_cause(tmp_path, change, cause):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(STORED | change))
    with pytest.raises(InputError, match=f"mine.json: .*{cause}"):
        GpFile.load(path)


@given(damaged(FORMAT_1.read_bytes()))
def test_a_damaged_file_gives_a_sound_gp_or_a_message(tmp_path, content):
    (tmp_path / "gp.json").write_bytes(content)
    try:
        stored = GpFile.load(tmp_path / "gp.json")
    except InputError as error:
        assert "gp.json" in str(error)
        return
    gp = GaussianProcess(stored.hyperparameters)
    gp.add(stored.inputs, stored.targets)
    assert np.isfinite(gp.predict(np.zeros(len(stored.features)))).all()

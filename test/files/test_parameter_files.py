"""Settings files in every layout and encoding that people save."""

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError, InputWarning
from sqp_lpv_mpc_ros.files.parameter_files import EVERY_NODE, read_parameter_file

PLAIN = "# Kurvenlage in °\nmpcc:\n  algorithm: lpv\n  weights:\n    lag: 50\n"
EXPECTED = {"mpcc": {"algorithm": "lpv", "weights.lag": 50}}
VALUES = "{ros__parameters: {algorithm: lpv, weights: {lag: 50}}}"
TWO_CARS = """
/**/mpcc: {ros__parameters: {horizon: 30, algorithm: gp_sqp}}
/red/mpcc: {ros__parameters: {algorithm: sqp}}
/blue: {mpcc: {ros__parameters: {algorithm: lpv}}}
"""


@pytest.fixture
def read(tmp_path):
    def read(content, namespace="/car"):
        path = tmp_path / "settings.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_parameter_file(path, namespace)

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "version: 1\nmpcc: {algorithm: lpv, weights.lag: 50}",
        f"mpcc: {VALUES}",
        f"/**/mpcc: {VALUES}",
        f"/car/mpcc: {VALUES}",
        f"car: {{mpcc: {VALUES}}}",
        f"/only_one_car/mpcc: {VALUES}",
        '{"mpcc": {"algorithm": "lpv", "weights": {"lag": 50}}}',
    ],
)
def test_every_layout_gives_the_same_values(read, text):
    assert {node: values for node, values in read(text).items() if values} == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_values(read, encoding, line_end):
    assert read(PLAIN.replace("\n", line_end).encode(encoding)) == EXPECTED


def test_what_ros_adds_to_a_dump_is_left_out(read):
    dump = """
    /car/mpcc:
      ros__parameters:
        algorithm: lpv
        qos_overrides: {/parameter_events: {publisher: {depth: 1000}}}
        start_type_description_service: true
        use_sim_time: false
        weights: {lag: 50}
    """
    assert read(dump) == EXPECTED


def test_a_wildcard_section_names_no_node(read):
    assert read("/**: {ros__parameters: {track: demo}}") == {EVERY_NODE: {"track": "demo"}}


@pytest.mark.parametrize(
    ("namespace", "algorithm"), [("/red", "sqp"), ("blue/", "lpv"), ("/lab/red", "sqp")]
)
def test_a_cars_own_section_overrides_the_common_one(read, namespace, algorithm):
    assert read(TWO_CARS, namespace) == {"mpcc": {"horizon": 30, "algorithm": algorithm}}


@pytest.mark.parametrize("text", ["", "# mpcc:\n", "version: 1\nmpcc:", "mpcc:\n  limits:"])
def test_a_file_without_settings_gives_a_warning(read, text):
    with pytest.warns(InputWarning, match=r"settings\.yaml: holds no settings"):
        read(text)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        "mpcc:\n  horizon: 30\n  limits:\n    # vx_max: 1.0\nestimator:",
        "/**: {ros__parameters: {horizon: 30, limits: }}",
        "/car: {estimator: , mpcc: {ros__parameters: {horizon: 30, gp: }}}",
    ],
)
def test_a_section_whose_lines_are_commented_out_is_accepted(tmp_path, text):
    (file := tmp_path / "settings.yaml").write_text(text)
    assert load_config(file=file) == load_config(overrides=["mpcc.horizon=30"])


@pytest.mark.parametrize(("name", "cause"), [("limitz", "unknown setting"), ("horizon", "number")])
def test_a_misspelt_section_or_a_missing_value_is_still_refused(tmp_path, name, cause):
    (file := tmp_path / "settings.yaml").write_text(f"mpcc:\n  seed: 1\n  {name}:")
    with pytest.raises(InputError, match=cause):
        load_config(file=file)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO_CARS, "has sections for /blue, /red, but none for /car"),
        ("version: 2", "version 2 is not known"),
        ("- mpcc", "expected a section for each node"),
        ("ros__parameters: {algorithm: lpv}", "must stand under a node's name"),
        ("mpcc: {ros__parameters: {}, horizon: 3}", "'horizon' must stand under ros__parameters"),
        ("mpcc: {ros_parameters: {horizon: 30}}", "two underscores"),
        ("mpcc: {use_sim_time: true}", "use_sim_time must be false"),
        ("mpcc: {weights: {lag: 1}, weights.lag: 2}", "weights.lag is given twice"),
        ("mpcc:\n  horizon: 1\n horizon: 2", "line 3"),
        ("#" * 1_100_000, "the limit is 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_file_is_refused_with_its_name_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=r"settings\.yaml") as refusal:
        read(text)
    assert cause in str(refusal.value)

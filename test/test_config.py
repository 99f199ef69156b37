"""A run's settings, from defaults, the car's tuning, a file, flags and `--set`."""

import contextlib
from pathlib import Path

import pytest
from damage import damaged
from hypothesis import given, settings
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.config import Config, load_config, node_settings
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings

SHIPPED = Path(__file__).parents[1] / "config"
TUNED_CAR = "base: chronos\nsettings: {mpcc: {horizon: 21, delay: 0.01, seed: 1, rate: 21}}"


@pytest.fixture
def write(tmp_path):
    def write(text, name="run.yaml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "value"),
    [("50", 50.0), ("50.0", 50.0), ("1e-5", 1e-5), ("5E+1", 50.0), (".5", 0.5), ("+5", 5.0)],
)
def test_every_spelling_of_a_number_is_a_number(write, text, value):
    file = write(f"mpcc: {{weights: {{progress: {text}}}}}")
    for config in load_config(file=file), load_config(overrides=[f"mpcc.weights.progress={text}"]):
        assert config.mpcc.weights.progress == value
        assert type(config.mpcc.weights.progress) is float


def test_a_whole_number_may_be_written_as_a_real_one():
    horizon = load_config(overrides=["mpcc.horizon=50.0"]).mpcc.horizon
    assert (horizon, type(horizon)) == (50, int)


def test_each_layer_overrides_those_before_it(write):
    car = write(TUNED_CAR, "car.yaml")
    file = write("mpcc: {delay: 0.02, seed: 2, algorithm: gp_sqp, track_scale: 2}")
    mpcc = load_config(file=file, car=car, algorithm="lpv", overrides=["mpcc.seed=3"]).mpcc
    assert (mpcc.horizon, mpcc.delay, mpcc.algorithm, mpcc.seed) == (21, 0.02, "lpv", 3)


def test_the_controllers_track_and_car_reach_every_node():
    config = load_config(track="figure_eight", car="orca", overrides=["mpcc.track_scale=2"])
    for node in config.simulator, config.car_interface:
        assert (node.track, node.car, node.track_scale) == ("figure_eight", "orca", 2.0)
    assert config.estimator.car == "orca"


def test_a_relative_path_in_a_file_is_relative_to_that_file(write, tmp_path):
    config = load_config(file=write("mpcc: {track: oval.csv, car: orca, gp: {file: gp.json}}"))
    assert config.simulator.track == str(tmp_path / "oval.csv")
    assert (config.mpcc.gp.file, config.mpcc.car) == (str(tmp_path / "gp.json"), "orca")


def test_a_file_may_use_the_names_of_set(write):
    assert load_config(file=write("mpcc.weights.lag: 50")).mpcc.weights.lag == 50


def test_names_and_choices_may_be_in_any_letter_case(write):
    file = write("MPCC: {Algorithm: LPV, Weights: {LAG: 50}}")
    assert load_config(file=file) == load_config(algorithm="lpv", overrides=["mpcc.weights.lag=50"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mpcc: {weights: {contuoring: 1}}", "the nearest is 'mpcc.weights.contouring'"),
        ("mpc: {horizon: 30}", "the nearest is 'mpcc.horizon'"),
        ("mpcc: {lag: 30}", "the nearest is 'mpcc.weights.lag'"),
        ("/**: {ros__parameters: {horizn: 30}}", "the nearest is 'mpcc.horizon'"),
        ("mpcc: {horizon: 30.5}", "mpcc.horizon must be a whole number"),
        ("mpcc: {horizon: 100000}", "mpcc.horizon must be at most 400"),
        ("mpcc: {horizon: 30, Horizon: 31}", "mpcc.horizon is given twice"),
        ("mpcc: {delay: .nan}", "mpcc.delay must be a finite number"),
        ("mpcc:\n  delay: 0,02", "mpcc.delay must be a finite number, not '0,02'"),
        ("mpcc: {delay: }", "mpcc.delay must be a finite number"),
        ("mpcc: {algorithm: pid}", "one of sqp, lpv, gp_sqp, gp_lpv"),
        ("mocap_bridge: {marker_offset: [0, 1]}", "needs 3 numbers"),
    ],
)
def test_a_wrong_setting_is_refused_with_file_name_and_cause(write, text, cause):
    with pytest.raises(InputError, match=r"run\.yaml") as refusal:
        load_config(file=write(text))
    assert cause in str(refusal.value)


def test_a_node_started_alone_takes_its_cars_tuning_and_ignores_other_nodes_settings(write):
    parameters = {"car": str(write(TUNED_CAR)), "seed": 5, "body": "red"}
    mpcc = node_settings("mpcc", MpccSettings(), parameters)
    assert (mpcc.horizon, mpcc.seed) == (21, 5)
    with pytest.raises(InputError, match="mpcc: unknown setting 'sede'; the nearest is 'seed'"):
        node_settings("mpcc", MpccSettings(), {"sede": 5})


def test_the_shipped_simulation_file_states_the_defaults():
    assert load_config(file=SHIPPED / "sim.yaml") == load_config()


@pytest.mark.slow
@settings(max_examples=300)
@given(st.data(), st.sampled_from(["sim.yaml", "lab.yaml", "two_cars.yaml"]))
def test_a_damaged_file_is_read_or_refused(tmp_path, data, name):
    path = tmp_path / name
    path.write_bytes(data.draw(damaged((SHIPPED / name).read_bytes())))
    with contextlib.suppress(InputError):
        config = load_config(file=path, namespace="/red")
        assert config.updated(config.values()) == config


ANY_VALUE = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(), st.lists
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from(sorted(Config.declarations().items())), ANY_VALUE)
def test_any_value_is_refused_by_name_or_takes_the_declared_type(setting, value):
    name, declaration = setting
    try:
        parsed = declaration.parse(name, value)
    except InputError as refusal:
        assert name in str(refusal)
    else:
        assert type(parsed) is type(declaration.default)
        assert declaration.parse(name, parsed) == parsed

"""`sqp-lpv-mpc estimate`."""

import numpy as np
import pytest
from log_files import columns_of, own_messages, write_bag, write_log
from open_loop import rms, truth_at, weave

from sqp_lpv_mpc_ros.cli.log_options import open_log
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path, columns_of(weave()))


@pytest.mark.parametrize(("signals", "most"), [((), 0.08), (("torque=", "steer="), 0.4)])
def test_it_writes_the_true_states_with_or_without_commands(cli, log, tmp_path, signals, most):
    options = [word for signal in signals for word in ("--signal", signal)]
    result = cli("estimate", log, *options, "-o", tmp_path / "states.csv", "--json")
    assert (result.status, result.json["with_commands"]) == (0, not signals)
    assert (result.json["poses"], result.json["rejected_poses"]) == (401, 0)
    states = np.loadtxt(tmp_path / "states.csv", delimiter=",", skiprows=51)
    errors = states[:, 4:7] - truth_at(weave(), states[:, 0])[:, 3:]
    assert np.all(rms(errors) < (0.025, 0.025, most))


def test_it_says_what_it_read_and_draws_it(cli, tmp_path):
    columns = columns_of(weave())
    columns["x"][200] += 1.0
    log = write_log(tmp_path, columns).rename(tmp_path / "$x^{$.csv")
    result = cli("estimate", log, "--plot", tmp_path / "velocities.svg")
    assert "x from 'x'" in result.out
    assert "400 used, 1 rejected" in result.out
    assert "$x^{$.csv" in (tmp_path / "velocities.svg").read_text()


def test_settings_reach_the_filter(cli, tmp_path):
    log = write_log(
        tmp_path, {k: np.delete(v, np.s_[200:220]) for k, v in columns_of(weave()).items()}
    )
    assert cli("estimate", log, "--json").json["resets"] == 0
    assert cli("estimate", log, "--set", "estimator.lost_after=0.1", "--json").json["resets"] == 1


def test_the_car_is_the_bags_unless_one_is_named(tmp_path):
    orca = load_car("orca")
    bag = write_bag(tmp_path / "run", own_messages(weave(duration=1.0), model=orca))
    assert open_log(bag, None, None)[2] == orca
    assert open_log(bag, None, None, car="chronos")[2] == load_car("chronos")


def test_bad_input_is_one_message_and_leaves_the_log_alone(cli, log, tmp_path):
    before = log.read_bytes()
    for arguments, cause in (
        ((tmp_path / "absent.csv",), "No such file"),
        ((log, "-o", log), "is the log itself"),
        ((log, "--plot", tmp_path / "plot.jpg"), "must end in .png"),
        ((log, "--marker-offset", "0.1,0"), "--marker-offset needs 3 numbers"),
    ):
        result = cli("estimate", *arguments)
        assert (result.status, result.err.count("\n")) == (2, 1)
        assert cause in result.err
    assert log.read_bytes() == before


def test_a_log_in_which_the_car_is_never_tracked_fails(cli, tmp_path):
    short = {name: values[:10] for name, values in columns_of(weave()).items()}
    result = cli("estimate", write_log(tmp_path, short), "--json")
    assert (result.status, result.json["rms_difference"]["vx"]) == (1, None)
    assert "never tracked" in result.err


@pytest.mark.slow
def test_it_reads_the_ros_1_bag_of_a_real_car(cli, shared_data):
    bag = shared_data / "logs" / "dart_random_driving_ros1.bag"
    named = ("throttle=/throttle_1", "steering=/steering_1", "enabled=/safety_value")
    options = ("--car", "dart", "--marker-offset", "-0.022,0,0", *(f"--signal={n}" for n in named))
    for result in (cli("estimate", bag, "--json"), cli("estimate", bag, *options, "--json")):
        found = result.json
        assert (found["poses"], found["rejected_poses"], found["resets"]) == (3227, 0, 0)
        assert found["rms_difference"]["vx"] < 0.025
    assert found["with_commands"]

"""The description of the graph, as `race` and the launch files ask for it."""

from pathlib import Path

import pytest

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.launch.arguments import plan_launch, race_arguments
from sqp_lpv_mpc_ros.nodes.launch.graph import LAB_NODES, SIMULATION_NODES, plan_race
from sqp_lpv_mpc_ros.racing.controller.deadlines import Deadlines

CONFIG = Path(__file__).parents[2] / "config"
HOSTS = "mocap_bridge.host=127.0.0.2 car_interface.address=127.0.0.3"


def launched(hardware=False, **given):
    file = CONFIG / ("lab.yaml" if hardware else "sim.yaml")
    defaults = {item.name: item.default for item in race_arguments(str(file), hardware=hardware)}
    specs = plan_launch({**defaults, **given}, hardware=hardware)
    return {spec.name: spec.settings for spec in specs}


def test_the_launch_file_and_the_command_start_the_same_graph():
    ports = ["simulator.qtm_port=2000", "simulator.radio_port=2001"]
    raced = {spec.name: spec.settings for spec in plan_race(algorithm="lpv", overrides=ports)}
    assert launched(algorithm="lpv", set=" ".join(ports)) == raced
    assert tuple(raced) == (*SIMULATION_NODES, "viewer")


def test_a_simulation_never_reaches_the_lab_that_its_file_names(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text("mocap_bridge: {host: 127.0.0.2}\ncar_interface: {address: 127.0.0.3}")
    nodes = launched(config=str(file))
    mocap, radio, simulator = nodes["mocap_bridge"], nodes["car_interface"], nodes["simulator"]
    assert (mocap.host, mocap.port) == ("127.0.0.1", simulator.qtm_port)
    assert (radio.address, radio.port) == ("127.0.0.1", simulator.radio_port)


def test_a_real_car_starts_disarmed_and_without_a_simulator():
    nodes = launched(hardware=True, set=HOSTS, viewer="false")
    assert tuple(nodes) == LAB_NODES
    assert not nodes["car_interface"].auto_arm


def test_a_computer_needs_only_the_hosts_of_its_own_nodes():
    assert tuple(launched(hardware=True, nodes="estimator, mpcc")) == ("estimator", "mpcc")


def test_the_recorder_starts_first(tmp_path):
    name, settings = next(iter(launched(record=str(tmp_path / "bag")).items()))
    assert (name, settings.path) == ("recorder", str(tmp_path / "bag"))


def test_one_file_serves_two_cars():
    file = str(CONFIG / "two_cars.yaml")
    cars = [launched(True, config=file, set=HOSTS, namespace=name) for name in ("red", "blue")]
    assert [car["mocap_bridge"].body for car in cars] == ["red", "blue"]
    assert [car["car_interface"].port for car in cars] == [20211, 20212]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"hardware": True}, "mocap_bridge.host is not set"),
        ({"hardware": True, "set": f"{HOSTS} car_interface.auto_arm=true"}, "armed by hand"),
        ({"hardware": True, "set": HOSTS, "plant": "orca"}, "none with hardware"),
        ({"nodes": "mpc"}, "the nearest is 'mpcc'"),
        ({"nodes": "simulator,mpcc"}, "must be started together"),
        ({"nodes": "viewer", "viewer": "false"}, "no node"),
        ({"track": "missing.csv"}, "missing.csv"),
        ({"plant": "missing.yaml"}, "missing.yaml"),
        ({"set": "mpcc.track='open"}, "No closing quotation"),
        ({"record": str(CONFIG)}, "never overwritten"),
    ],
)
def test_bad_arguments_start_nothing(arguments, cause):
    with pytest.raises(InputError, match=cause):
        launched(**arguments)


def test_a_late_tick_and_each_period_without_a_tick_count_as_missed():
    deadlines = Deadlines(period=1.0)
    counts = []
    for deadline, finished in (1.0, 0.2), (2.0, 2.1), (3.0, 2.3), (6.0, 5.2):
        deadlines.record(deadline, finished)
        counts.append(deadlines.missed)
    assert counts == [0, 1, 1, 3]


def test_a_bag_is_never_overwritten(tmp_path, cli):
    (tmp_path / "metadata.yaml").write_text("kept")
    for taken in (tmp_path, tmp_path / "metadata.yaml"):
        result = cli("race", "--record", taken)
        assert (result.status, "never overwritten" in result.err) == (2, True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]

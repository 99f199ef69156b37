"""Settings as ROS parameters of a running node."""

import os
import subprocess
import sys

import pytest
from graph_harness import Graph
from rcl_interfaces.srv import DescribeParameters

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.nodes.messages import topics
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings

AWKWARD_TEXT = "- 'ü' \"\\: #1 $(HOME) 🏁.json"


@pytest.fixture(scope="module")
def alone(ros_domain):
    """The controller without its inputs."""
    with Graph(ros_domain, "/alone") as graph:
        graph.start(f"mpcc.gp.save_path={AWKWARD_TEXT}", "mpcc.qp_tolerance=1e-5", nodes=["mpcc"])
        yield graph


def test_every_setting_arrives_unchanged(alone):
    for name, value in alone.config.mpcc.values().items():
        received = alone.get("mpcc", name)
        assert (tuple(received) if isinstance(value, tuple) else received) == value


@pytest.mark.parametrize(("sent", "value"), [(50, 50.0), (5.0, 5.0), ("1e-5", 1e-5), ("7", 7.0)])
def test_any_kind_of_number_sets_a_real_parameter(alone, sent, value):
    alone.set("mpcc", "weights.progress", sent)
    stored = alone.get("mpcc", "weights.progress")
    assert (stored, type(stored)) == (value, float)


def test_a_real_number_sets_a_whole_parameter_and_text_sets_a_list(alone):
    alone.set("mpcc", "lpv.nodes", 12.0)
    alone.set("mpcc", "weights.damping", "[0, 0, 1, 1, 1, 1e-1, 1, 10, 0.5]")
    assert repr(alone.get("mpcc", "lpv.nodes")) == "12"
    assert list(alone.get("mpcc", "weights.damping")) == [0, 0, 1, 1, 1, 0.1, 1, 10, 0.5]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("weights.lag", -1.0, "out of range"),
        ("weights.lag", -1, "must be at least 0.001"),
        ("weights.lag", "nan", "must be a finite number"),
        ("weights.lag", True, "must be a finite number"),
        ("lpv.nodes", 2.5, "must be a whole number"),
        ("weights.damping", (1.0, 2.0), "needs 9 numbers"),
        ("horizon", 20, "read-only"),
        ("use_sim_time", True, "only at start-up"),
    ],
)
def test_a_bad_value_is_refused_with_its_reason_and_changes_nothing(alone, name, value, cause):
    before = alone.get("mpcc", name)
    with pytest.raises(InputError, match=cause):
        alone.set("mpcc", name, value)
    assert alone.get("mpcc", name) == before


def test_a_misspelt_name_gets_the_nearest_right_one(alone):
    with pytest.raises(InputError, match=r"nearest is 'weights\.lag'"):
        alone.set("mpcc", "weights.lga", 1.0)
    with pytest.raises(InputError, match="nearest is 'algorithm'"):
        alone.get("mpcc", "algoritm")


def test_every_parameter_is_described_with_its_range(alone):
    declarations = MpccSettings.declarations()
    client = alone.node.create_client(DescribeParameters, "mpcc/describe_parameters")
    alone.wait_until(client.service_is_ready)
    while not alone.wait(2.0, (reply := _describe(client, declarations)).done):
        pass  # DDS drops a reply that is ready before discovery has finished
    for declared, told in zip(declarations.values(), reply.result().descriptors, strict=True):
        assert declared.meaning in told.description
        assert told.read_only != declared.live
        if type(declared.default) in (int, float):
            (span,) = [*told.integer_range, *told.floating_point_range]
            assert (span.from_value, span.to_value) == (declared.low, declared.high)
        assert all(choice in told.additional_constraints for choice in declared.choices)


def _describe(client, names):
    return client.call_async(DescribeParameters.Request(names=list(names)))


def test_a_node_says_which_inputs_it_waits_for(alone):
    reports = alone.listen(topics.DIAGNOSTICS)

    def own():
        return [item.status[0] for item in reports if item.status[0].name == "/alone/mpcc"]

    alone.wait_until(own, "diagnostics")
    assert "waiting for /alone/state, /alone/safety" in own()[0].message
    assert own()[0].level == own()[0].WARN


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ("{lost_aftr: 1}", "the nearest is 'lost_after'"),
        ("{lost_after: 50}", "lost_after must be at most 2 s"),
        ("{lost_after: [", "parse params file"),
    ],
)
def test_a_wrong_ros_parameter_file_ends_the_node_with_status_2(
    ros_domain, tmp_path, parameters, cause
):
    file = tmp_path / "parameters.yaml"
    file.write_text(f"/**:\n  ros__parameters: {parameters}")
    command = ["-m", "sqp_lpv_mpc_ros.nodes", "estimator", "--ros-args", "--params-file", file]
    environment = {**os.environ, "ROS_LOG_DIR": str(tmp_path)}
    node = subprocess.run(
        [sys.executable, *command], capture_output=True, text=True, env=environment
    )
    assert node.returncode == 2
    assert cause in node.stderr and "Traceback" not in node.stderr

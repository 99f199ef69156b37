"""The peers solve the problem that we do, so that the benchmark compares like with like."""

import numpy as np
import pytest
from peer_libraries import each_backend, needs_acados, needs_l4acados

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS
from sqp_lpv_mpc_ros.studies.bench.peers import NativeAcados, NativeL4acados, gpytorch_model
from sqp_lpv_mpc_ros.studies.bench.runs import BenchmarkRun, OurDriver


def exact(*overrides, **flags):
    return load_config(
        overrides=["mpcc.delay=0", "mpcc.delay_error=0", "mpcc.qp_tolerance=1e-8", *overrides],
        **flags,
    )


def commands(driver, config, ticks):
    """The rates that `driver` commands from a standing start."""
    sent, feedback = [], driver.feedback

    def recording(*arguments):
        sent.append(feedback(*arguments))
        return sent[-1]

    driver.feedback, run = recording, BenchmarkRun(driver, config)
    for _ in range(ticks):
        run.step()
    assert run.summary()["solver_failures"] == 0
    return np.array([(command.torque_rate, command.steer_rate) for command in sent])


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        pytest.param(NativeAcados, marks=needs_acados),
        pytest.param(NativeL4acados, marks=needs_l4acados),
    ],
)
def test_a_peer_commands_what_our_sqp_does(make):
    config = exact("mpcc.limits.vx_max=2", "mpcc.limits.track_margin=0.1")  # soft limits that act
    ours, theirs = (commands(make(config), config, 150) for make in (OurDriver, make))
    assert np.abs(ours[:, 1]).max() > 0.5
    # Their first plans differ, which the first second of driving wears off.
    np.testing.assert_allclose(theirs[50:], ours[50:], atol=2e-3)


@pytest.mark.slow
@each_backend
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_back_end_races_as_the_default_does(backend, algorithm):
    configs = [
        exact(f"mpcc.backend={name}", algorithm=algorithm, plant="chronos_worn")
        for name in (backend, "hpipm")
    ]
    other, default = (commands(OurDriver(config), config, 60) for config in configs)
    assert np.abs(default[:, 1]).max() > 0.1
    np.testing.assert_allclose(other, default, atol=1e-4)


@needs_l4acados
def test_the_gpytorch_peer_has_our_posterior():
    config = exact(algorithm="gp_sqp", plant="chronos_worn")
    driver = OurDriver(config)
    commands(driver, config, 100)
    gp, points = driver.controller.solver.residual.model, driver.controller.solver.points[:-1]
    ours, theirs = gp.value_and_jacobian(points), gpytorch_model(gp).value_and_jacobian(points)
    for own, peer in zip(ours, theirs, strict=True):
        assert np.abs(own).max() > 0.1
        np.testing.assert_allclose(peer, own, atol=1e-3 * np.abs(own).max())  # single precision

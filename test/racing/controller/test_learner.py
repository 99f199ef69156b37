"""Learning while driving."""

import json
import textwrap

import numpy as np
import pytest
from closed_loop import assert_clean, change, drive, race, rates, under_way

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.learning import GpFile
from sqp_lpv_mpc_ros.racing.controller.learner import DEFAULT_GP
from sqp_lpv_mpc_ros.sim.lockstep import simulate
from sqp_lpv_mpc_ros.sim.mismatch import mismatched

WORN = {"plant": "chronos_worn"}
each_method = pytest.mark.parametrize("method", ["sqp", "lpv"])


@pytest.mark.slow
@each_method
def test_on_the_worn_car_the_gp_keeps_off_the_walls_that_its_twin_hits(method):
    run = race(f"gp_{method}", **WORN, ideal=True, laps=8)
    assert_clean(run)
    assert max(run.lap_times[1:]) <= 5.05
    assert race(method, **WORN, ideal=True).wall_contacts > 0


@pytest.mark.slow
@each_method
def test_on_the_right_car_the_gp_costs_under_a_tenth(method):
    learning, nominal = race(f"gp_{method}", laps=4), race(method, laps=4)
    assert_clean(learning)
    assert np.mean(learning.lap_times[1:]) < 1.1 * np.mean(nominal.lap_times[1:])


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("seed", range(3))
def test_a_mismodelled_car_is_safe_with_noise_delay_and_the_estimator(method, seed):
    config = load_config(algorithm=f"gp_{method}")
    assert_clean(simulate(config, seed=seed, plant=mismatched(config.mpcc.load_car(), seed)))


@pytest.mark.slow
def test_the_gp_predicts_most_of_the_error_and_its_band_holds_the_rest():
    run = race("gp_sqp", **WORN, laps=4)
    reports = [tick.report for tick in run.ticks if tick.lap and tick.report.has_residual]
    error, mean, std = np.array([report[-3:] for report in reports]).transpose(1, 0, 2)
    assert np.std((error - mean)[:, 1]) < 0.4 * np.std(error[:, 1])
    assert (np.mean(np.abs(error - mean) < 2 * std, axis=0) > 0.9).all()


@pytest.mark.slow
def test_the_guard_acts_only_when_it_is_on():
    guarded = race("gp_lpv", **WORN, ideal=True, laps=3)
    plain = race("gp_lpv", "mpcc.lpv.guard=false", **WORN, ideal=True, laps=3)
    assert any(tick.report.guard > 0 for tick in guarded.ticks)
    assert not any(tick.report.guard for tick in plain.ticks)


@pytest.mark.slow
def test_a_new_gp_drives_slowly_and_an_informed_one_does_not(tmp_path):
    first = race("gp_sqp", **WORN)
    first.controller.save_gp(tmp_path / "gp.json")
    second = race("gp_sqp", f"mpcc.gp.file={tmp_path / 'gp.json'}", **WORN)
    assert_clean(second)
    assert (first.ticks[0].report.gp_points, second.ticks[0].report.gp_points) == (0, 50)
    assert second.lap_times[0] < first.lap_times[0] - 0.1


def test_it_learns_under_a_nominal_algorithm_and_can_be_frozen_and_reset():
    simulation = under_way("sqp")
    points = simulation.step().report.gp_points
    assert 20 < points < 45
    change(simulation, {"gp.learn": False})
    assert drive(simulation, 5)[-1].report.gp_points == points
    change(simulation, {"gp.reset": 1})
    assert drive(simulation, 5)[-1].report.gp_points == 0
    change(simulation, {"gp.learn": True})
    assert drive(simulation, 5)[-1].report.gp_points == 5


def test_rest_a_crash_and_a_stop_give_no_sample():
    simulation = under_way(ticks=0)
    for tick in drive(simulation, 45):
        assert tick.motion[3] > 0.5 or not tick.report.has_residual
    assert tick.report.has_residual
    simulation.plant.motion[3] -= 1.0
    assert [tick.report.has_residual for tick in drive(simulation, 2)] == [False, True]
    simulation.failure = "stopped"
    assert not any(tick.report.has_residual for tick in drive(simulation, 5))


@pytest.mark.slow
def test_an_occlusion_gives_no_sample():
    run = race(
        "gp_sqp", "simulator.faults.occlusion_rate=1", "simulator.faults.occlusion_length=0.1"
    )
    hidden = [tick for tick in run.ticks if tick.time - tick.estimate.pose_stamp > 0.06]
    assert len(hidden) > 3
    assert not any(tick.report.has_residual for tick in hidden)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"features": ["vx", "vy", "yawrate", "torque", "steer"]}, "yaw_rate"),
        ({"outputs": ["a", "b", "c"]}, "outputs must be vx, vy, yaw_rate"),
    ],
)
def test_a_gp_of_something_else_is_refused(tmp_path, content, cause):
    (tmp_path / "gp.json").write_text(json.dumps(GpFile.load(DEFAULT_GP).to_dict() | content))
    with pytest.raises(InputError, match=f"gp.json: .*{cause}"):
        race("gp_sqp", f"mpcc.gp.file={tmp_path / 'gp.json'}")


@pytest.fixture
def user_model(tmp_path):
    def write(source):
        (tmp_path / "mine.py").write_text("import numpy as np\n" + textwrap.dedent(source))
        return f"mpcc.gp.model={tmp_path / 'mine.py'}:Model"

    return write


@each_method
def test_a_users_model_of_no_error_drives_as_the_nominal_controller(user_model, method):
    model = user_model("""
        class Model:
            def value_and_jacobian(self, y):
                return np.zeros((len(y), 3)), np.zeros((3, *y.shape))
    """)
    own, nominal = under_way(f"gp_{method}", model), under_way(method)
    np.testing.assert_allclose(rates(drive(own, 20)), rates(drive(nominal, 20)), atol=1e-9)


def test_a_users_torch_model_corrects_the_prediction_and_its_variance_narrows_the_corridor(
    user_model, tmp_path
):
    model = user_model("""
        import torch

        class Model(torch.nn.Module):
            def value_and_jacobian(self, y):
                y = torch.tensor(y, requires_grad=True)
                drag = y[:, 3:4] * torch.tensor([-0.06 / 0.181 / 30, 0.0, 0.0])
                rows = [torch.autograd.grad(row.sum(), y, retain_graph=True)[0] for row in drag.T]
                self.current_variance = torch.full(drag.shape, 1e-5)
                return drag, torch.stack(rows)
    """)
    (tmp_path / "slow.yaml").write_text("base: chronos\nmodel_params: {Cd1: 0.07}")
    simulation = under_way("gp_lpv", model, plant=tmp_path / "slow.yaml")
    report = simulation.step().report
    assert report.residual[0] < -0.01
    assert report.residual_mean[0] == pytest.approx(report.residual[0], rel=0.1)
    assert simulation.controller.plan().backoff[-1] > 1e-3
    with pytest.raises(InputError, match="only you can save"):
        simulation.controller.save_gp(tmp_path / "gp.json")


def test_a_users_model_that_raises_stops_the_car_with_its_message(user_model):
    model = user_model("""
        class Model:
            def value_and_jacobian(self, y):
                if y[0, 3] > 1.0:
                    raise RuntimeError("too fast for me")
                return np.zeros((len(y), 3)), np.zeros((3, *y.shape))
    """)
    assert "RuntimeError: too fast for me" in race("gp_sqp", model).failure


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_package", "ModuleNotFoundError"),
        ("Other = 1", "no attribute 'Model'"),
        ("class Model: pass", "no method value_and_jacobian"),
        ("class Model:\n def value_and_jacobian(self, y): return y, y", r"not \(1, 3\)"),
    ],
)
def test_an_unusable_model_is_refused_at_the_start(user_model, source, cause):
    with pytest.raises(InputError, match=f"mine.py:Model.*{cause}"):
        race("gp_sqp", user_model(source))

"""The problem as a list of terms, a user's own among them, and a car that changes."""

import json
import pickle

import numpy as np
import pytest
from closed_loop import assert_clean, change, drive, under_way

from sqp_lpv_mpc_ros.config import load_config, node_settings
from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.controller import Controller
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings
from sqp_lpv_mpc_ros.racing.controller.terms import RACING_TERMS, Term
from sqp_lpv_mpc_ros.racing.controller.terms.corridor import Corridor
from sqp_lpv_mpc_ros.racing.controller.terms.limits import VehicleLimits
from sqp_lpv_mpc_ros.racing.estimate import Estimate, Quality
from sqp_lpv_mpc_ros.racing.vehicle import State
from sqp_lpv_mpc_ros.racing.vehicle.friction_ellipse import FrictionEllipse

CRUISE = """
    weight = setting(100.0, "On the squared error in speed", within=(0.0, 1e6), live=True)
    speed = setting(1.0, "Speed to hold", "m/s", live=True)
    fixed = setting(1, "Read at start-up")

    def outputs(self, stage):
        return {"cruise": stage.vx - self.speed}

    def configure(self, horizon):
        horizon.set_weight("cruise", self.weight)
"""


@pytest.fixture
def own_term(tmp_path):
    def write(body=CRUISE):
        (tmp_path / "mine.py").write_text(
            "import math\nfrom sqp_lpv_mpc_ros.settings import setting\n"
            f"from sqp_lpv_mpc_ros.racing.controller.terms import Term\nclass MyTerm(Term):{body}"
        )
        return f"mpcc.terms={tmp_path / 'mine.py'}:MyTerm"

    return write


def with_terms(*terms, algorithm="sqp"):
    simulation = under_way(algorithm, ticks=0)
    old = simulation.controller
    simulation.controller = Controller(old.settings, old.track, old.car, terms=terms)
    return simulation


def lateral(simulation, tick):
    return simulation.track.project(*tick.motion[:2], near=tick.report.progress).lateral


@pytest.mark.parametrize("algorithm", ["sqp", "gp_lpv"])
def test_a_users_weights_are_settings_that_act_while_driving(own_term, algorithm):
    simulation = under_way(algorithm, own_term(), "mpcc.term.my_term.speed=0.8", ticks=60)
    assert simulation.plant.motion[State.VX] == pytest.approx(0.8, abs=0.05)
    change(simulation, {"term.my_term.speed": "1.2"})
    assert drive(simulation, 45)[-1].motion[State.VX] == pytest.approx(1.2, abs=0.05)
    for values, cause in (
        ({"term.my_term.weight": -1}, "at least 0"),
        ({"term.my_term.wieght": 1}, "nearest is 'term.my_term.weight'"),
        ({"term.my_term.fixed": 2}, "only at start-up"),
        ({"terms": "other.py:MyTerm"}, "only at start-up"),
    ):
        with pytest.raises(InputError, match=cause):
            change(simulation, values)


def test_the_settings_come_from_files_and_ros_parameters_and_pickle(own_term, tmp_path):
    own_term()
    path = tmp_path / "run.yaml"
    path.write_text("mpcc: {terms: ['mine.py:MyTerm'], term: {my_term: {speed: 2}}}")
    settings = load_config(file=path).mpcc
    assert settings.term.values() == {"my_term.fixed": 1, "my_term.speed": 2, "my_term.weight": 100}
    assert settings.declarations()["term.my_term.speed"].unit == "m/s"
    assert node_settings("mpcc", MpccSettings(), settings.values()) == settings
    assert pickle.loads(pickle.dumps(settings)) == settings


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("my_term.sped=1", "nearest is 'term.my_term.speed'"),
        ("my_term.speed=fast", "term.my_term.speed must be a finite number"),
        ("myterm.speed=1", "belongs to no term; `terms` has my_term"),
    ],
)
def test_a_wrong_setting_of_a_term_is_refused_at_the_start(own_term, override, cause):
    with pytest.raises(InputError, match=cause):
        load_config(overrides=[own_term(), f"mpcc.term.{override}"])


def test_recorded_settings_are_read_without_running_the_term(own_term, tmp_path):
    values = load_config(overrides=[own_term()]).mpcc.values()
    (tmp_path / "mine.py").write_text("raise SystemExit")
    recorded = MpccSettings().updated(json.loads(json.dumps(values)))
    assert recorded.values() == values
    assert recorded.updated({"terms": ""}) == MpccSettings()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("def outputs(self, s): return s.vx", "must return a dict"),
        ("def outputs(self, s): return {'lag': s.vx}", "'lag' is taken"),
        ("def outputs(self, s): return {'a': s.state}", "one scalar"),
        ("def outputs(self, s): return {'a': s.vx * math.sin(s.yaw)}", "CasADi's functions"),
        ("def configure(self, h): h.set_weight('slid', 1)", "nearest is 'slide'"),
        ("def configure(self, h): h.set_weight('slide', -1)", "at least 0"),
        ("def update(self, h): h.planned('vx')[0] = 1", "read-only"),
    ],
)
def test_an_unusable_term_is_refused_at_the_start(own_term, body, cause):
    with pytest.raises(InputError, match=cause):
        under_way("sqp", own_term(f"\n {body}"))


def test_a_term_that_raises_while_driving_is_a_failure_with_its_message(own_term):
    term = own_term("\n def update(self, h): assert h.start_time < 0.5, 'too late'")
    simulation = under_way("sqp", term, ticks=0)
    assert any("AssertionError: too late" in tick.command.refusal for tick in drive(simulation, 25))


def test_the_order_of_the_costs_does_not_matter():
    plain, reverse = with_terms(*RACING_TERMS), with_terms(*reversed(RACING_TERMS))
    np.testing.assert_allclose(
        drive(plain, 30)[-1].motion, drive(reverse, 30)[-1].motion, atol=1e-6
    )


class Roadworks(Term):
    """The left half is closed, and the speed limited, from 1 m to 2.5 m."""

    def update(self, horizon):
        inside = abs(horizon.planned("progress") - 1.75) < 0.75
        horizon.narrow_corridor(left=inside * (horizon.bounds("corridor")[1] + 0.03), right=0.0)
        horizon.limit_speed(np.where(inside, 1.0, np.inf))


def test_a_term_moves_the_corridor_and_limits_the_speed_in_a_qp_of_the_same_size():
    simulation = with_terms(*RACING_TERMS, Roadworks)
    assert simulation.controller.solver.problem.sizes == under_way().controller.solver.problem.sizes
    ticks = drive(simulation, 150)
    inside = [tick for tick in ticks if 1.1 < tick.report.progress < 2.4]
    assert len(inside) > 30
    assert max(tick.motion[State.VX] for tick in inside) < 1.02
    assert max(lateral(simulation, tick) for tick in inside) < -0.025
    assert max(tick.motion[State.VX] for tick in ticks) > 1.5
    assert_clean(simulation)


class Power(Term):
    def constraints(self, stage):
        return {"push": stage.torque + stage.torque_rate, "power": stage.torque * stage.vx}

    def configure(self, horizon):
        horizon.set_bounds("power", upper=0.4, soft=True)
        horizon.set_bounds("push", 0.1, 0.6, soft=True)


@pytest.mark.slow
def test_constraints_are_found_by_name_and_the_gp_still_tightens_the_corridor():
    simulation = with_terms(Power, *RACING_TERMS, algorithm="gp_sqp")
    commands = [(tick.command, tick.motion[State.VX]) for tick in drive(simulation, 90)]
    assert max(sent.torque * vx for sent, vx in commands) == pytest.approx(0.4, abs=0.02)
    assert max(sent.torque + sent.torque_rate for sent, _ in commands) == pytest.approx(0.6, 0.02)
    assert simulation.controller.plan().backoff[-1] > 1e-3


class Obey(Term):
    torque = 0.0

    def outputs(self, stage):
        rates = {"a": stage.torque_rate, "b": stage.steer_rate, "c": stage.progress_rate}
        return {"obey": stage.torque, "lag": stage.lag, **rates}

    def update(self, horizon):
        horizon.set_weight("obey", 100.0, reference=self.torque)
        for name, weight in {"lag": 100.0, "a": 0.01, "b": 0.01, "c": 1e-4}.items():
            horizon.set_weight(name, weight)

    def snapshot(self):
        return self.torque

    def restore(self, snapshot):
        self.torque = snapshot


def test_another_list_of_terms_follows_a_driver_and_its_state_is_in_the_snapshot():
    simulation, copy = (with_terms(Obey, VehicleLimits, Corridor) for _ in range(2))
    simulation.controller.term(Obey).torque = 0.2
    assert drive(simulation, 40)[-1].command.torque == pytest.approx(0.2, abs=0.005)
    copy.controller.restore(simulation.controller.snapshot())
    tick = simulation.step()
    assert copy.controller.command(tick.time, tick.estimate, True) == tick.command


def test_a_changed_car_drives_as_if_the_controller_had_been_made_with_it():
    made = under_way("lpv", car="chronos_worn", ticks=0).controller
    changed = Controller(made.settings, made.track, made.car.updated({"Df": 0.4, "Cm1": 0.5}))
    changed.set_car(made.car)
    made = Controller(made.settings, made.track, made.car)
    for now in np.arange(10) / 30:
        estimate = Estimate(now, *made.track.start_pose, 1.0, 0, 0, now, Quality.TRACKING)
        assert changed.command(now, estimate, True) == made.command(now, estimate, True)
        assert changed.prepare().residual == made.prepare().residual
    with pytest.raises(InputError, match="only its parameters"):
        changed.set_car(FrictionEllipse())


def test_a_snapshot_holds_a_changed_car():
    simulation, copy = under_way(), under_way(ticks=1).controller
    simulation.controller.set_car(copy.car.updated({"Dr": 0.9}))
    copy.restore(simulation.controller.snapshot())
    for tick in drive(simulation, 5):
        assert copy.command(tick.time, tick.estimate, True) == tick.command
        copy.prepare()


def test_a_car_that_grows_too_stiff_for_the_compiled_steps_is_still_stable_at_rest():
    controller = under_way(ticks=0).controller
    controller.set_car(controller.car.updated({"Br": 20.0, "Bf": 12.0}))
    controller.solver.reset([0, 0, 0, 0, 0.01, 0.1, 0, 0, 0])
    controller.solver.simulate()
    assert abs(controller.solver.states[-1, State.VY]) < 1e-3

"""Other vehicle models: the friction ellipse, and a user's own."""

import json
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from closed_loop import assert_clean, race
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import load_car, save_car
from sqp_lpv_mpc_ros.racing.vehicle.friction_ellipse import FrictionEllipse
from sqp_lpv_mpc_ros.racing.vehicle.models import car_from_dict, car_to_dict

HEADWIND = """
    tau: float = setting(1.0, "Deceleration")

    def derivative(self, motion, torque, steer):
        return super().derivative(motion, torque, steer) - ca.vertcat(0, 0, 0, self.tau, 0, 0)
"""


@pytest.fixture
def own_car(tmp_path):
    def write(body=HEADWIND, parameters="{tau: 0.25}"):
        (tmp_path / "mine.py").write_text(
            "import casadi as ca\nfrom sqp_lpv_mpc_ros.settings import setting\n"
            f"from sqp_lpv_mpc_ros.racing.vehicle.car import Car\nclass Mine(Car):{body}"
        )
        path = tmp_path / "mine.yaml"
        path.write_text(f"base: chronos\nmodel: mine.py:Mine\nmodel_params: {parameters}")
        return path

    return write


def slope(car, motion, torque, steer):
    return car.derivative(ca.DM(motion), torque, steer).full().ravel()


@given(st.floats(-50, 50), st.floats(-1, 1), st.floats(0.5, 2))
def test_an_axles_force_stays_in_the_ellipse_and_reaches_it_with_full_side_force(drive, side, e):
    along, across = FrictionEllipse(ellipse_ratio=e).axle_forces(drive, 0.8 * side, 0.8)
    assert (along / (0.8 * e)) ** 2 + (across / 0.8) ** 2 <= 1 + 1e-5
    along, across = FrictionEllipse(ellipse_ratio=e).axle_forces(drive, 0.8, 0.8)
    assert (along / (0.8 * e)) ** 2 + (across / 0.8) ** 2 == pytest.approx(1, abs=1e-5)


def test_without_torque_the_ellipse_is_pacejkas_model():
    point = (0, 0, 0.3, 2.0, -0.2, 3.0), 0.0, 0.2
    np.testing.assert_allclose(slope(FrictionEllipse(), *point), slope(Car(), *point))


@pytest.mark.slow
def test_a_controller_that_knows_the_ellipse_keeps_off_the_walls_and_one_that_does_not_fails(
    tmp_path,
):
    path = tmp_path / "ellipse.yaml"
    path.write_text("base: chronos\nmodel: friction_ellipse\nmodel_params: {ellipse_ratio: 0.5}")
    assert_clean(race(car=path))
    assert race(plant=path).wall_contacts > 0


def test_a_users_model_takes_its_parameters_from_the_car_file(own_car, tmp_path):
    car, start, held = load_car(own_car()), np.array((0, 0, 0, 2.0, 0, 0)), (0.3, 0.0)
    mine, plain = (MotionModel(each).advance(start, 0.01, held, held) for each in (car, Car()))
    assert plain[3] - mine[3] == pytest.approx(0.25 * 0.01, rel=0.01)
    (tmp_path / "elsewhere").mkdir()
    save_car(tmp_path / "elsewhere/car.yaml", car)
    assert load_car(tmp_path / "elsewhere/car.yaml") == car


@pytest.mark.slow
def test_a_car_of_a_users_model_reaches_another_process(own_car):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).tau)"
    car = pickle.dumps(load_car(own_car()))
    assert subprocess.check_output([sys.executable, "-c", code], input=car).strip() == b"0.25"


def test_a_recorded_car_keeps_our_models_and_never_runs_a_users(own_car, tmp_path):
    assert car_to_dict(Car()) == Car().values()
    car = FrictionEllipse(ellipse_ratio=0.7)
    assert car_from_dict(json.loads(json.dumps(car_to_dict(car)))) == car
    stored = car_to_dict(load_car(own_car(parameters="{width: 0.1}")))
    (tmp_path / "mine.py").write_text("raise SystemExit")
    assert car_from_dict(stored).width == 0.1
    with pytest.raises(InputError, match=r"mine.py:Mine.*name its car file yourself"):
        MotionModel(car_from_dict(stored))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("\n def derivative(self, m, t, s): return m[:3]", "column of 6"),
        ("\n def derivative(self, m, t, s): return m / m[3]", "not finite at rest"),
        ("\n def derivative(self, m, t, s): return self.mass", "AttributeError"),
        ("\n k: float = 1.0", "declare k"),
    ],
)
def test_an_unusable_model_is_refused_with_its_cause(own_car, body, cause):
    with pytest.raises(InputError, match=f"mine.py:Mine: .*{cause}"):
        load_car(own_car(body, "{}"))


def test_a_misspelt_model_is_refused(tmp_path):
    (tmp_path / "car.yaml").write_text("base: chronos\nmodel: friction_elipse")
    with pytest.raises(InputError, match="nearest is 'friction_ellipse'"):
        load_car(tmp_path / "car.yaml")

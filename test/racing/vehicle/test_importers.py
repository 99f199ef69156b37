"""A converted car has the forces that its own project's equations give."""

import contextlib
import json

import casadi as ca
import numpy as np
import pytest
import yaml
from damage import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from track_files import write

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel
from sqp_lpv_mpc_ros.racing.vehicle.car_files import car_tuning, load_car, read_car
from sqp_lpv_mpc_ros.racing.vehicle.performance import top_speed, turning_circle

LOADS = {"f": 3.0 * 9.81 * 0.6, "r": 3.0 * 9.81 * 0.4}
GYM = {"mu": 0.9, "C_Sf": 4.5, "C_Sr": 5.4, "lf": 0.12, "lr": 0.18, "h": 0.07, "m": 3.0, "I": 0.04}
GYM |= {"s_max": 0.4, "sv_max": 3.0, "a_max": 8.0, "v_max": 16.0, "width": 0.3, "length": 0.5}
SIMULATOR = {"friction_coeff": 0.9, "C_S_front": 4.5, "C_S_rear": 5.4, "l_cg2front": 0.12}
SIMULATOR |= {"l_cg2rear": 0.18, "mass": 3.0, "moment_inertia": 0.04, "max_accel": 8.0}
SIMULATOR |= {"max_speed": 16.0, "max_steering_angle": 0.4, "drive_topic": "/drive"}
TYRES = {"f": [5.0, 2.1, 0.7, 0.4], "r": [18.0, 1.5, 0.6, 0.0]}
FORZA = {"C_Pf": TYRES["f"], "C_Pr": TYRES["r"], "I_z": 0.04, "l_f": 0.12, "l_r": 0.18, "m": 3.0}
FORZA |= {"a_max": 3, "h_cg": 0.02, "mu": 0.9, "tire_model": "pacejka", "model_name": "lab"}
CHASSIS = {"m": 3.0, "lf": 0.12, "lr": 0.18, "Iz": 0.04, "h_cg": 0.07, "a_max": 5, "v_max": 15}
FLOOR = {key + axle: value for axle in "fr" for key, value in zip("BCDE", TYRES[axle], strict=True)}
FULL_SIZE = {"Cm1": 1500, "Cm2": 0, "Cr0": 90, "Cr2": 1.2, "CBf": 700, "m": 200, "Iz": 150}
FULL_SIZE |= {"lf": 0.8, "lr": 0.8, "car_l": 2.8, "car_w": 1.3}
FULL_SIZE |= {"Bf": -9, "Cf": 1.4, "Df": 1.5, "Br": -9, "Cr": 1.4, "Dr": 1.5}


def car_file(tmp_path, document):
    return write(tmp_path, yaml.safe_dump(document), "car.yaml")


def side_force(car, axle, slip):
    stiffness, shape, peak = (getattr(car, letter + axle) for letter in "BCD")
    return peak * np.sin(shape * np.arctan(stiffness * slip))


@pytest.mark.parametrize(
    "document",
    [GYM, {"/**": {"ros__parameters": {"params": GYM}}}, SIMULATOR, GYM | CHASSIS | {"a_max": 8}],
    ids=["gym", "nested", "simulator", "forzaeth linear"],
)
def test_linear_tyres_keep_their_slope(tmp_path, document):
    car = load_car(path := car_file(tmp_path, document))
    for axle in "fr":
        wanted = 0.9 * GYM[f"C_S{axle}"] * LOADS[axle] * 1e-3
        assert side_force(car, axle, 1e-3) == pytest.approx(wanted, rel=1e-4)
    assert car.grip[1] == pytest.approx(0.9 * 9.81)
    assert float(car.derivative(ca.SX.zeros(6), ca.SX(1), ca.SX(0))[3]) == pytest.approx(8.0)
    assert car_tuning(path)["mpcc.limits.steer"] == 0.4


@pytest.mark.parametrize("document", [FORZA, CHASSIS | FLOOR | {"friction_coeff": 0.9}])
def test_forzaeth_tyres_keep_their_curve(tmp_path, document):
    car, slip = load_car(car_file(tmp_path, document)), np.linspace(0.0, 0.4, 20)
    for axle, (b, c, d, e) in TYRES.items():
        curve = np.sin(c * np.arctan(b * slip - e * (b * slip - np.arctan(b * slip))))
        peak = 0.9 * d * LOADS[axle]
        np.testing.assert_allclose(side_force(car, axle, slip), peak * curve, atol=0.005 * peak)


@pytest.mark.parametrize("tyres", [{}, {"Bf": 9, "Cf": -1.4}, {"Df": 1471.5, "Dr": 1471.5}])
def test_the_full_size_mpcc_car_in_each_of_its_conventions(tmp_path, tyres):
    car = load_car(write(tmp_path, json.dumps(FULL_SIZE | tyres), "model.json"))
    assert (car.Bf * car.Cf, car.Df, car.Cd2, car.length) == pytest.approx(
        (12.6, 1.5 * 981, 1.2, 2.8)
    )


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (CHASSIS, "has no tyres.*cat car_model.yaml"),
        ({key: value for key, value in GYM.items() if key != "mu"}, "lacks mu"),
        (GYM | {"lf": 0}, "lf must be above 0"),
        (GYM | {"m": "heavy"}, "m must be a finite number"),
        (GYM | {"lf": 120, "lr": 180}, "must be at most"),
        (FORZA | {"C_Pr": [1, 2, 3]}, "C_Pr must be a list of B, C, D and E"),
    ],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, document, message):
    with pytest.raises(InputError, match=rf"car\.yaml: .*{message}"):
        load_car(car_file(tmp_path, document))


@pytest.mark.parametrize("name", ["chronos", "orca", "dart"])
def test_top_speed_and_turning_circle_are_those_of_the_model(name):
    car = load_car(name)
    model = MotionModel(car)
    assert model.advance(np.zeros(6), 30.0, (0.6, 0), (0.6, 0))[3] == pytest.approx(
        top_speed(car, 0.6), rel=2e-3
    )
    crawl = (car.Cd0 / car.Cm1, 0.2)
    *_, vx, vy, yaw_rate = model.advance(np.zeros(6), 3.0, crawl, crawl)
    assert 2 * np.hypot(vx, vy) / yaw_rate == pytest.approx(turning_circle(car, 0.2), rel=0.05)


def test_the_command_describes_and_converts(cli, tmp_path):
    path, ours = car_file(tmp_path, GYM), tmp_path / "ours.yaml"
    facts = cli("car", path, "-o", ours, "--json").json
    assert (facts["source"], facts["top_speed"]) == ("the F1TENTH gym", pytest.approx(16.0))
    assert read_car(ours)[:2] == read_car(path)[:2]
    assert "(0.90 g)" in cli("car", ours).out
    assert cli("car", path, "-o", path).status == 2
    assert yaml.safe_load(path.read_text()) == GYM


def test_every_command_says_once_that_a_calibration_is_inherited(cli, tmp_path):
    result = cli("car", car_file(tmp_path, {"base": "dart", "m": 1.7}), "--json")
    assert result.err.count("warning: ") == result.err.count("radio calibration") == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(st.one_of(damaged(yaml.safe_dump(d).encode()) for d in (GYM, FORZA, FULL_SIZE)))
def test_a_damaged_file_gives_a_car_or_a_message(tmp_path, content):
    with contextlib.suppress(InputError):
        assert load_car(write(tmp_path, content, "car.yaml")).stable_substeps(0.03) >= 1

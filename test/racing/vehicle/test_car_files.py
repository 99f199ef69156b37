import dataclasses

import pytest
import yaml
from damage import damaged
from hypothesis import given, settings
from track_files import write

from sqp_lpv_mpc_ros.errors import InputError, InputWarning
from sqp_lpv_mpc_ros.files.shipped import shipped_files
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import car_tuning, load_car, save_car

CORE = {"m": 0.2, "I": "7e-4", "lf": 0.05, "lr": 0.04, "Cm1": 1, "Cm2": 0.02}
CORE |= {"Bf": 5, "Cf": 1.5, "Df": 0.6, "Br": 8, "Cr": 1.4, "Dr": 1}


def car_file(tmp_path, document):
    text = document if isinstance(document, str | bytes) else yaml.safe_dump(document)
    return write(tmp_path, text, "car.yaml")


def test_the_shipped_chronos_is_the_default_car():
    assert load_car("chronos") == Car()
    assert load_car("Chronos-Worn") == Car(m=0.2, Df=0.52, Dr=0.8, Cm1=1.078)


def test_the_orca_preset_has_the_published_figures(shared_data):
    published, preset = load_car(shared_data / "tracks/orca/model.json"), load_car("orca")
    unpublished = {"wheel_radius": preset.wheel_radius, "blend_speed": preset.blend_speed}
    assert dataclasses.replace(published, **unpublished) == preset


@pytest.mark.parametrize(("speed", "throttle"), [(1.0, 0.1), (1.0, 0.4), (3.0, 0.8)])
def test_the_dart_preset_has_the_published_motor(speed, throttle):
    car = load_car("dart")
    force = (car.Cm1 - car.Cm2 * speed) * car.from_radio(throttle, 0.0)[0]
    assert force == pytest.approx((25.36 - 4.815 * speed) * max(throttle - 0.164, 0.0))


def test_a_crs_model_of_2023_drives_the_rear_and_has_no_linear_drag(tmp_path):
    parameters = {**CORE, "Cd": 0.03, "Croll": 0.08, "tau": 0.1}
    document = {"type": "pacejka_discrete", "model_params": parameters, "Q": {"value": [1, 2]}}
    car = load_car(car_file(tmp_path, document))
    assert (car.I, car.Cd0, car.Cd1, car.Cd2, car.gamma) == (7e-4, 0.08, 0.0, 0.03, 1.0)


@pytest.mark.parametrize(
    "place", [dict, lambda own: {"model_params": own}, lambda own: {"model": {"model_params": own}}]
)
def test_parameters_are_found_at_any_usual_depth_and_in_any_case(tmp_path, place):
    parameters = {**CORE, "Cd1": 0.01, "gamma": 0.5, "eps": 0.2, "car_width": 0.1}
    car = load_car(car_file(tmp_path, yaml.safe_dump(place(parameters)).upper().encode("utf-16")))
    assert (car.m, car.Cd1, car.gamma, car.width) == (0.2, 0.01, 0.5, 0.1)


def test_a_base_gives_what_the_file_leaves_out(tmp_path):
    path = car_file(
        tmp_path, "version: '1'\nbase: dart\nm: 1.7\nsettings:\n  mpcc:\n    horizon: 33\n"
    )
    with pytest.warns(InputWarning, match="radio calibration .*steer_gain 0.382.*'tuning: dart'"):
        assert load_car(path) == dataclasses.replace(load_car("dart"), m=1.7)
        assert car_tuning(path) == {**car_tuning("dart"), "mpcc.horizon": 33}


@pytest.mark.filterwarnings("error")
def test_tuning_can_be_taken_without_the_calibration(tmp_path):
    path = car_file(tmp_path, {"tuning": "dart", "model_params": CORE})
    assert load_car(path).to_radio(0.3, 0.2) == (0.3, 0.2)
    assert car_tuning(path)["mpcc.limits.vx_max"] == 4.5


@pytest.mark.parametrize("name", shipped_files("car"))
def test_a_saved_car_comes_back_exactly(tmp_path, name):
    car, tuning = load_car(name), {"mpcc.delay": 1e-5, "mpcc.weights.damping": (1.0, 2.0)}
    save_car(tmp_path / "car.yaml", car, tuning)
    assert load_car(tmp_path / "car.yaml") == car
    assert car_tuning(tmp_path / "car.yaml") == {**tuning, "mpcc.weights.damping": [1.0, 2.0]}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({**CORE, "m": -1}, "m must be at least"),
        ({**CORE, "lf": 52}, "lf must be at most 5 m"),
        ({**CORE, "m": 181}, "Df, Dr and m give a grip of"),
        ({**CORE, "m": 3.6}, r"friction coefficients, .* Df: 9\.418 and Dr: 19\.62"),
        ({**CORE, "length": 0.017}, "length .* is far below"),
        ({**CORE, "tuning": "drat"}, "the nearest is 'dart'"),
        ({**CORE, "I": 5}, r"I \(5 kg m\^2\) is too large"),
        ({**CORE, "Cd0": 2}, "Cm1 .* must exceed Cd0"),
        ({**CORE, "Df": "0,6"}, "Df must be a finite number"),
        ({**CORE, "gama": 1}, "the nearest is 'gamma'"),
        ({**CORE, "CM22": 1}, "the nearest is 'Cm2'"),
        ({**CORE, "mass": 1}, "the nearest is 'm'"),
        ({**CORE, "Iz": 1e-3}, "I is given twice"),
        ({"model_parms": CORE}, "the nearest is 'model_params'"),
        ({"version": 1, "model_params": CORE, "setings": {}}, "the nearest is 'settings'"),
        ({"bsae": "dart", "model_params": CORE}, "the nearest is 'base'"),
        ({"m": 0.2, "I": 1e-3}, "lacks lf, lr, Bf"),
        ({"version": 2, "model_params": CORE}, "has version 2"),
        ({"base": "cronos"}, "the nearest is 'chronos'"),
        ("", "must be a mapping"),
    ],
)
def test_a_faulty_car_is_refused_by_name(tmp_path, document, message):
    with pytest.raises(InputError, match=rf"car\.yaml: .*{message}"):
        load_car(car_file(tmp_path, document))


@pytest.mark.slow
@settings(max_examples=300)
@given(damaged(shipped_files("car")["dart"].read_bytes()))
def test_a_damaged_file_gives_a_car_or_a_message(tmp_path, content):
    path = car_file(tmp_path, content)
    try:
        assert load_car(path).stable_substeps(0.03) >= 1
    except InputError as error:
        assert str(error).startswith(str(path))

"""Defaults that are derived from the car and the track, and the limits that bind the speed."""

import numpy as np
import pytest

from sqp_lpv_mpc_ros.config import load_config, node_settings
from sqp_lpv_mpc_ros.errors import InputWarning
from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings
from sqp_lpv_mpc_ros.racing.controller.speed_limits import binding_limit
from sqp_lpv_mpc_ros.racing.speed_profile import speed_profile
from sqp_lpv_mpc_ros.racing.vehicle.car import Car
from sqp_lpv_mpc_ros.racing.vehicle.car_files import car_tuning, load_car, save_car
from sqp_lpv_mpc_ros.racing.vehicle.performance import cornering_grip, peak_slips
from sqp_lpv_mpc_ros.sim.lockstep import simulate

NAMES = (
    "m",
    "I",
    "lf",
    "lr",
    "Bf",
    "Cf",
    "Df",
    "Br",
    "Cr",
    "Dr",
    "Cm1",
    "Cm2",
    "Cd0",
    "Cd2",
    "width",
)
# Each car's parameters, and its oval's width, straights and radius.
SEDAN = (1200, 1200, 1.6, 1.4, 13, 1.6, 5494, 15, 1.6, 6278, 7000, 53, 153, 0.75, 2), (10, 100, 15)
TENTH = (
    (3.74, 0.04712, 0.15875, 0.17145, 3.145, 1.5, 19.98, 3.637, 1.5, 18.5, 35.6, 1.78, 0, 0, 0.31),
    (1.5, 6, 1.2),
)


def files(folder, parameters, oval, tuning=None):
    car = Car().updated({**dict(zip(NAMES, parameters, strict=True)), "Cd1": 0, "gamma": 1})
    save_car(folder / "car.yaml", car, tuning)
    width, straight, radius = oval
    half = f"{{straight: {straight}}}, {{left: 180, radius: {radius}}}"
    (folder / "oval.yaml").write_text(f"version: 1\nwidth: {width}\nsegments: [{half}, {half}]\n")
    return {"car": folder / "car.yaml", "track": folder / "oval.yaml"}


@pytest.mark.slow
@pytest.mark.parametrize(  # the optima are IPOPT's, from `raceline`, which takes long
    ("case", "optimum"), [(TENTH, 3.26), (SEDAN, 14.99)], ids=["tenth", "sedan"]
)
def test_a_car_without_tuning_laps_within_five_percent_of_the_optimum(tmp_path, case, optimum):
    config = load_config(**files(tmp_path, *case))
    car, run = config.mpcc.load_car(), simulate(config, laps=2)
    assert (run.failure, run.wall_contacts) == ("", 0)
    assert optimum < run.lap_times[1] < 1.05 * optimum
    if config.mpcc.slip_limit:
        vx, vy, yaw_rate = np.array([tick.motion[3:] for tick in run.ticks[60:]]).T
        assert np.abs(np.arctan((car.lr * yaw_rate - vy) / vx)).max() < peak_slips(car)[1]


@pytest.mark.parametrize("name", ["chronos", "chronos_worn", "orca", "dart"])
def test_a_shipped_car_and_a_copy_of_it_keep_their_values(tmp_path, name):
    tuning = car_tuning(name)
    save_car(tmp_path / "copy.yaml", load_car(name), tuning)
    own = {key[5:]: value for key, value in tuning.items() if key.startswith("mpcc.")}
    for car in (name, str(tmp_path / "copy.yaml")):
        assert load_config(car=car).mpcc == MpccSettings().updated({**own, "car": car})


def test_what_is_stated_wins_and_a_node_derives_the_same(tmp_path):
    sources = files(tmp_path, *SEDAN, {"mpcc.limits.track_margin": 0.7})
    plain = load_config(**sources).mpcc
    short = load_config(**sources, overrides=["mpcc.horizon=60", "mpcc.weights.lag=7"]).mpcc
    assert (short.horizon, short.weights.lag, short.limits.track_margin) == (60, 7, 0.7)
    assert short.limits.vx_max < 0.8 * plain.limits.vx_max  # it must brake within its plan
    given = {name: str(path) for name, path in sources.items()}
    assert node_settings("mpcc", MpccSettings(), given) == plain


def test_the_speed_profile_takes_a_hairpin_from_outside_to_outside(tmp_path):
    mpcc = load_config(**files(tmp_path, *SEDAN)).mpcc
    car = mpcc.load_car()
    lap = speed_profile(car, mpcc.load_track(), -1.0, 1.0)
    assert lap.slowest == pytest.approx((cornering_grip(car) * (15 + 4)) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "reached", "words"),
    [
        ({}, 7.9, ""),
        ({"weights.progress": 2.5}, 6.6, "mpcc.weights.progress / (2 progress_rate) = 6.25"),
        ({"limits.progress_rate": 5}, 5.2, "mpcc.limits.progress_rate"),
        ({"limits.vx_max": 30}, 15.0, "straights are too short"),
        ({"limits.vx_max": 30, "horizon": 5}, 11.0, "mpcc.horizon"),
    ],
)
def test_the_limit_that_holds_the_speed_is_named(tmp_path, changes, reached, words):
    overrides = ["mpcc.track_scale=6", "mpcc.limits.vx_max=8"]
    mpcc = load_config(**files(tmp_path, *TENTH), overrides=overrides).mpcc.updated(changes)
    said = binding_limit(mpcc, mpcc.load_car(), mpcc.load_track(), reached)
    assert words in said if words else not said


def test_a_top_speed_that_the_cost_never_asks_for_is_warned_of_at_the_start():
    with pytest.warns(InputWarning, match=r"vx_max is 8 m/s, but the cost aims at .* 6.25 m/s"):
        load_config(overrides=["mpcc.limits.vx_max=8"])


@pytest.mark.slow
@pytest.mark.parametrize("start", [1.7, 2.0, 2.6])
def test_a_car_that_drifts_at_its_limit_stops_on_the_track(tmp_path, start):
    car, oval = TENTH
    config = load_config(**files(tmp_path, (*car[:-3], 1.0, *car[-2:]), oval))
    run = simulate(config, faults=[f"mpcc@{start}"])
    assert (run.stop_reason, run.wall_contacts) == ("mpcc", 0)
    assert max(tick.motion[3] for tick in run.ticks) > 5

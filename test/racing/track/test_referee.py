import math

import numpy as np
import pytest
from track_files import beside

from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.track.referee import Referee
from sqp_lpv_mpc_ros.racing.vehicle.car import Car

DEMO = load_track("demo")
CAR_WIDTH, SPEED, PERIOD = 0.12, 2.5, 1 / 30
LAP = DEMO.length / SPEED


class Driver:
    """Moves a car along a track at a constant speed, under a referee's eyes."""

    def __init__(self, track=DEMO, progress=0.0):
        self.track, self.progress, self.t = track, progress, 100.0
        self.referee = Referee(track, CAR_WIDTH)
        self.referee.start(self.t)
        self.drive(0.0)

    def drive(self, distance, lateral=0.0, algorithm="sqp"):
        steps = max(1, math.ceil(abs(distance) / (SPEED * PERIOD)))
        for _ in range(steps):
            self.t += abs(distance) / steps / SPEED
            self.progress += distance / steps
            self.referee.update(self.t, *beside(self.track, self.progress, lateral), algorithm)
        return self.referee


@pytest.mark.parametrize("name", ["demo", "figure_eight"])
def test_laps_are_timed_between_the_samples(name):
    track = load_track(name)
    referee = Driver(track).drive(3.2 * track.length, lateral=0.1)
    assert referee.lap_times == pytest.approx([track.length / SPEED] * 3, abs=1e-6)
    assert (referee.laps_driven, referee.wall_contacts) == (pytest.approx(3.2, abs=1e-4), 0)


def test_a_start_just_before_the_line_is_not_a_lap_of_its_own():
    referee = Driver(progress=-0.1).drive(1.5 * DEMO.length)
    assert referee.lap_times == pytest.approx([LAP + 0.1 / SPEED])


def test_a_part_of_a_lap_is_not_timed():
    assert Driver(progress=5.0).drive(2 * DEMO.length).lap_times == pytest.approx([LAP])


def test_rocking_across_the_line_counts_once():
    driver = Driver()
    for distance in (DEMO.length + 0.1, -0.3, 0.4, -0.4, 0.4):
        driver.drive(distance)
    assert driver.referee.lap_times == pytest.approx([LAP])


def test_a_car_carried_ahead_sets_no_record():
    driver = Driver()
    driver.drive(1.0)
    driver.progress = 8.0
    referee = driver.drive(2 * DEMO.length - 7.5)
    assert (referee.lap_times, referee.wall_contacts) == (pytest.approx([LAP]), 0)


def test_a_lap_with_a_switch_is_credited_to_neither():
    driver = Driver()
    driver.drive(1.5 * DEMO.length)
    referee = driver.drive(1.6 * DEMO.length, algorithm="lpv")
    assert referee.lap_algorithms == ["sqp", "mixed", "lpv"]


@pytest.mark.parametrize("side", [1, -1])
def test_a_contact_is_the_centre_within_half_a_car_of_the_border(side):
    driver = Driver()
    contacts = [
        driver.drive(0.1, side * lateral).wall_contacts
        for lateral in (0.169, 0.171, 0.169, 0.2, 0.1, 0.171)
    ]
    assert contacts == [0, 1, 1, 1, 1, 2]


@pytest.mark.parametrize(("length", "contacts"), [(0.0, 0), (0.17, 1)])
@pytest.mark.parametrize("turn", [0.5, -0.5])
def test_corners_are_always_measured_and_touch_if_the_car_states_a_length(length, contacts, turn):
    referee = Referee.for_car(DEMO, Car(length=length))
    referee.start(0.0)
    x, y, heading = beside(DEMO, 0.3, 0.15)
    referee.update(0.0, x, y, heading + turn)
    reach = 0.085 * math.sin(0.5) + 0.06 * math.cos(0.5)
    assert referee.least_corner_clearance == pytest.approx(0.23 - 0.15 - reach)
    assert (referee.clearance, referee.wall_contacts) == (pytest.approx(0.02), contacts)


def test_nothing_counts_before_the_start_or_from_a_pose_that_is_not_finite():
    referee = Referee(DEMO, CAR_WIDTH)
    assert not referee.update(0.0, 5.0, 5.0, 0.0)
    referee.start(0.0)
    assert not referee.update(0.1, np.nan, 0.0, 0.0)
    assert referee.update(0.2, 5.0, 5.0, 0.0)

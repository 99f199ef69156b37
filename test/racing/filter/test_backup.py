"""Backup plans, against the Python model and the track's own projection."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.racing.controller.settings import MpccSettings
from sqp_lpv_mpc_ros.racing.filter.backup import SETPOINT, BackupPlanner, Note
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.track.referee import corner_clearance
from sqp_lpv_mpc_ros.racing.vehicle import MotionModel, State
from sqp_lpv_mpc_ros.racing.vehicle.car import Car

TRACK, SETTINGS = load_track("demo"), MpccSettings()


def state_at(progress, lateral=0.0, heading_error=0.0, vx=0.0):
    x, y, heading, *_ = (float(column[0]) for column in TRACK.sample(np.array([progress])))
    place = x - lateral * np.sin(heading), y + lateral * np.cos(heading)
    return np.array((*place, heading + heading_error, vx, 0, 0, 0, 0, progress))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.floats(0, 12), st.floats(-0.1, 0.1), st.floats(-0.3, 0.3), st.floats(0, 2.5), st.booleans()
)
def test_a_safe_plan_is_one_that_the_model_drives_within_its_gaps(
    progress, lateral, heading_error, vx, corners
):
    car = Car(length=0.17 * corners)
    start = state_at(progress, lateral, heading_error, vx)
    plan = BackupPlanner(SETTINGS, TRACK, car).after(start, (0.5, 0.1), None)
    assert plan.first == (0.5, 0.1)
    assert np.abs(np.diff(plan.states[:, State.STEER])).max() <= 4 / 30 + 1e-12
    model, motion, margins = MotionModel(car, 0.003), start[:6], []
    for before, after, notes in zip(plan.states, plan.states[1:], plan.notes[1:], strict=False):
        motion = model.advance(motion, 1 / 30, before[SETPOINT], after[SETPOINT])
        room = TRACK.project(*motion[:2], after[State.PROGRESS]).clearance - car.width / 2
        if corners:
            room = corner_clearance(TRACK, after[State.PROGRESS], motion[:3], 0.17, car.width)
        margins.append(room - notes[Note.GAP])
    np.testing.assert_allclose(motion, plan.states[-1, :6], atol=0.01)
    assert plan.margin <= min(margins) + 2e-3 or not plan.safe
    assert motion[State.VX] < 0.75 or not plan.safe


@pytest.mark.parametrize(
    ("state", "safe"),
    [
        (state_at(0.0, vx=2.0), True),
        (state_at(1.0, vx=3.2), False),  # too fast for the bend
        (state_at(0.2, 0.12, 0.0), True),
        (state_at(0.2, 0.12, 0.9), False),  # at rest and clear of the wall, but in a dead end
        (np.full(9, np.nan), False),
    ],
)
def test_which_states_have_a_backup_plan(state, safe):
    assert BackupPlanner(SETTINGS, TRACK, Car()).at_once(state, 0.0, None).safe is safe


def test_a_horizon_that_is_too_short_to_brake_in_proves_nothing():
    planner = BackupPlanner(MpccSettings(horizon=5), TRACK, Car())
    assert not planner.at_once(state_at(-1.0, vx=2.0), 0.0, None).safe


def test_the_back_off_comes_off_the_margin():
    planner, state = BackupPlanner(SETTINGS, TRACK, Car()), state_at(-1.0, 0.1, vx=1.0)
    before = planner.at_once(state, 0.0, None).margin
    planner.backoff[:] = 0.02
    assert planner.at_once(state, 0.0, None).margin == pytest.approx(before - 0.02)

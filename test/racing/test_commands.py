"""The history of commands."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqp_lpv_mpc_ros.racing.commands import Command, CommandHistory


def test_ramps_hold_after_a_lost_command_and_jump_to_the_next():
    history = CommandHistory()
    history.add(Command(1.0, 0.25, 0.0, 0.5, -0.25, 1.0))
    history.add(Command(3.0, 0.0, 0.5, 1.0, 0.0, 1.0))
    assert list(history.ramps(0.5, 3.5)) == [
        (0.5, (0.0, 0.0), (0.0, 0.0)),
        (1.0, (0.25, 0.0), (0.75, -0.25)),
        (1.0, (0.75, -0.25), (0.75, -0.25)),
        (0.5, (0.0, 0.5), (0.5, 0.5)),
    ]


@given(st.lists(st.floats(0, 1), max_size=10), st.floats(0, 1), st.floats(0, 1))
def test_ramps_cover_the_interval_whatever_the_order_of_stamps(stamps, start, length):
    history = CommandHistory()
    for stamp in stamps:
        history.add(Command(stamp, stamp, 0.0, 1.0, 1.0, 0.1))
    ramps = list(history.ramps(start, start + length))
    assert sum(duration for duration, _, _ in ramps) == pytest.approx(length, abs=1e-7)

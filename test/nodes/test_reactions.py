"""Every fault of docs/safety.md stops the car of the whole graph, and nothing restarts it.

The time limits are long here, for busy machines. `test/racing/test_safety.py` holds the default
ones to 100 ms, and the script that this test shares measures them.
"""

import contextlib
import re
from pathlib import Path

import pytest

MOCAP = "the mocap is silent"
# With long limits, the controller's refusal of an old estimate comes first.
ESTIMATOR = "the controller refuses: the state estimate is too old|the estimator is silent"
REASONS = {
    "`stop` service": "stopped on request",
    "Ctrl-C": "car_interface has shut down",
    "`mpcc` killed": "the controller is silent",
    "`mpcc` paused": "the controller is silent",
    "`estimator` killed": ESTIMATOR,
    "`estimator` paused": ESTIMATOR,
    "`mocap_bridge` killed": MOCAP,
    "`mocap_bridge` paused": MOCAP,
    "QTM hangs": MOCAP,
    "QTM stops measuring": MOCAP,
    "QTM quits": MOCAP,
    "The car leaves the track": "the car is off the track",
    "The cameras lose the car": "the estimator has lost the car",
    "The radio link fails": "the car's radio is silent",
    "`car_interface` killed": "$",
    "`car_interface` paused": "car_interface did not run",
}
PATIENT = ("car_interface.timeout=0.5", "car_interface.radio_timeout=0.5", "estimator.lost_after=1")
ROOM_TO_COAST = "mpcc.track_scale=3"


@pytest.fixture(scope="module")
def script(ros_domain):
    from scripts import reaction_times

    return reaction_times


@pytest.fixture(scope="module")
def rig(script):
    with contextlib.closing(script.Rig([*PATIENT, ROOM_TO_COAST])) as rig:
        yield rig


@pytest.mark.parametrize("fault", REASONS)
def test_the_car_stops_says_why_and_stays_stopped(script, rig, fault):
    assert re.match(REASONS[fault], rig.measure(script.FAULTS[fault]).reason)


def test_the_page_the_script_and_this_test_list_the_same_faults(script):
    page = (Path(__file__).parents[2] / "docs/safety.md").read_text(encoding="utf-8")
    assert list(script.FAULTS) == list(REASONS)
    assert [name for name in REASONS if f"\n| {name} |" not in page] == []

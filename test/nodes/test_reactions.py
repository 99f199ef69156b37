"""Each fault stops the car of the whole graph under the name that it has in lock step.

`test/sim/test_faults.py` holds those names there. The script that this test shares measures times.
"""

import contextlib
import re
from pathlib import Path

import pytest

from sqp_lpv_mpc_ros.sim.faults import EFFECTS

REASONS = {
    "`stop`": "stop",
    "Ctrl-C": "shutdown",
    "`mpcc` paused": "mpcc",
    "`estimator` paused": "estimator",
    "QTM sends no frames": "mocap",
    "QTM quits": "mocap",
    "The cameras lose the car": "occlusion",
    "The car is stuck": "stuck",
    "The car is lifted": "lifted",
    "The radio link fails": "radio",
    "The whole computer pauses": "stall",
}
# Slow, and in a bend, so that a car that is not steered soon leaves the track.
GENTLY = ("mpcc.limits.vx_max=1.2", "simulator.start.progress=0.7", "simulator.mocap_rate=50")


@pytest.fixture(scope="module")
def script(ros_domain):
    from scripts import reaction_times

    return reaction_times


@pytest.fixture(scope="module")
def rig(script):
    with contextlib.closing(script.Rig(GENTLY, run_up=(0.9, 1.0))) as rig:
        yield rig


@pytest.mark.parametrize("name", REASONS)
def test_the_car_stops_says_why_and_stays_stopped(script, rig, name):
    fault = script.FAULTS[name]
    outcome = rig.measure(fault)
    assert outcome.reason == REASONS[name]
    if fault.reaction == script.BRAKES:
        assert (outcome.contact, outcome.rolled_back) == (False, False)


def test_every_fault_of_lock_step_is_tried_here_and_the_page_lists_all_of_the_script(script):
    page = (Path(__file__).parents[2] / "docs/safety.md").read_text(encoding="utf-8")
    assert set(EFFECTS) <= set(REASONS.values())
    assert set(script.FAULTS) <= set(re.findall(r"^\| (.*?) \|", page, re.MULTILINE))

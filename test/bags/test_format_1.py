"""A bag of the first format stays usable.

It is a short `race --algorithm gp_lpv --record`, switched to `gp_sqp` on the way.
"""

from recorded_run import FORMAT_1

from sqp_lpv_mpc_ros.analysis.logs import read_log
from sqp_lpv_mpc_ros.analysis.report import recorded_drives, summary
from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.recording import CarRecording


def test_it_replays(cli):
    """Another release or processor may round otherwise, but still steers the same way."""
    result = cli("replay", FORMAT_1, "--json").json
    with open_bag(FORMAT_1) as bag:
        assert (result["ticks"], result["skipped_ticks"]) == (bag.topics["/car/status"].messages, 0)
    assert result["replayed"]["solver_failures"] == 0
    assert result["differences"]["steer_rate"]["rms"] < 0.3


def test_a_report_finds_its_run():
    with open_bag(FORMAT_1) as bag:
        (drive,) = recorded_drives("old", CarRecording(bag))
    found = summary(drive)
    assert (found["track"], found["algorithms"]) == ("demo", ["gp_lpv", "gp_sqp"])
    assert [event.kind for event in drive.events][:2] == ["safety", "switch"]
    assert drive.parameters["estimator.lost_after"] == "0.5"


def test_it_is_a_log_with_commands_and_its_car():
    log = read_log(FORMAT_1)
    assert (log.has_commands, log.car.m, log.warnings) == (True, 0.181, [])

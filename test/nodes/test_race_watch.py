"""What `race` makes of laps and blockers, on a scripted clock."""

from sqp_lpv_mpc_ros.nodes.client.race_watch import Blockers, LapCount


def test_a_race_that_joins_late_counts_only_what_follows():
    count = LapCount(judge_is_new=False)
    assert count.news([4.0, 4.1], 3) == ([], 0)
    assert count.news([4.0, 4.1, 4.2], 4) == ([4.2], 1)
    assert count.news([5.0], 0) == ([5.0], 0)  # the controller was started again


def test_a_race_counts_every_lap_of_its_own_judge():
    assert LapCount(judge_is_new=True).news([4.0], 1) == ([4.0], 1)


def told(blockers, blocker_at, start, end):
    lines = []
    for step in range(5 * start, 5 * end):
        blockers.hear(step / 5, blocker_at(step))
        if text := blockers.news(step / 5):
            lines.append((step / 5, text))
    return lines


def test_a_blocker_that_comes_and_goes_is_named_once_and_keeps_counting():
    blockers = Blockers(0.0, "not started")
    assert told(blockers, lambda step: "slow mocap" * (step % 3 == 0), 0, 12) == [(4, "slow mocap")]
    assert (blockers.lasted(12.0), blockers.latest) == (12.0, "slow mocap")


def test_a_blocker_whose_text_keeps_changing_does_not_flood_the_terminal():
    assert len(told(Blockers(0.0, ""), lambda step: f"{step} s late", 0, 20)) == 4


def test_a_short_blocker_of_a_ready_car_starts_a_new_count_and_is_not_named():
    blockers = Blockers(0.0, "not started")
    assert told(blockers, lambda step: "occluded" * (step >= 500), 0, 101) == []
    assert blockers.lasted(101.0) == 1.0
    assert told(blockers, lambda step: "", 101, 110) == []
    assert blockers.lasted(110.0) == 0.0

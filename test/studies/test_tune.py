"""Which finalists `tune` checks, on runs whose clearance is known in advance."""

from sqp_lpv_mpc_ros.studies.tune import check_finalists
from sqp_lpv_mpc_ros.studies.tuning import Search, Trial

MARGIN = "mpcc.limits.track_margin"
SEARCH = Search({}, [], [{"seed": 0}], trials=0, clearance=0.01)


class EveryTenthCarRunsWide:
    def __init__(self, by):
        self.by = by

    def complete(self, jobs, workers):
        return [self.drive(job.packed.config.values()[MARGIN], job.seed) for job in jobs]

    def drive(self, margin, seed):
        clearance = margin - self.by(seed) * (seed % 10 == 0)
        return {"finished": True, "wall_contacts": int(clearance < 0), "clearance": clearance}


def trials(millimetres):
    """Each mm of margin costs time."""
    return [Trial(mm, {MARGIN: mm / 1000}, [], 4 + mm / 100, True) for mm in millimetres]


def test_near_twins_of_a_failed_finalist_do_not_use_up_the_checks():
    cars = EveryTenthCarRunsWide(lambda seed: 0.0305)
    checks, runs = check_finalists(SEARCH, trials(range(10, 50)), 20, cars, None)
    assert [(check.trial.number, check.passed) for check in checks] == [(10, False), (34, True)]
    assert [check.seeds for check in checks] == [[*range(1, 21)], [*range(21, 41)]]
    assert len(runs) == 2 * 20 + 24 * 4


def test_no_finalist_passes_by_trying_until_the_cars_are_easy():
    cars = EveryTenthCarRunsWide(lambda seed: 0.0105 + seed / 1000 if seed <= 50 else 0)
    checks, _ = check_finalists(SEARCH, trials(range(10, 100)), 10, cars, None)
    assert [check.passed for check in checks] == 5 * [False]

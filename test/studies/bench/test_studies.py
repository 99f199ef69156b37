"""What the benchmark times, and what it concludes."""

import itertools

import pytest

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.commands import Command
from sqp_lpv_mpc_ros.sim.lockstep import simulate
from sqp_lpv_mpc_ros.studies.bench import growth, growth_text, runs
from sqp_lpv_mpc_ros.studies.bench.runs import BenchmarkRun, OurDriver, run_in_turns

CONFIG = load_config(overrides=["mpcc.delay=0", "mpcc.delay_error=0"])


class Clocked(OurDriver):
    """Takes known times on a clock of its own, and notes whose turn it is."""

    now = 0.0

    def __init__(self, preparation, turns):
        super().__init__(CONFIG)
        self._preparation, self._turns = preparation, turns

    def feedback(self, *arguments):
        Clocked.now += 0.002
        self._turns.append(self)
        return super().feedback(*arguments)

    def prepare(self):
        Clocked.now += self._preparation
        return super().prepare()


@pytest.mark.slow
def test_runs_take_turns_and_time_each_phase_of_the_flying_laps(monkeypatch):
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: Clocked.now)})
    monkeypatch.setattr(runs, "time", clock)
    turns, shares = [], []
    quick, slow = (BenchmarkRun(Clocked(seconds, turns), CONFIG) for seconds in (0.001, 0.005))
    run_in_turns([quick, slow], 1, shares.append)
    summary = slow.summary()
    for phase, milliseconds in (("feedback", 2), ("preparation", 5), ("tick", 7)):
        assert summary[f"{phase}_ms"] == pytest.approx(
            dict.fromkeys(("median", "p99", "max"), milliseconds)
        )
    assert quick.summary()["tick_ms"]["max"] == pytest.approx(3)
    assert len(list(itertools.groupby(turns))) > 10
    assert shares == sorted(shares) and shares[-1] == 1.0
    (lap,) = summary["lap_times"]
    assert lap == pytest.approx(simulate(CONFIG, laps=2, ideal=True).lap_times[1], abs=0.003)
    assert summary["ticks"] == pytest.approx(lap * CONFIG.mpcc.rate, abs=1)


def test_a_driver_that_never_moves_ends_as_stuck():
    class Parked:
        def feedback(self, estimate, may_drive):
            return Command(estimate.stamp)

        def prepare(self):
            return True, None

    run = BenchmarkRun(Parked(), CONFIG)
    run_in_turns([run], 1, lambda _: None)
    summary = run.summary()
    assert (summary["failure"], summary["ticks"]) == ("the car is stuck", 0)
    assert summary["solver_failures"] > 300


@pytest.mark.slow
def test_growth_times_each_gp_only_once_it_is_full(monkeypatch):
    timed, prepare = set(), BenchmarkRun.step

    def step(run):
        prepare(run)
        if run.summary()["ticks"] == 1:
            timed.add(run.driver.gp_points)

    monkeypatch.setattr(BenchmarkRun, "step", step)
    result = growth(CONFIG, laps=1, horizons=(), gp_points=(200,))
    assert timed == {200}
    assert list(result["runs"]) == ["gp_sqp with gp.points 200", "gp_lpv with gp.points 200"]
    median = result["runs"]["gp_lpv with gp.points 200"]["tick_ms"]["median"]
    assert f"{median:.2f} /" in growth_text(result).splitlines()[-1].split("|")[3]

"""The controller when things are not as planned."""

import math

import numpy as np
import pytest
from closed_loop import assert_clean, change, drive, race, rates, under_way
from damage import damaged
from hypothesis import given, settings
from hypothesis import strategies as st
from track_files import DEMO_LENGTH, beside, circle_points, csv_text, write

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.mpc import Status
from sqp_lpv_mpc_ros.racing.controller import MAX_FAILURES
from sqp_lpv_mpc_ros.racing.controller.settings import ALGORITHMS, Limits
from sqp_lpv_mpc_ros.racing.estimate import Estimate, Quality

LIMITS = Limits()
each_method = pytest.mark.parametrize("algorithm", ["sqp", "lpv"])


def assert_within(limits, command):
    torque, steer = command.setpoint(math.inf)
    assert limits.torque_min - 1e-12 <= torque <= limits.torque_max + 1e-12
    assert abs(steer) <= limits.steer + 1e-12
    assert abs(command.torque_rate) <= limits.torque_rate
    assert abs(command.steer_rate) <= limits.steer_rate


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(
    "start",
    [
        {"speed": -0.5},
        {"speed": 1.5},
        {"progress": -0.01},
        {"progress": DEMO_LENGTH - 0.3},
        {"progress": 6.0, "lateral": 0.1},
        {"lateral": -0.1, "yaw": 0.6},
    ],
    ids=str,
)
def test_it_starts_from_anywhere(algorithm, start):
    run = race(algorithm, *(f"simulator.start.{name}={start[name]}" for name in start), laps=1)
    assert_clean(run)
    assert 4.0 < run.lap_times[0] < 7.0
    for tick in run.ticks:
        assert_within(LIMITS, tick.command)


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("progress", [0.5, 5.0, 7.5, 10.0])
def test_a_car_put_down_elsewhere_is_found_again(algorithm, progress):
    simulation = under_way(algorithm)
    simulation.plant.motion = np.array((*beside(simulation.track, progress, 0.03), 0, 0, 0))
    assert simulation.step().report.progress == pytest.approx(progress, abs=0.01)
    # The gate lets no driving car change legs.
    assert simulation.stop_reason == ("off_track" if progress > 1 else "")
    simulation.arm()
    driven = simulation.referee.laps_driven
    drive(simulation, 150)
    assert_clean(simulation)
    assert simulation.referee.laps_driven > driven + 0.8


def test_a_car_facing_backwards_is_refused_with_that_reason():
    run = race("sqp", "simulator.start.yaw=3.0")
    assert "facing backwards" in run.failure
    assert run.ticks[-1].command.setpoint(math.inf) == (0.0, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        ({"x": 50.0}, "off the track"),
        ({"vy": math.nan}, "not finite"),
        ({"yaw_rate": 1e9}, "absurd"),
        ({"quality": Quality.LOST}, "lost the car"),
        ({"stamp": 0.0}, "too old"),
        ({"stamp": 60.0}, "synchronise the clocks"),
    ],
)
def test_an_unusable_estimate_gives_neutral_and_the_reason(spoil, reason):
    simulation = under_way()
    tick = simulation.step()
    command = simulation.controller.command(tick.time + 0.03, tick.estimate._replace(**spoil), True)
    assert reason in command.refusal
    assert command.setpoint(math.inf) == (0.0, 0.0)
    assert simulation.controller.prepare().status == "idle"


def delayed(algorithm, true_delay, assumed):
    """The delay is the host's 5 ms and the radio's."""
    return race(
        algorithm,
        "simulator.actuator_lag=0",
        f"simulator.radio_latency={max(true_delay - 0.005, 0)}",
        f"estimator.command_delay={max(assumed - 0.005, 0)}",
        f"mpcc.delay={assumed}",
        "car_interface.sensor_rate=0",
        laps=3,
    )


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("delay", [0.005, 0.05, 0.1])
def test_a_known_delay_costs_no_lap_time(algorithm, delay):
    run = delayed(algorithm, delay, delay)
    assert_clean(run)
    assert max(run.lap_times[1:]) < 4.5


def test_the_longest_delay_needs_its_compensation():
    assert delayed("sqp", 0.1, 0.0).wall_contacts > 0


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(
    ("delay", "assumed"), [(0.02, 0.0), (0.03, 0.05), (0.1, 0.08), (0.08, 0.1)]
)
def test_a_delay_that_is_20_ms_off_is_survived(algorithm, delay, assumed):
    assert_clean(delayed(algorithm, delay, assumed))


def spoil_qps(monkeypatch, simulation, count, how):
    solver, left = simulation.controller.solver, [count]
    solve = solver._backend.solve

    def spoilt():
        outcome = solve()
        left[0] -= 1
        if left[0] < 0:
            return outcome
        if how == "failed":
            return Status.FAILED, 0
        solver.linearisation.qp.steps[3, 2] = math.nan
        return outcome

    monkeypatch.setattr(solver._backend, "solve", spoilt)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sqp", "gp_lpv"])
@pytest.mark.parametrize("how", ["failed", "nan"])
@pytest.mark.parametrize("count", [1, 3, 4])
@pytest.mark.parametrize("ticks", [45, 160, 190])
def test_after_failed_qps_it_follows_the_last_plan_and_solves_again(
    monkeypatch, algorithm, how, count, ticks
):
    simulation = under_way(algorithm, ticks=ticks)
    plan = simulation.controller.plan()
    spoil_qps(monkeypatch, simulation, count, how)
    after = drive(simulation, 60)
    np.testing.assert_allclose(rates(after[:1])[0], plan.inputs[1, :2], atol=0.01)
    statuses = [tick.report.status for tick in after]
    assert statuses[0] == "failed"
    assert "failed" not in statuses[MAX_FAILURES - 1 :]
    assert_clean(simulation)


@pytest.mark.parametrize("how", ["failed", "nan"])
def test_five_failures_in_a_row_stop_the_car(monkeypatch, how):
    simulation = under_way()
    spoil_qps(monkeypatch, simulation, 1000, how)
    commands = [tick.command for tick in drive(simulation, MAX_FAILURES)]
    assert [command.refusal for command in commands[:-1]] == [""] * 4
    assert "failed 5 times" in commands[-1].refusal
    assert commands[-1].setpoint(math.inf) == (0.0, 0.0)


def test_a_change_of_settings_keeps_the_warm_start():
    changed, unchanged = under_way(), under_way()
    change(changed, {"algorithm": "gp_lpv", "weights.progress": 1.0, "lpv.anchor": "origin"})
    change(changed, {"algorithm": "sqp", "weights.progress": 2.5})
    np.testing.assert_array_equal(rates(drive(changed, 5)), rates(drive(unchanged, 5)))


@pytest.mark.slow
def test_switching_at_random_keeps_the_limits_and_the_track():
    simulation, rng = under_way(ideal=False, ticks=220), np.random.default_rng(0)
    for algorithm in rng.choice(ALGORITHMS, 80).tolist():
        change(simulation, {"algorithm": algorithm})
        for tick in drive(simulation, rng.integers(1, 12)):
            assert (tick.report.algorithm, tick.report.status) == (algorithm, "solved")
            assert_within(LIMITS, tick.command)
    assert_clean(simulation)


def test_a_limit_lowered_past_the_set_point_is_reached_at_the_rate_limit():
    simulation = under_way(ticks=30)
    change(simulation, {"limits.torque_max": 0.2})
    ticks = drive(simulation, 90)
    assert ticks[0].command.torque > 0.4
    assert ticks[0].command.torque_rate == -LIMITS.torque_rate
    assert all(tick.report.status == "solved" for tick in ticks)
    assert max(tick.command.torque for tick in ticks[30:]) <= 0.2 + 1e-12
    assert_clean(simulation)


def test_a_setting_that_needs_a_restart_is_refused_and_changes_nothing():
    simulation = under_way()
    with pytest.raises(InputError, match="horizon"):
        change(simulation, {"algorithm": "lpv", "horizon": 30})
    assert simulation.step().report.algorithm == "sqp"


@pytest.mark.slow
@pytest.mark.parametrize("missed", [1, 3])
def test_ticks_that_never_ran_are_made_up_for(monkeypatch, missed):
    simulation = under_way(ticks=140)
    for _ in range(6):
        simulation._steps += missed
        assert all(tick.report.status == "solved" for tick in drive(simulation, 25))
    assert_clean(simulation)


def test_after_the_clock_jumps_back_it_starts_afresh():
    simulation = under_way()
    estimate, controller = simulation.step().estimate, simulation.controller
    statuses = []
    for now in (-100.0, -99.97):
        command = controller.command(now, estimate._replace(stamp=now, pose_stamp=now), True)
        statuses.append(controller.prepare().status)
    assert statuses == ["idle", "solved"]
    assert (command.torque, command.refusal) == (0.0, "")


@pytest.mark.slow
@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 7), st.floats()), min_size=1, max_size=8))
def test_no_estimate_gives_a_command_beyond_the_limits(faults):
    simulation = under_way("gp_lpv", ticks=20)
    tick, controller = simulation.step(), simulation.controller
    for step, (field, value) in enumerate(faults, 1):
        now = tick.time + step / 30
        estimate = tick.estimate._replace(stamp=now, pose_stamp=now)
        estimate = estimate._replace(**{Estimate._fields[field]: value})
        assert_within(LIMITS, controller.command(now, estimate, True))
        controller.prepare()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_snapshot_continues_bit_for_bit(algorithm):
    options = (algorithm, "mpcc.gp.selection=random")
    simulation = under_way(*options, ticks=90, ideal=False)
    copy = under_way(*options, ticks=3, ideal=False).controller
    copy.restore(simulation.controller.snapshot())
    for tick in drive(simulation, 30):
        assert copy.command(tick.time, tick.estimate, True) == tick.command
        copy.prepare()


def test_a_damaged_snapshot_is_restored_or_refused():
    simulation = under_way("gp_sqp", "mpcc.gp.points=3")
    tick, controller = simulation.step(), simulation.controller

    @given(damaged(controller.snapshot()))
    def check(snapshot):
        try:
            controller.restore(snapshot)
        except InputError:
            return
        command = controller.command(tick.time + 1 / 30, tick.estimate, True)
        assert np.isfinite(command[:-1]).all()
        controller.prepare()

    check()


def test_a_track_narrower_than_the_car_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"narrows to 0.1 m, but the car is 0.12 m wide"):
        race(track=write(tmp_path, csv_text(circle_points(1.0), 0.05, 0.05)))

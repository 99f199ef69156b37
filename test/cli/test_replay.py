"""`replay`, on bags of the lock-step simulation. test/nodes replays those of the real graph."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from recorded_run import drive, edited, write_bag

SWITCHES = {
    20: {"algorithm": "lpv"},
    30: {"algorithm": "gp_sqp", "weights.progress": 2.0},
    50: {"algorithm": "gp_lpv", "gp.reset": 1},
    70: {"lpv.anchor": "previous"},
}
TICKS = 100


@pytest.fixture(scope="module")
def entries():
    """A small GP that replaces points at random, so that the generator's state matters."""
    overrides = ["mpcc.gp.points=8", "mpcc.gp.selection=random", "mpcc.seed=5"]
    return drive(TICKS, SWITCHES, plant="chronos_worn", overrides=overrides)[0]


@pytest.fixture
def replay(cli, tmp_path):
    def run(entries, *arguments):
        folder = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        return cli("replay", write_bag(folder, entries), *arguments, "--json")

    return run


def without(entries, topic, unwanted=lambda data: True):
    return [(name, data) for name, data in entries if not (name == topic and unwanted(data))]


def outcome(result):
    assert result.status == 0, result.err
    return result.json["ticks"], result.json["skipped_ticks"], result.json["max_command_difference"]


@pytest.mark.slow
def test_a_run_with_switches_is_repeated_exactly(replay, entries):
    result = replay(entries)
    assert outcome(result) == (TICKS, 0, 0.0)
    assert result.json["replayed"]["mean_cost"] == result.json["recorded"]["mean_cost"]


@pytest.mark.slow
def test_an_adapting_run_is_repeated_exactly_from_any_snapshot(replay):
    switches = {
        10: {"adapt": True},
        45: {"algorithm": "gp_lpv"},
        80: {"adapt": False},
        85: {"adapt": True},
    }
    entries = drive(
        TICKS, switches, plant="chronos_worn", overrides=["simulator.actuator_lag=0.05"]
    )[0]
    assert outcome(replay(entries)) == (TICKS, 0, 0.0)
    late = without(entries, "status", lambda status: status.tick < 45)
    assert outcome(replay(late)) == (TICKS - 60, 15, 0.0)
    assert outcome(replay(without(entries, "adaptation")))[2] > 1e-3


def test_one_altered_command_shows(replay, entries):
    def altered(data):
        command = dataclasses.replace(data.command, steer_rate=data.command.steer_rate + 1e-7)
        return dataclasses.replace(data, command=command)

    last = [data for name, data in entries if name == "status"][-1]
    tampered = [(name, altered(data) if data is last else data) for name, data in entries]
    assert outcome(replay(tampered))[2] == pytest.approx(1e-7)


def test_a_lost_change_of_settings_shows(replay, entries):
    lacking = without(entries, "settings_changes", lambda change: change.next_tick == 50)
    assert outcome(replay(lacking))[2] > 1e-3


def test_a_late_recording_starts_at_its_first_snapshot(replay, entries):
    late = without(entries, "status", lambda status: status.tick < 45)
    assert outcome(replay(late)) == (TICKS - 60, 15, 0.0)


def test_after_lost_ticks_it_goes_on_from_the_next_snapshot(replay, entries):
    holed = without(entries, "status", lambda status: status.tick in (10, 11))
    assert outcome(replay(holed)) == (TICKS - 20, 18, 0.0)


def test_the_order_of_topics_and_repeated_messages_do_not_matter(replay, entries):
    doubled = sorted([entry for entry in entries for _ in range(2)], key=lambda e: e[0] != "status")
    assert outcome(replay(doubled)) == (TICKS, 0, 0.0)


def test_a_restarted_controller_is_followed(replay, entries):
    second, _ = drive(10, run="second", epoch=2000.0, track="figure_eight")
    assert outcome(replay(entries + second)) == (TICKS + 10, 0, 0.0)


def test_one_of_several_cars_must_be_chosen(replay, entries):
    other = [(f"/other/{name}", data) for name, data in drive(5)[0]]
    assert "choose a namespace among '/car', '/other'" in replay(entries + other).err
    assert outcome(replay(entries + other, "--namespace", "other")) == (5, 0, 0.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [("--algorithm", "sqp"), ("--set", "mpcc.horizon=30"), ("--car", "chronos_worn")],
    ids=["live", "read at start-up", "car"],
)
def test_another_controller_commands_otherwise_from_the_same_set_points(
    replay, entries, change, tmp_path
):
    result = replay(entries, *change, "--trace", tmp_path / "ticks.csv")
    assert outcome(result)[2] > 1e-3
    assert result.json["replayed"]["mean_cost"] != result.json["recorded"]["mean_cost"]
    with (tmp_path / "ticks.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == TICKS
    # Only the rates are the other controller's choice: the car got the recorded commands.
    for name in ("torque", "steer"):
        replayed, recorded = (
            [float(row[key]) for row in rows] for key in (name, f"recorded_{name}")
        )
        assert replayed[1:] == pytest.approx(recorded[1:], abs=1e-9)


def with_settings(entries, **values):
    for topic in ("setup", "snapshots", "settings_changes"):
        entries = [
            (name, data)
            if name != topic
            else (
                name,
                dataclasses.replace(data, settings=json.dumps(json.loads(data.settings) | values)),
            )
            for name, data in entries
        ]
    return entries


def test_the_files_that_the_run_named_are_not_needed(replay, entries):
    moved = with_settings(entries, track="/gone.csv", car="/gone.yaml", **{"gp.file": "/gone.json"})
    assert outcome(replay(moved)) == (TICKS, 0, 0.0)


def test_code_named_in_a_bag_is_not_run(replay, entries, tmp_path):
    model, mark = tmp_path / "model.py", tmp_path / "ran"
    model.write_text(f"open({str(mark)!r}, 'w').close()")
    named = with_settings(entries, **{"gp.model": f"{model}:Model"})
    result = replay(named)
    assert (result.status, mark.exists()) == (2, False)
    assert "set mpcc.gp.model yourself" in result.err
    replay(named, "--set", f"mpcc.gp.model={model}:Model")
    assert mark.exists()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda e: edited(e, "setup", format=2), "format 2, but this version reads only up to 1"),
        (lambda e: edited(e, "setup", track="[]"), "the recorded track or car"),
        (lambda e: edited(e, "setup", car='{"m": -1}'), "m must be at least"),
        (lambda e: edited(e, "snapshots", settings="{"), "the recorded settings"),
        (lambda e: edited(e, "snapshots", state=np.zeros(3, np.uint8)), "snapshot cannot be read"),
        (lambda e: without(e, "snapshots"), "none of its 100 ticks follows a snapshot"),
        (lambda e: without(e, "setup"), "lacks the topics setup and status"),
    ],
)
def test_an_unusable_bag_is_refused_with_its_name_and_the_cause(replay, entries, spoil, cause):
    result = replay(spoil(entries))
    assert result.status == 2
    assert "bag0: " in result.err
    assert cause in result.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--set", "estimator.gyro_noise=1"), "replay runs only mpcc"),
        (("--set", "mpcc.rate=50"), "recorded at 30 Hz"),
        (("--algorithm", "pid"), "must be one of sqp"),
    ],
)
def test_a_change_that_cannot_be_replayed_is_refused(replay, entries, arguments, cause):
    result = replay(entries, *arguments)
    assert result.status == 2
    assert cause in result.err

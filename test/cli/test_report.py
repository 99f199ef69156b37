"""`report`: its numbers against the simulation's own, and its page in a browser."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from browser import open_browser
from recorded_run import EPOCH, drive, edited, message, write_bag

from sqp_lpv_mpc_ros.analysis.report import recorded_drives, summary, tables
from sqp_lpv_mpc_ros.analysis.report.panels import extremes
from sqp_lpv_mpc_ros.bags import open_bag
from sqp_lpv_mpc_ros.bags.recording import CarRecording

SWITCH, TICKS = 190, 330
FIGURES = ("line", "laps", "states", "inputs", "solver", "prediction", "timeline")
MARKUP = '=<script>document.title="run"</script><img src=x>$\\frac{$'


@pytest.fixture(scope="module")
def run():
    return drive(TICKS, {SWITCH: {"algorithm": "gp_sqp", "limits.vx_max": 3.0}})


@pytest.fixture(scope="module")
def statuses(run):
    return [data for name, data in run[0] if name == "status"]


@pytest.fixture
def drives(tmp_path):
    def gather(entries):
        with open_bag(write_bag(tmp_path / "bag", entries)) as bag:
            return recorded_drives("bag", CarRecording(bag))

    return gather


def rows(file):
    with file.open(newline="", encoding="utf-8") as text:
        return list(csv.DictReader(text))


def safety(seconds, state, reason=""):
    return "safety", message("SafetyState", EPOCH + seconds, state=state, reason=reason, blocker="")


def score(seconds, lap_times, contacts):
    fields = {"lap_times": np.array(lap_times, float), "algorithms": [], "wall_contacts": contacts}
    return "sim/laps", message("Laps", EPOCH + seconds, **fields)


def without_score(entries):
    return [entry for entry in entries if entry[0] != "sim/laps"]


@pytest.mark.slow
def test_the_page_and_its_files_state_what_was_driven(run, statuses, cli, tmp_path, monkeypatch):
    entries, simulation = run
    monkeypatch.chdir(tmp_path)
    write_bag(tmp_path / "monday", entries)
    result = cli("report", "monday", "--json").json
    assert result["page"] == "monday_report.html"
    (found,) = result["runs"]
    assert found["lap_times"] == simulation.referee.lap_times
    assert found["optimal_lap"] == pytest.approx(4.12, rel=0.01)
    gap = 100 * (min(found["lap_times"]) / found["optimal_lap"] - 1)
    assert found["gap_percent"] == pytest.approx(gap)

    folder = tmp_path / "monday_report_files"
    for name in FIGURES:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert [lap["Algorithm"] for lap in rows(folder / "laps.csv")] == ["sqp", "mixed"]
    parts = statuses[:SWITCH], statuses[SWITCH:]
    for row, ticks in zip(rows(folder / "algorithms.csv"), parts, strict=True):
        mean = np.mean([(t.preparation_time, t.feedback_time, t.stage_cost) for t in ticks], axis=0)
        numbers = [float(row[name]) for name in ("T_sol (ms)", "T_prep (ms)", "T_fb (ms)", "Cost")]
        assert numbers == pytest.approx([1e3 * sum(mean[:2]), *(1e3 * mean[:2]), mean[2]])
        assert (row["Algorithm"], row["Safe"]) == (ticks[0].algorithm, "yes")
    assert {event["Event"] for event in rows(folder / "timeline.csv")} == {
        "mpcc.algorithm: sqp to gp_sqp",
        "mpcc.limits.vx_max: 3.2 to 3.0",
    }
    whole = rows(folder / "sectors.csv")[-1]
    lost = min(found["lap_times"]) - found["optimal_lap"]
    assert float(whole["Lost by monday, lap 2 (s)"]) == pytest.approx(lost, abs=0.01)
    assert r"Lap & 0.000 & 11.570 &" in (folder / "sectors.tex").read_text()
    assert b"/Type3" not in (folder / "along_the_lap.pdf").read_bytes()
    series = rows(folder / "series_1.csv")
    assert [float(row["vx"]) for row in series] == [status.state.vx for status in statuses]
    assert float(series[-1]["clearance"]) == pytest.approx(simulation.referee.clearance, abs=0.06)


def test_prediction_errors_and_coverage(run, drives):
    sample = {
        "residual": np.array([0.5, -0.2, 1.0]),
        "residual_mean": np.array([0.4, 0.2, 0.0]),
        "residual_std": np.array([0.052, 0.2, 0.0]),  # 1.92 and 2 deviations off, and no model
    }
    table = tables.prediction(drives(edited(run[0], "status", has_residual=True, **sample)))
    assert [row[3:] for row in table.rows[:3]] == [
        pytest.approx((SWITCH, 0.5, 0.1, 100.0)),
        pytest.approx((SWITCH, 0.2, 0.4, 0.0)),
        (SWITCH, 1.0, None, None),
    ]


def test_a_contact_counts_against_the_algorithm_and_the_lap_that_had_it(run, drives):
    events = [score(5.0, [5.0], 0), score(8.0, [5.0], 1), score(9.5, [5.0, 4.5], 1)]
    found = drives(without_score(run[0]) + events)
    assert [(row[1], row[-2]) for row in tables.algorithms(found).rows] == [
        ("sqp", "yes"),
        ("gp_sqp", "no"),
    ]
    assert [row[-1] for row in tables.laps(found).rows] == [0, 1]


def test_what_happened_before_a_late_recording_is_left_out(run, drives):
    late = [entry for entry in without_score(run[0]) if getattr(entry[1], "tick", 999) >= 200]
    (found,) = drives([score(5.0, [5.0], 3), *late, score(9.5, [5.0, 4.5], 3)])
    assert [(lap.number, lap.duration, lap.algorithm) for lap in found.laps] == [(2, 4.5, "")]
    assert found.events == []
    assert found.parameters["mpcc.algorithm"] == "gp_sqp"


def test_without_the_score_no_algorithm_is_called_safe(run, drives):
    found = drives(without_score(run[0]))
    assert "wall_contacts" not in summary(found[0])
    assert [row[-2] for row in tables.algorithms(found).rows] == [None, None]


def test_the_timeline_has_each_fault_once(run, drives):
    def spoilt(status):
        return dataclasses.replace(status, status="failed") if 30 <= status.tick < 33 else status

    entries = [
        (name, spoilt(data) if name == "status" else data)
        for name, data in run[0]
        if name != "settings_changes" and getattr(data, "tick", 0) not in (60, 61)
    ]
    events = [safety(0.5, 1), safety(0.7, 1), safety(3.0, 2, "no pose"), safety(3.2, 2, "no pose")]
    (found,) = drives(entries + events)
    assert [(round(time, 2), text) for time, _, text in found.events] == [
        (0.5, "armed"),
        (1.0, "the QP failed"),
        (2.07, "the bag lacks 2 ticks"),
        (3.0, "stopped: no pose"),
    ]
    assert summary(found)["solver_failures"] == 3


def test_a_restart_makes_a_second_run_with_its_own_laps(run, drives):
    first, second = drives(run[0] + drive(3, run="second", epoch=2000.0)[0])
    assert (first.name, len(first.laps)) == ("bag, run 1", 2)
    assert (second.name, len(second.laps)) == ("bag, run 2", 0)


def test_thinning_a_long_curve_loses_no_peak():
    values = np.zeros(108_000)
    values[[12_345, 99_999]] = 7.0, -3.0
    times, low, high = extremes(np.arange(len(values)) / 30, values)
    assert (len(times), low.min(), high.max()) == (2000, -3.0, 7.0)


@pytest.mark.slow
def test_names_from_a_bag_stay_text_in_the_page_and_the_tables(run, cli, tmp_path):
    entries = run[0][:20]
    track = json.dumps(json.loads(entries[0][1].track) | {"name": MARKUP})
    entries = edited(entries, "setup", track=track, package_version=MARKUP)
    entries = edited(entries, "status", algorithm=MARKUP)
    values = json.dumps({MARKUP: MARKUP})
    entries.append(("settings", message("NodeSettings", EPOCH, node=MARKUP, settings=values)))
    entries += [safety(0.2, 2, f"\x1b[2J{MARKUP}"), score(0.3, [0.2], 0)]
    bags = write_bag(tmp_path / "@<b>$\\x{$", entries), write_bag(tmp_path / "plain", run[0][:20])
    assert cli("report", *bags, "--no-optimal", "-o", tmp_path / "page.html").status == 0

    cells = [
        cell
        for file in (tmp_path / "page_files").glob("*.csv")
        for row in csv.reader(file.read_text("utf-8").splitlines())
        for cell in row
    ]
    assert f"'{MARKUP}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+")) or "\x1b" in cell]
    alone = (tmp_path / "page.html").rename(tmp_path / "plain" / "page.html")
    with open_browser(400, 800) as browser:
        browser.get(alone.as_uri())
        assert browser.title == "Report on @<b>$\\x{$, plain"
        assert browser.find_elements("css selector", "script, b, img:not([src^='data:'])") == []
        assert MARKUP in [
            cell.text for cell in browser.find_elements("css selector", "#summary td")
        ]
        widths = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
        assert len(widths) >= 6
        assert min(widths) > 1000
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 400
        assert browser.get_log("browser") == []


@pytest.mark.slow
def test_a_trace_on_a_named_track_gives_the_simulations_laps(cli, tmp_path):
    simulated = cli("simulate", "--laps", 2, "--trace", tmp_path / "trace.csv", "--json").json
    stale, own = (
        tmp_path / "trace_report_files" / "solver.png",
        tmp_path / "trace_report_files" / "a",
    )
    stale.parent.mkdir()
    stale.touch(), own.touch()
    result = cli("report", tmp_path / "trace.csv", "--track", "demo", "-o", tmp_path, "--json").json
    (found,) = result["runs"]
    assert found["lap_times"][0] == pytest.approx(simulated["lap_times"][0], abs=0.3)
    assert found["wall_contacts"] == simulated["wall_contacts"]
    assert "optimal_lap" not in found  # the car is not known
    assert (stale.exists(), own.exists()) == (False, True)


@pytest.mark.slow
def test_a_measured_ros1_bag(cli, shared_data, tmp_path):
    bag = shared_data / "logs" / "dart_random_driving_ros1.bag"
    signals = "--signal", "throttle=/throttle_1", "--signal", "steering=/steering_1"
    result = cli("report", bag, "--car", "dart", *signals, "-o", tmp_path, "--json").json
    (found,) = result["runs"]
    with open_bag(bag) as opened:
        poses = [
            message.data.pose.pose.position for message in opened.messages(["/vicon/jetracer1"])
        ]
    path = np.array([(pose.x, pose.y) for pose in poses[::10]])
    assert found["top_speed"] == pytest.approx(10 * np.hypot(*np.diff(path.T)).max(), rel=0.15)
    assert found["duration"] == pytest.approx(32, abs=0.5)
    assert "laps" not in found
    assert {"line.png", "states.pdf", "inputs.png"} <= {file.name for file in tmp_path.glob("*/*")}


def test_bad_input_writes_nothing(run, cli, tmp_path):
    good = write_bag(tmp_path / "good", run[0][:9])
    for arguments, cause in (([good, tmp_path / "gone"], "gone"), ([good] * 9, "at most 8 runs")):
        result = cli("report", *arguments, "-o", tmp_path / "out")
        assert (result.status, cause in result.err) == (2, True)
    assert not (tmp_path / "out").exists()

import contextlib
import threading

import numpy as np
import pytest
from log_files import write_log
from track_files import DEMO_LENGTH, pushed_lap

from sqp_lpv_mpc_ros.files.tables import Table
from sqp_lpv_mpc_ros.racing.track import load_track

DEMO = load_track("demo")


def log_of(folder, poses):
    columns = dict(zip(("x", "y", "yaw"), poses.T, strict=True))
    return write_log(folder, {"t": np.arange(len(poses)) / 50, **columns})


@pytest.mark.slow
def test_a_track_from_one_noisy_pushed_lap_is_raced_without_touching_the_real_walls(cli, tmp_path):
    track, trace = tmp_path / "lab.csv", tmp_path / "trace.csv"
    log = log_of(tmp_path, pushed_lap(DEMO, 0.0, seed=11))
    made = cli("survey", log, "--width", 0.46, "-o", track, "--json").json
    assert made["length"] == pytest.approx(DEMO_LENGTH, rel=0.02)
    assert (tmp_path / "lab.png").read_bytes().startswith(b"\x89PNG")

    raced = cli("simulate", "--track", track, "--laps", 2, "--trace", trace, "--json")
    assert (raced.status, raced.json["wall_contacts"]) == (0, 0)
    assert raced.json["lap_times"][-1] < 5.5
    table = Table(trace)
    positions = table.read([table.find("x"), table.find("y")])[0]
    assert min(DEMO.project(x, y).clearance for x, y in positions) > 0.06


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "log.csv: found laps along one line only"),
        (("--width", "nan"), "--width must be"),
        (("--width", 0.46, "--margin", -1), "--margin must be"),
        (("--width", 0.46, "--plot", "track.txt"), "must end in"),
        (("--width", 0.46, "-o", "log.csv"), "is the log itself"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    result = cli("survey", log_of(tmp_path, pushed_lap(DEMO, 0.0, seed=0)), *options)
    assert (result.status, cause in result.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.slow
def test_live_it_starts_the_bridge_and_ends_when_the_lap_is_closed(cli, tmp_path, ros_domain):
    from scripted_lab import ScriptedQtm, body

    with contextlib.closing(ScriptedQtm()) as qtm:
        done = threading.Event()

        def push():
            progress = 0.0
            while not done.wait(0.005):
                x, y, yaw, *_ = DEMO.sample(np.array(progress := progress + 0.02))
                qtm.bodies = {**qtm.bodies, "car": body(1000 * x, 1000 * y, yaw)}

        (hand := threading.Thread(target=push)).start()
        bridge = ("mocap_bridge.host=127.0.0.1", f"mocap_bridge.port={qtm.port}")
        options = [word for setting in bridge for word in ("--set", setting)]
        try:
            live = cli("survey", "--width", 0.46, "-o", tmp_path / "lab.csv", *options, "--json")
        finally:
            done.set()
            hand.join()
    assert live.json.get("length") == pytest.approx(DEMO_LENGTH, rel=0.01), live.err
    assert "Push the car once round" in live.err
    again = cli("survey", live.json["poses"], "--width", 0.46, "-o", tmp_path / "b.csv", "--json")
    assert again.json["length"] == pytest.approx(live.json["length"], rel=1e-3)

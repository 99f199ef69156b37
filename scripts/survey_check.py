"""Record the demo track from simulated pushes, race on it, and measure against the real walls."""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

from track_files import pushed_lap

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.racing.track import load_track
from sqp_lpv_mpc_ros.racing.track.recording import record_track, save_survey
from sqp_lpv_mpc_ros.sim.lockstep import simulate

REAL, CAR_WIDTH, SEEDS = load_track("demo"), 0.12, range(100, 110)


def race(path: Path, seed: int, borders: bool) -> tuple[float, float]:
    """The last of three laps in s, or NaN, and the least clearance from the real walls in m."""
    width = REAL.min_width
    if borders:
        lateral = (width - CAR_WIDTH) / 2
        runs = [
            pushed_lap(REAL, side * lateral, seed + 50 * side, wobble=0.005) for side in (1, -1)
        ]
        recorded = record_track(runs, CAR_WIDTH)
    else:
        recorded = record_track([pushed_lap(REAL, 0.0, seed)], CAR_WIDTH, width, width / 10)
    save_survey(path, recorded.survey)
    clearances = []
    run = simulate(
        load_config(track=path),
        laps=3,
        seed=seed,
        on_tick=lambda _, tick: clearances.append(REAL.project(*tick.motion[:2]).clearance),
    )
    return np.nan if run.failure else run.lap_times[-1], min(clearances) - CAR_WIDTH / 2


with tempfile.TemporaryDirectory() as folder:
    for name in ("middle", "borders"):
        results = [race(Path(folder) / "track.csv", seed, name == "borders") for seed in SEEDS]
        laps, clearances = np.array(results).T
        clean = np.sum(np.isfinite(laps) & (clearances > 0))
        print(
            f"{name}: {clean} of {len(SEEDS)} runs without contact, least clearance "
            f"{1e3 * clearances.min():.0f} mm, "
            f"laps {np.nanmin(laps):.2f} to {np.nanmax(laps):.2f} s"
        )

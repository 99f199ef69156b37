"""Race `f1tenth` against the dynamics of test/foreign_car.py, for the results in docs/f1tenth.md.

Usage: scripts/foreign_race.py TRACK [--real-time | --stops N] [--laps N] [NODE.NAME=VALUE ...]

In lock step by default. `--real-time` runs `race --hardware` over real topics, which ends with a
stop from full speed. `--stops` spreads that many stops of each kind over a lap.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import foreign_car

from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.sim.lockstep import Simulation


def lock_step(track, overrides, laps, faults=()):
    config = load_config(car="f1tenth", track=track, overrides=overrides)
    simulation = Simulation(config, faults=faults)
    simulation.plant, referee = (
        foreign_car.ForeignPlant(simulation.plant.motion),
        simulation.referee,
    )
    while not (simulation.at_rest if simulation.failure else len(referee.lap_times) >= laps):
        simulation.step()
    result = {"lap_times": referee.lap_times, "wall_contacts": referee.wall_contacts}
    result["corner_clearance"] = referee.least_corner_clearance
    return result | {"stop_reason": simulation.stop_reason}


def stops(track, overrides, count):
    (lap,) = lock_step(track, overrides, 1)["lap_times"]
    times = [lap * (index + 1) / count for index in range(count)]
    result = {}
    for kind in ("stop", "mpcc", "mocap"):
        runs = [lock_step(track, overrides, 2, [f"{kind}@{time}"]) for time in times]
        result[kind] = {
            "with_contact": sum(run["wall_contacts"] > 0 for run in runs),
            "corner_clearance": min(run["corner_clearance"] for run in runs),
        }
    return result


def real_time(track, overrides, laps):
    from sqp_lpv_mpc_ros.msg import SafetyState
    from sqp_lpv_mpc_ros.nodes.client.remote import Remote
    from sqp_lpv_mpc_ros.nodes.messages import topics

    lab = "mocap_bridge.source=topic", f"mocap_bridge.topic={foreign_car.ODOMETRY}"
    lab += (f"car_interface.topic={foreign_car.DRIVE}",)
    command = [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--hardware", "--car=f1tenth"]
    command += [f"--track={track}", f"--laps={laps}", "--no-viewer", "--json"]
    command += [f"--set={item}" for item in (*lab, *overrides)]
    safety = []
    with Remote("/car") as remote:  # it keeps discovery on this computer, for the others too
        car = subprocess.Popen(
            [sys.executable, foreign_car.__file__, track], stdout=subprocess.PIPE
        )
        race = subprocess.Popen(command, stdout=subprocess.PIPE)
        try:
            remote.subscribe(topics.SAFETY, safety.append)
            if remote.wait(180, lambda: safety and not safety[-1].blocker):
                remote.call(topics.ARM)
                remote.wait(600 * laps, lambda: safety[-1].state == SafetyState.STOPPED)
                remote.wait(5)
        finally:
            race.terminate()
            ours = json.loads(race.communicate()[0] or "{}")
            car.terminate()
    result = json.loads(car.communicate()[0])
    return result | {name: ours.get(name) for name in ("missed_deadlines", "stop_reason")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--laps", type=int, default=1)
    parser.add_argument("--stops", type=int, default=0)
    parser.add_argument("--real-time", action="store_true")
    options = parser.parse_intermixed_args()
    if options.stops:
        print(json.dumps(stops(options.track, options.overrides, options.stops)))
        return 0
    run = real_time if options.real_time else lock_step
    result = run(options.track, options.overrides, options.laps)
    print(json.dumps(result))
    return int(result["wall_contacts"] > 0 or len(result["lap_times"]) < options.laps)


if __name__ == "__main__":
    sys.exit(main())

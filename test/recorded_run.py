"""Bags of the lock-step simulation, as the graph would record them, for tests without ROS."""

import copy
import dataclasses
import json
import math
from pathlib import Path

import numpy as np

from sqp_lpv_mpc_ros import __version__
from sqp_lpv_mpc_ros.bags.definitions import own_type, shipped_types
from sqp_lpv_mpc_ros.bags.writer import BagWriter
from sqp_lpv_mpc_ros.config import load_config
from sqp_lpv_mpc_ros.sim.lockstep import Simulation

EPOCH = 1000.0  # s; the simulation's time starts at 0
TYPES = shipped_types()
# A real recording by version 0.1.0. It is never made again: every release must still open it.
FORMAT_1 = Path(__file__).parent / "data" / "format_1"


def stamp(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return TYPES.types["builtin_interfaces/msg/Time"](sec, nanosec)


def message(kind, seconds, **fields):
    header = TYPES.types["std_msgs/msg/Header"](stamp(seconds), "map")
    return TYPES.types[kind if "/" in kind else own_type(kind)](header=header, **fields)


def write_bag(folder, entries):
    """Write (topic, message) pairs, each at its stamp. Topics without a slash first are /car's."""
    writer, numbers = BagWriter(folder), {}
    for count, (topic, data) in enumerate(entries, 1):
        if topic not in numbers:
            name = topic if topic.startswith("/") else f"/car/{topic}"
            numbers[topic] = writer.add_topic(name, data.__msgtype__)
        time = data.header.stamp.sec * 10**9 + data.header.stamp.nanosec
        writer.write(numbers[topic], bytes(TYPES.serialize_cdr(data, data.__msgtype__)), time, time)
        if count % 20 == 0:
            writer.flush()
    writer.close()
    return folder


def edited(entries, topic, **fields):
    """`entries` with `fields` replaced in every message of `topic`."""
    return [
        (name, dataclasses.replace(data, **fields) if name == topic else data)
        for name, data in copy.deepcopy(entries)
    ]


def drive(ticks, changes=None, run="first", epoch=EPOCH, **sources):
    """The messages of a run, and its simulation. `changes` are settings by tick."""
    config = load_config(**sources)
    simulation = Simulation(config)
    controller, referee, score = simulation.controller, simulation.referee, None

    def about_settings():
        return {"run": run, "settings": json.dumps(controller.settings.values())}

    setup = {
        "format": 1,
        "package_version": __version__,
        "track": json.dumps(simulation.track.to_dict()),
        "car": json.dumps(config.mpcc.load_car().values()),
    }
    entries = [("setup", message("ControllerSetup", epoch, **setup, **about_settings()))]
    _move_to_epoch(controller, epoch)
    for number in range(ticks):
        if simulation.failure:
            break
        now = epoch + number * controller.settings.period
        if number % 30 == 0:
            state = np.frombuffer(controller.snapshot(), np.uint8)
            fields = {"next_tick": number, "state": state, **about_settings()}
            entries.append(("snapshots", message("ControllerSnapshot", now, **fields)))
        if number in (changes or {}):
            controller.configure(controller.settings.updated(changes[number]))
            change = message("SettingsChange", now, next_tick=number, **about_settings())
            entries.append(("settings_changes", change))
        calibration = controller.calibration
        tick = simulation.step()
        entries.append(("status", _status(now, epoch, run, number, tick)))
        if tick.intervention:
            entries.append(("intervention", _intervention(now, run, number, tick.intervention)))
        if controller.calibration not in (calibration, None):
            entries.append(("adaptation", _adaptation(now, run, number, controller.calibration)))
        if score != (score := (len(referee.lap_times), referee.wall_contacts)):
            laps = {"lap_times": np.array(referee.lap_times), "wall_contacts": score[1]}
            names = [""] * score[0]
            after = now + controller.settings.period
            entries.append(("sim/laps", message("Laps", after, algorithms=names, **laps)))
    return entries, simulation


def _as_recorded(seconds):
    rounded = stamp(seconds)
    return rounded.sec + rounded.nanosec * 1e-9


def _move_to_epoch(controller, epoch):
    """Give the controller the times that its messages will state, as its node does."""
    command = controller.command

    def on_the_bags_clock(now, estimate, may_drive):
        estimate = estimate._replace(
            stamp=_as_recorded(epoch + estimate.stamp),
            pose_stamp=_as_recorded(epoch + estimate.pose_stamp),
            yaw=math.remainder(estimate.yaw, math.tau),
        )
        return command(_as_recorded(epoch + now), estimate, may_drive)._replace(stamp=now)

    controller.command = on_the_bags_clock


def _adaptation(now, run, tick, calibration):
    fields = calibration._asdict()
    del fields["stamp"]
    fields["names"] = list(calibration.values)
    for name in ("values", "deviations"):
        fields[name] = np.array(list(fields[name].values()))
    found = message("Calibration", now, **fields)
    return message(
        "Adaptation",
        now,
        run=run,
        tick=tick,
        active=True,
        calibration=found,
        speed_limit=0.0,
        margin=0.0,
    )


def _intervention(now, run, tick, intervention):
    proposal, setpoint, reason, margin = intervention
    names = ("proposed_torque", "proposed_steer", "torque", "steer")
    fields = dict(zip(names, (*(proposal or (math.nan, math.nan)), *setpoint), strict=True))
    fields.update(run=run, tick=tick, reason=reason, margin=margin, count=0)
    return message("Intervention", now, **fields)


def _status(now, epoch, run, number, tick):
    motion = tick.estimate._asdict()
    motion.update(
        pose_stamp=stamp(epoch + motion["pose_stamp"]),
        yaw=math.remainder(motion["yaw"], math.tau),
    )
    state = message("CarState", epoch + motion.pop("stamp"), **motion)
    ramp = dict(list(tick.command._asdict().items())[1:])
    report = {
        name: np.array(value) if isinstance(value, tuple) else value
        for name, value in tick.report._replace(tick=number)._asdict().items()
    }
    return message(
        "ControllerStatus",
        epoch + tick.time,
        run=run,
        has_state=True,
        state=state,
        may_drive=True,
        command=message("CarCommand", now, **ramp),
        period=1 / 30,
        missed_deadlines=0,
        **report,
    )

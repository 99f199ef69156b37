"""`car`: check, convert and describe a car file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..files.shipped import locate
from .output import JsonFlag, emit


def run(
    car: Annotated[
        str,
        typer.Argument(
            metavar="NAME|FILE",
            help="A shipped car's name, one of our files, or the parameter file of CRS, "
            "Liniger's MPCC, the F1TENTH gym or ForzaETH.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the car in our format."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a car, say what it can do so that a wrong unit shows, and convert it to our format."""
    from ..config import load_config
    from ..racing.vehicle import performance
    from ..racing.vehicle.car_files import read_car, save_car
    from ..racing.vehicle.importers import GRAVITY
    from ..racing.vehicle.models import model_name

    path, found = locate("car", car), read_car(car)
    model, limits = found.car, load_config(car=car).mpcc.limits
    if output:
        if output.expanduser().resolve() == path.resolve():
            raise InputError(f"{output}: is the car's own file; choose another name")
        save_car(output, model, found.tuning)
    grip = performance.cornering_grip(model)
    facts = {
        "name": path.stem,
        "source": found.source,
        "model": model_name(model),
        "grip": grip,
        "grip_in_g": grip / GRAVITY,
        "acceleration": (model.Cm1 * limits.torque_max - model.Cd0) / model.m,
        "top_speed": performance.top_speed(model, limits.torque_max),
        "speed_limit": limits.vx_max,
        "steer_limit": limits.steer,
        "turning_circle": performance.turning_circle(model, limits.steer),
        "parameters": model.values(),
        "settings": found.tuning,
        "notes": found.notes,
        "output": output,
    }
    emit(facts, _description(facts), as_json=as_json)


def _description(facts: dict[str, Any]) -> str:
    car, speed = facts["parameters"], facts["top_speed"]
    top_speed = f"{speed:.3g} m/s ({3.6 * speed:.3g} km/h)" if speed < math.inf else "unlimited"
    length = f"{car['length']:.3g} m long" if car["length"] else "no length stated"
    lines = [
        f"{facts['name']}, in the format of {facts['source']}: {car['m']:.4g} kg, "
        f"wheelbase {car['lf'] + car['lr']:.3g} m, {car['width']:.3g} m wide, {length}",
        f"grip in a corner: {facts['grip']:.3g} m/s^2 ({facts['grip_in_g']:.2f} g)",
        f"acceleration from rest: {facts['acceleration']:.3g} m/s^2",
        f"top speed: {top_speed}; mpcc.limits.vx_max allows {facts['speed_limit']:g} m/s",
        f"turning circle: {facts['turning_circle']:.3g} m across, "
        f"at the steering limit of {facts['steer_limit']:.3g} rad",
        *facts["notes"],
        f"wrote {facts['output']}" if facts["output"] else "add -o FILE.yaml to write it as ours",
    ]
    return "\n  ".join(lines)

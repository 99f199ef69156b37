"""The parameter files of projects whose tyres are not in newtons, converted to our model.

With the static axle loads Nf = m g lr / (lf + lr) and Nr = m g lf / (lf + lr):

    linear tyre, force = mu C_S N slip         D = mu N, C = 1.5, B = C_S / C
    Pacejka tyre whose D multiplies the load   D = mu D N, and a curvature factor E is fitted away
    largest acceleration a_max                 Cm1 = m a_max, Cm2 = Cm1 / v_max
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError
from ...settings import Declaration

GRAVITY = 9.81  # m/s^2
_SHAPE = 1.5  # Pacejka's C for a tyre that is known only by its stiffness and its peak
_FITTED_SLIP = 0.4  # rad
_LARGEST_FRICTION = 10.0
_NUMBER = Declaration(1.0, "A number", "", -1e6, 1e6)
# What those projects call each quantity, in lower case.
_KEYS = {
    "m": ("m", "mass"),
    "I": ("i", "iz", "i_z", "moment_inertia"),
    "lf": ("lf", "l_f", "l_cg2front"),
    "lr": ("lr", "l_r", "l_cg2rear"),
    "mu": ("mu", "friction_coeff"),
    "C_Sf": ("c_sf", "c_s_front"),
    "C_Sr": ("c_sr", "c_s_rear"),
    "a_max": ("a_max", "max_accel"),
    "v_max": ("v_max", "max_speed"),
    "s_max": ("s_max", "max_steering_angle"),
    "sv_max": ("sv_max", "max_steering_velocity", "max_steering_vel"),
    "width": ("width", "width_m", "car_w"),
    "length": ("length", "length_m", "car_l"),
}


@dataclass
class Imported:
    """A foreign file in our terms. `notes` say what was converted, estimated or left out."""

    source: str
    parameters: dict[str, float] = field(default_factory=dict)
    tuning: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Values:
    """The numbers of one mapping in a foreign file, under any of their usual names."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self.entries = {key.lower(): value for key, value in entries.items()}

    def __contains__(self, name: str) -> bool:
        return any(key in self.entries for key in _KEYS.get(name, (name.lower(),)))

    def number(self, name: str, default: float | None = None) -> float:
        for key in _KEYS.get(name, (name.lower(),)):
            if key in self.entries:
                return _number(name, self.entries[key])
        if default is None:
            raise InputError(f"lacks {name}")
        return default

    def positive(self, name: str, default: float | None = None) -> float:
        if not (value := self.number(name, default)) > 0:
            raise InputError(f"{name} must be above 0, not {value:g}")
        return value


def _number(name: str, value: object) -> float:
    return float(np.asarray(_NUMBER.parse(name, value)))


def import_car(document: object) -> Imported | None:
    """The car in a file of the F1TENTH gym, ForzaETH or the full-size MPCC; None for any other."""
    for values in map(_Values, _mappings(document, depth=4)):
        if "C_Pf" in values or ("h_cg" in values and "m" in values):
            return _forzaeth(values)
        if "C_Sf" in values:
            return _gym(values)
        if "CBf" in values:
            return _full_size_mpcc(values)
    return None


def _mappings(document: object, depth: int) -> Iterator[Mapping[str, Any]]:
    if isinstance(document, Mapping) and depth:
        yield document
        for value in document.values():
            yield from _mappings(value, depth - 1)


def _gym(values: _Values) -> Imported:
    car = _chassis("the F1TENTH gym", values)
    _linear_tyres(car, values)
    _motor(car, values)
    return car


def _forzaeth(values: _Values) -> Imported:
    car = _chassis("ForzaETH", values)
    linear = str(values.entries.get("tire_model")).lower() == "linear"
    if "C_Sf" in values and (linear or "C_Pf" not in values):
        _linear_tyres(car, values)
    elif "C_Pf" in values or "Bf" in values:
        _pacejka_tyres(car, values)
    else:
        raise InputError(
            "has no tyres, which ForzaETH keeps for each floor. Join the two files: "
            "cat car_model.yaml pacejka/FLOOR/default.yaml > car.yaml"
        )
    _motor(car, values)
    return car


def _full_size_mpcc(values: _Values) -> Imported:
    car = _chassis("Liniger's MPCC, full size", values)
    if values.number("Df") > _LARGEST_FRICTION:  # some branches give D in newtons
        tyres = (letter + axle for letter in "BCD" for axle in "fr")
        car.parameters |= {name: abs(values.number(name)) for name in tyres}
    else:
        _pacejka_tyres(car, values)
    names = {"Cm1": "Cm1", "Cm2": "Cm2", "Cd0": "Cr0", "Cd2": "Cr2"}
    car.parameters |= {ours: values.number(theirs) for ours, theirs in names.items()}
    car.notes.append("left out the downforce and the separate brakes")
    return car


def _chassis(source: str, values: _Values) -> Imported:
    car = Imported(source, {name: values.positive(name) for name in ("m", "I", "lf", "lr")})
    wheelbase = car.parameters["lf"] + car.parameters["lr"]
    # In the proportions of the shipped cars.
    estimates = {
        "width": wheelbase,
        "wheel_radius": 0.17 * wheelbase,
        "blend_speed": 1.7 * math.sqrt(wheelbase),
    }
    stated = {name: values.positive(name) for name in ("length", *estimates) if name in values}
    car.parameters |= {name: round(value, 3) for name, value in estimates.items()} | stated
    if guessed := [name for name in estimates if name not in stated]:
        car.notes.append(f"estimated {', '.join(guessed)} from the wheelbase")
    for theirs, ours in (("s_max", "steer"), ("sv_max", "steer_rate")):
        if theirs in values:
            car.tuning[f"mpcc.limits.{ours}"] = values.positive(theirs)
    if "s_max" in values:
        car.tuning["simulator.steering_limit"] = values.positive("s_max")
    return car


def _set_tyre(car: Imported, axle: str, stiffness: float, shape: float, friction: float) -> None:
    m, lf, lr = (car.parameters[name] for name in ("m", "lf", "lr"))
    load = m * GRAVITY * (lr if axle == "f" else lf) / (lf + lr)
    car.parameters |= {f"B{axle}": stiffness, f"C{axle}": shape, f"D{axle}": friction * load}


def _linear_tyres(car: Imported, values: _Values) -> None:
    for axle in "fr":
        _set_tyre(car, axle, values.positive(f"C_S{axle}") / _SHAPE, _SHAPE, values.positive("mu"))
    car.notes.append(
        "gave the linear tyres a Pacejka curve of the same slope, which peaks at mu times the load"
    )


def _pacejka_tyres(car: Imported, values: _Values) -> None:
    for axle in "fr":
        stiffness, shape, peak, curvature = _coefficients(values, axle)
        # A negative B or C belongs to a slip angle of the other sign.
        tyre: Sequence[float] = abs(stiffness), abs(shape), peak * values.positive("mu", 1.0)
        if not min(tyre) > 0:
            raise InputError(f"B{axle}, C{axle} and D{axle} must not be 0, nor D negative")
        if abs(curvature) > 1e-6:
            tyre, error = _without_curvature(tyre, curvature)
            car.notes.append(
                f"fitted B{axle}, C{axle} and D{axle} to the curve with E = {curvature:.3g}: "
                f"within {error:.1%} of its peak, up to {_FITTED_SLIP} rad of slip"
            )
        _set_tyre(car, axle, *tyre)
    car.notes.append("multiplied each D, a friction coefficient, by its axle's static load")


def _coefficients(values: _Values, axle: str) -> list[float]:
    """B, C, D and E, from a list or from keys of their own."""
    if (name := f"C_P{axle}") not in values:
        return [*(values.number(letter + axle) for letter in "BCD"), values.number(f"E{axle}", 0.0)]
    listed = values.entries[name.lower()]
    if not isinstance(listed, list) or len(listed) != 4:
        raise InputError(f"{name} must be a list of B, C, D and E")
    return [_number(name, value) for value in listed]


def _without_curvature(tyre: Sequence[float], curvature: float) -> tuple[list[float], float]:
    """The B, C and D that fit the curve best without E, and the largest error over the peak."""
    from scipy.optimize import least_squares

    slip = np.linspace(0.0, _FITTED_SLIP, 41)

    def force(b: float, c: float, d: float, e: float = 0.0) -> Any:
        return d * np.sin(c * np.arctan(b * slip - e * (b * slip - np.arctan(b * slip))))

    wanted = force(tyre[0], tyre[1], tyre[2], curvature)
    if not wanted.max() > 1e-6:
        raise InputError(f"a tyre with E = {curvature:g} gives no side force")
    low, high = np.array([0.1, 0.1, 1e-9]), np.array([100.0, 3.0, 2 * tyre[2]])
    fit = least_squares(lambda p: force(*p) - wanted, np.clip(tyre, low, high), bounds=(low, high))
    return fit.x.tolist(), float(abs(fit.fun).max() / wanted.max())


def _motor(car: Imported, values: _Values) -> None:
    force = car.parameters["m"] * values.positive("a_max")
    car.parameters |= {"Cm1": force, "Cm2": force / values.positive("v_max", math.inf)}
    fading = ", and none at v_max" if "v_max" in values else " at any speed"
    car.notes.append(f"took full torque to give a_max{fading}")

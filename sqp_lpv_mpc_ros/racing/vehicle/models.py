"""Vehicle models by name, as car files and bags state them."""

from __future__ import annotations

import copyreg
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import casadi as ca
import numpy as np

from ... import user_code
from ...errors import InputError
from ...settings import Value, unknown_name
from .car import Car
from .friction_ellipse import FrictionEllipse
from .model import MOTION_SIZE, parameter_vector

MODELS: dict[str, type[Car]] = {"pacejka": Car, "friction_ellipse": FrictionEllipse}


def vehicle_model(name: str) -> type[Car]:
    """A model of ours, or a user's as `module:name` or `file.py:name`, which runs their code."""
    if ":" not in name:
        if name.lower() not in MODELS:
            raise InputError(unknown_name("vehicle model", name, MODELS))
        return MODELS[name.lower()]
    model = user_code.load_class(name, Car)
    with user_code.blamed_on(name):
        _check(model)
    # Another process cannot import the module of a file, so a pickle holds the model's name.
    copyreg.pickle(model, lambda car: (_unpickled, (model_name(car), car.values())))
    return model


def model_name(car: Car) -> str:
    """The name under which `vehicle_model` finds the class of `car`."""
    if isinstance(car, _NotLoaded):
        return car.name
    ours = (name for name, model in MODELS.items() if type(car) is model)
    return next(ours, None) or user_code.name_of(type(car))


def car_to_dict(car: Car) -> dict[str, Value]:
    """The car's parameters, and under `model` the name of any model but the default one."""
    return car.values() if type(car) is Car else {"model": model_name(car), **car.values()}


def car_from_dict(stored: Mapping[str, object]) -> Car:
    """The car that `car_to_dict` stored. This never runs a user's code.

    A car of a user's model gives its size and calibration, and refuses to give its equations.
    """
    values = {**stored}
    name = str(values.pop("model", "pacejka"))
    if ":" not in name:
        return vehicle_model(name)().updated(values)
    model = type("Car", (_NotLoaded,), {"name": name, "stored": values})
    return model().updated({key: values[key] for key in values.keys() & Car.declarations()})


def is_recorded_car(car: Car, recorded: Car) -> bool:
    """Whether `car` is the one that `car_from_dict` gave, or that one with its model loaded."""
    if not isinstance(recorded, _NotLoaded):
        return car is recorded
    same_model = model_name(car).rpartition(":")[2] == recorded.name.rpartition(":")[2]
    return car is recorded or (same_model and car.values() == recorded.stored)


class _NotLoaded(Car):
    """Stands in for a car whose model is named by a bag, which may not choose what code runs."""

    name: ClassVar[str]
    stored: ClassVar[Mapping[str, object]]

    def derivative(self, motion: ca.SX, torque: ca.SX, steer: ca.SX) -> ca.SX:
        raise InputError(
            f"the run used the vehicle model {self.name[:200]!r}; "
            "to run that code, name its car file yourself, as mpcc.car or with --car"
        )


def _unpickled(name: str, values: Mapping[str, Any]) -> Car:
    return vehicle_model(name)(**values)


@functools.cache
def _check(model: Any) -> None:
    """Refuse a model that no solver could use, while the cause can still be named."""
    if "__dataclass_fields__" not in vars(model):
        dataclasses.dataclass(frozen=True)(model)
    for field in dataclasses.fields(model):
        own = field.name not in Car.declarations()
        if own and not ("declaration" in field.metadata and isinstance(field.default, float)):
            raise InputError(f"declare {field.name} with a real number, as setting(1.0, 'meaning')")
    point = ca.SX.sym("point", MOTION_SIZE + 2)
    car = model.with_symbols(ca.SX(parameter_vector(model())))
    slope = car.derivative(point[:MOTION_SIZE], point[-2], point[-1])
    if not isinstance(slope, ca.SX) or slope.shape != (MOTION_SIZE, 1):
        raise InputError(f"derivative must return a CasADi column of {MOTION_SIZE} entries")
    at_rest = ca.Function("at_rest", [point], [ca.horzcat(slope, ca.jacobian(slope, point))])
    if not np.isfinite(np.array(at_rest(0.0))).all():
        raise InputError(
            "the derivative or its Jacobian is not finite at rest; "
            "do not divide by a speed, and use CasADi's functions in place of math's"
        )

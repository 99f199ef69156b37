"""Keeps a problem's numbers in step with the settings, the car and the plan, through its terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...mpc.data import ProblemData
from ...user_code import blamed_on
from ..commands import Setpoint
from ..track import Track
from ..vehicle import State, parameter_vector
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from .horizon import Horizon
from .problem import Formulation, formulate
from .settings import MpccSettings, term_name
from .terms import Term
from .terms.corners import Corners
from .terms.corridor import Corridor
from .terms.tyre_slip import TyreSlip


def formulation_for(settings: MpccSettings, car: Car, terms: Sequence[type[Term]]) -> Formulation:
    """The problem of these terms, with enough RK4 steps for the car."""
    substeps = max(settings.substeps, car.stable_substeps(settings.period))
    if car.length and Corridor in terms and Corners not in terms:
        terms = (*terms, Corners)
    if settings.slip_limit and TyreSlip not in terms:
        terms = (*terms, TyreSlip)
    return formulate(tuple(terms), type(car), settings.period, settings.horizon, substeps)


class Assembly:
    """The terms at work. It alone writes `data`, and it only reads the iterate, `points`."""

    def __init__(
        self,
        formulation: Formulation,
        data: ProblemData,
        points: Array,
        settings: MpccSettings,
        track: Track,
        car: Car,
    ) -> None:
        self.horizon = Horizon(formulation, data, points, settings, track, car)
        self._formulation, self._data, self._first_car = formulation, data, car
        self.terms: dict[str, Term] = {}
        for term in formulation.terms:
            with blamed_on(f"the term {term.__name__}"):
                if (name := term_name(term.__name__)) in self.terms:
                    raise InputError("another term has this name")
                self.terms[name] = term()
        self._declared = {name: term.declarations() for name, term in self.terms.items()}
        self._updating = [
            term for term in self.terms.values() if type(term).update is not Term.update
        ]
        self._write(settings, car)

    def configure(self, settings: MpccSettings, car: Car) -> None:
        """Take up new settings or a changed car. After an `InputError` the old ones still hold."""
        before = self.horizon.settings, self.horizon.car
        try:
            self._write(settings, car)
        except InputError:
            self._write(*before)
            raise

    def update(self, start_time: float, setpoint: Setpoint) -> None:
        """Write the numbers that follow the plan, for a QP that starts then and there."""
        np.copyto(self._data.lower, self._fixed_lower)
        np.copyto(self._data.upper, self._fixed_upper)
        self.horizon.follow_plan(start_time, setpoint)
        for term in self._updating:
            term.update(self.horizon)

    def snapshot(self) -> dict[str, Any]:
        """What the terms remember, by their names."""
        states = ((name, term.snapshot()) for name, term in self.terms.items())
        return {name: state for name, state in states if state is not None}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to what `snapshot` gave."""
        for name, state in snapshot.items():
            if name in self.terms:
                self.terms[name].restore(state)

    def _write(self, settings: MpccSettings, car: Car) -> None:
        horizon, data, track = self.horizon, self._data, self.horizon.track
        if track.min_width <= car.width:
            raise InputError(
                f"the track {track.name} narrows to {track.min_width:.3g} m, but the car is "
                f"{car.width:.3g} m wide; check the track's width and scale, and the car"
            )
        horizon.settings, horizon.car = settings, car
        horizon.actuators = Actuators.of(car, self._first_car)
        data.parameters[:] = parameter_vector(self._stable(car))
        data.damping[: len(State)] = settings.weights.damping
        data.lower.fill(-np.inf)
        data.upper.fill(np.inf)
        for numbers in (data.weights, data.references, data.slack_linear, data.slack_quadratic):
            numbers.fill(0.0)
        stated = settings.term.values()
        for name, term in self.terms.items():
            for attribute, declaration in self._declared[name].items():
                value = stated.get(key := f"{name}.{attribute}", declaration.default)
                setattr(term, attribute, value)
                if key in self._formulation.parameters:
                    horizon.parameter(key)[:] = value
            with blamed_on(f"the term {type(term).__name__}"):
                term.configure(horizon)
        self._fixed_lower, self._fixed_upper = data.lower.copy(), data.upper.copy()

    def _stable(self, car: Car) -> Car:
        """A car that has become too stiff for the compiled RK4 steps fades its slip in later."""
        assert self._formulation.problem.runge_kutta is not None
        period, substeps = self._formulation.problem.runge_kutta
        excess = period / (substeps * car.longest_stable_step)
        return car.updated({"blend_speed": excess * car.blend_speed}) if excess > 1.0 else car

"""The numbers of the next QP, by name. Terms read the plan here, and write their numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from ...mpc.data import ProblemData
from ...settings import unknown_name
from ..commands import Setpoint
from ..track import Track
from ..vehicle.actuators import Actuators
from ..vehicle.car import Car
from .centre_line import CentreLine
from .problem import Formulation
from .settings import MpccSettings
from .stage import CENTRE_LINE, VARIABLES

_T = TypeVar("_T")

CORRIDOR = "corridor"  # the constraint on the distance to the left of the centre line
_LAST_SLACK_SHARE = 0.2  # later stages are less certain, so their limits weigh less
_NARROWEST_CORRIDOR = 0.02  # car widths to each side, where the margins leave no room
_EASING = 0.25  # of the top speed, by which an eased speed limit may fall in a second


class Horizon:
    """The N + 1 stages of the plan. Arrays have a value for each, and a number stands for all.

    `start_time` is when stage 0 acts, on the controller's clock, and `times` count from there.
    `setpoint` is the torque and steer at that moment. `centre` is the centre line at each stage's
    planned progress, with the room to its `left` and `right`; each tick overwrites its arrays.
    """

    def __init__(
        self,
        formulation: Formulation,
        data: ProblemData,
        points: Array,
        settings: MpccSettings,
        track: Track,
        car: Car,
    ) -> None:
        self.settings, self.track, self.car = settings, track, car
        self.actuators = Actuators.of(car)
        self.times = settings.period * np.arange(settings.horizon + 1)
        self.start_time = 0.0
        self.setpoint: Setpoint = (0.0, 0.0)
        columns = [list(formulation.parameters).index(name) for name in CENTRE_LINE]
        self._centre_line = CentreLine(track, points, data.stage_parameters, columns)
        self.centre = self._centre_line.samples
        self._formulation, self._data = formulation, data
        self._slack_shares = np.append(np.linspace(1.0, _LAST_SLACK_SHARE, settings.horizon), 1.0)

        # Views are made once, since making them costs more than most terms' work.
        self.points = plan = points.view()  # the whole plan, with a row for each stage
        plan.flags.writeable = False
        self._planned = dict(zip(VARIABLES, plan.T, strict=True))
        self._parameters = dict(zip(formulation.parameters, data.stage_parameters.T, strict=True))
        self._rows = {
            name: (slice(None if name in formulation.terminal_rows else -1), row)
            for name, row in formulation.rows.items()
        }
        self._bounds = {name: (data.lower[at], data.upper[at]) for name, at in self._rows.items()}

    def planned(self, name: str) -> Array:
        """A state or input along the current plan, such as `vx` or `progress`. It is read-only."""
        return _named("variable", self._planned, name)

    def parameter(self, name: str) -> Array:
        """The values of `Stage.parameter(name)`, to write into."""
        return _named("stage parameter", self._parameters, name)

    def bounds(self, name: str) -> tuple[Array, Array]:
        """The lower and upper bounds of a state, an input or a constraint, to write into.

        A constraint that uses an input has only the first N stages.
        """
        return _named("variable or constraint", self._bounds, name)

    def set_bounds(
        self,
        name: str,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        soft: bool = False,
    ) -> None:
        """Replace the bounds of `name`. Exceeding a soft one costs the settings' slack weights."""
        low, high = self.bounds(name)
        low[:], high[:] = lower, upper
        if not (low <= high).all():
            raise InputError(f"the lower bound of {name} must not lie above its upper bound")
        weights, at = self.settings.weights, self._rows[name]
        self._data.slack_linear[at] = soft * weights.slack_linear * self._slack_shares[at[0]]
        self._data.slack_quadratic[at] = soft * weights.slack_quadratic

    def set_weight(self, name: str, weight: ArrayLike, reference: ArrayLike = 0.0) -> None:
        """Make the output `name` cost weight * (output - reference)^2."""
        weights, references, _ = np.broadcast_arrays(weight, reference, self.times)
        if not (weights.min() >= 0.0 and np.isfinite(weights + references).all()):
            raise InputError(f"the weight of {name} must be at least 0, and its reference finite")
        for stages, (column,) in self._columns([name]):
            self._data.weights[stages, column, column] = weights[stages]
            self._data.references[stages, column] = references[stages]

    def set_weight_matrix(self, names: Sequence[str], matrix: ArrayLike) -> None:
        """Make the outputs y cost y' matrix y, in the stages that have all of them."""
        for stages, columns in self._columns(names):
            rows = np.array(columns)[:, None]
            self._data.weights[stages, rows, columns] = np.asarray(matrix, dtype=float)

    def limit_speed(self, speed: ArrayLike) -> None:
        """In `update`: allow no more than `speed` in m/s. The lowest limit of all terms holds."""
        upper = self._bounds["vx"][1]
        np.minimum(upper, speed, out=upper)

    def eased(self, speed: float) -> float:
        """`speed`, or as near as the plan can come this tick. A sudden limit makes it slide."""
        easing = _EASING * self.settings.limits.vx_max * self.times[1]
        return max(speed, self._planned["vx"].max() - easing)

    def narrow_corridor(self, left: ArrayLike, right: ArrayLike) -> None:
        """In `update`: move the corridor's left and right side inwards by these distances in m."""
        lower, upper = self.bounds(CORRIDOR)
        np.add(lower, right, out=lower)
        np.subtract(upper, left, out=upper)
        self.keep_corridor_open()

    def keep_corridor_open(self) -> None:
        """Where the corridor's sides meet or cross, leave a narrow gap half-way between them."""
        (lower, upper), least = self.bounds(CORRIDOR), _NARROWEST_CORRIDOR * self.car.width
        if min((upper - lower).tolist()) < 2 * least:
            middle = (upper + lower) / 2
            np.minimum(lower, middle - least, out=lower)
            np.maximum(upper, middle + least, out=upper)

    def follow_plan(self, start_time: float, setpoint: Setpoint) -> None:
        """Give each stage the piece of track at its planned progress. Terms never call this."""
        self.start_time, self.setpoint = start_time, setpoint
        self._centre_line.follow()

    def _columns(self, names: Sequence[str]) -> list[tuple[slice, list[int]]]:
        """The stages that have all of these outputs, and their columns there."""
        running, last = self._formulation.outputs, self._formulation.terminal_outputs
        for name in names:
            _named("output", {**running, **last}, name)
        return [
            (stages, [columns[name] for name in names])
            for stages, columns in ((slice(-1), running), (slice(-1, None), last))
            if all(name in columns for name in names)
        ]


def _named(kind: str, known: Mapping[str, _T], name: str) -> _T:
    try:
        return known[name]
    except KeyError:
        raise InputError(unknown_name(kind, name, known)) from None

"""The exact posterior of a Gaussian process that learns online, evaluated in compiled code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..mpc.binding import Struct
from ..mpc.compiler import load_library
from ..mpc.quadrature import Quadrature
from ..mpc.residual import ResidualStages
from ..settings import unknown_name
from .hyperparameters import Hyperparameters

MAX_POINTS = 2000
SELECTIONS = ("informative", "random", "oldest")
_SOURCE = Path(__file__).with_name("c") / "gp.c"


class _Sweep(NamedTuple):
    """The data when `c/factor.h` began to refresh the factor, and each update since."""

    inputs: Array
    targets: Array
    updates: list[tuple[int, list[float]]]  # the point that left, or -1; features and targets


class GaussianProcess:
    """Independent zero-mean GPs that keep at most `capacity` points. It is a `ResidualModel`.

    Its features are `projection` @ (state, input); by default, all of them. When it is full,
    `selection` says which point makes room: the one that adds least information to the others,
    a random one, or the oldest. Variances are those of the function, without the noise.
    """

    def __init__(
        self,
        hyperparameters: Hyperparameters,
        projection: ArrayLike | None = None,
        *,
        capacity: int = 50,
        selection: str = "informative",
        seed: int = 0,
    ) -> None:
        outputs, features = hyperparameters.length_scales.shape
        if not 1 <= capacity <= MAX_POINTS:
            raise InputError(f"a GP keeps 1 to {MAX_POINTS} points, not {capacity}")
        if selection not in SELECTIONS:
            raise InputError(unknown_name("selection", selection, SELECTIONS))
        self.hyperparameters, self.selection = hyperparameters, selection
        self.projection = _rows(
            "projection", np.eye(features) if projection is None else projection
        )
        if len(self.projection) != features:
            raise InputError(f"the projection needs a row for each of {features} features")
        self.current_variance = np.zeros((0, outputs))
        self.added = 0  # since the last `clear`, the dropped ones too
        self._seed = seed
        self._inputs, self._targets = np.zeros((capacity, features)), np.zeros((capacity, outputs))
        self._sample, self._prediction = np.zeros(features + outputs), np.zeros((2, outputs))
        self._sweeps = [_Sweep(self._inputs[:0], self._targets[:0], [])]
        self._library = load_library(_SOURCE, flags=[f"-DFEATURES={features}"])
        self._posterior = Struct(
            _SOURCE.with_name("kernel.h"),
            "gp",
            outputs=outputs,
            capacity=capacity,
            inputs=self._inputs,
            targets=self._targets,
            memory=np.zeros(self._library.memory_doubles(outputs, capacity)),
            sample=self._sample,
            prediction=self._prediction,
            **vars(hyperparameters),
        )

    @property
    def count(self) -> int:
        """How many points it holds."""
        return self._posterior.members.count

    @property
    def data(self) -> tuple[Array, Array]:
        """Copies of the features and targets that it holds, oldest first."""
        return self._inputs[: self.count].copy(), self._targets[: self.count].copy()

    def clear(self) -> None:
        """Forget all data."""
        self._fit(self._inputs[:0], self._targets[:0])
        self.added = 0

    def add(self, features: ArrayLike, targets: ArrayLike) -> None:
        """Learn from one sample, or from a row for each of several."""
        features = _rows("features", features, self._inputs.shape[1])
        targets = _rows("targets", targets, self._targets.shape[1])
        if len(features) != len(targets):
            raise InputError(f"there are {len(features)} features but {len(targets)} targets")
        room = min(len(self._inputs) - self.count, len(features)) if len(features) > 1 else 0
        if room:
            inputs, known = self.data
            self._fit(np.vstack([inputs, features[:room]]), np.vstack([known, targets[:room]]))
            self.added += room
        for sample in np.hstack([features, targets])[room:].tolist():
            self._update(self._least_wanted(), sample)
            self.added += 1

    def observe(self, y: Array, targets: Array) -> tuple[list[float], list[float]]:
        """Learn from the `targets` at one (state, input). Returns the means and the variances
        that it gave there before, which the update finds on its way."""
        sample = self.projection.dot(y).tolist() + targets.tolist()
        if len(sample) != len(self._sample) or not math.isfinite(sum(sample)):
            raise InputError(f"a sample needs finite features and {len(self._targets.T)} targets")
        self._update(self._least_wanted(), sample)
        self.added += 1
        means, variances = self._prediction.tolist()
        return means, variances

    def snapshot(self) -> dict[str, Array]:
        """Earlier data and the updates since, from which `restore` gets back every bit.

        The factor is updated in place, so its rounding depends on the last updates: on at most
        twice as many as it has points.
        """
        first = self._sweeps[0]
        updates = [(gone, *sample) for sweep in self._sweeps for gone, sample in sweep.updates]
        return {
            "inputs": first.inputs,
            "targets": first.targets,
            "updates": np.array(updates).reshape(-1, 1 + len(self._sample)),
        }

    def restore(self, snapshot: Mapping[str, ArrayLike]) -> None:
        """Go back to a `snapshot` of a GP with the same prior and capacity. It keeps `added`."""
        inputs = _rows("inputs", snapshot["inputs"], self._inputs.shape[1])
        targets = _rows("targets", snapshot["targets"], self._targets.shape[1])
        updates = _rows("updates", snapshot["updates"], 1 + len(self._sample))
        capacity, gone = len(self._inputs), updates[:, 0]
        full = len(inputs) + np.arange(len(updates)) >= capacity
        possible = np.where(full, np.isin(gone, np.arange(capacity)), gone == -1).all()
        if not (possible and len(inputs) == len(targets) <= capacity >= len(updates) / 2):
            raise InputError(f"this is no snapshot of a GP of {capacity} points")
        self._fit(inputs, targets)
        for row, *sample in updates.tolist():
            self._update(int(row), sample)

    def predict(self, features: ArrayLike) -> tuple[Array, Array]:
        """Means and variances, with a row for each row of `features`."""
        points = _rows("features", features, self._inputs.shape[1])
        stages = _GpStages(self, np.eye(points.shape[1]), points, points)
        stages.linearise(None, with_variance=True)
        return stages.values, stages.variances

    def value_and_jacobian(self, y: ArrayLike) -> tuple[Array, Array]:
        """l4acados' interface: see `ResidualModel`. Also sets `current_variance`."""
        points = _rows("y", y, self.projection.shape[1])
        stages = self.stages(points, points)
        stages.linearise(None, with_variance=True)
        self.current_variance = stages.variances
        return stages.values, stages.jacobians.transpose(1, 0, 2)

    def stages(self, points: Array, anchors: Array) -> ResidualStages:
        """The fast path, which a `Solver` takes by itself."""
        if points.shape[1] != self.projection.shape[1]:
            raise InputError(f"the projection needs {points.shape[1]} columns: states and inputs")
        return _GpStages(self, self.projection, points, anchors)

    def _least_wanted(self) -> int:
        """The point that must make room, or -1."""
        posterior = self._posterior.members
        if posterior.count < posterior.capacity:
            return -1
        if self.selection == "oldest":
            return 0
        if self.selection == "random":
            # Seeding by the count leaves no generator state to save.
            return int(np.random.default_rng((self._seed, self.added)).integers(self.count))
        return posterior.least_informative

    def _fit(self, inputs: Array, targets: Array) -> None:
        count = len(inputs)
        self._inputs[:count], self._targets[:count] = inputs, targets
        self._posterior.set(count=count, refreshed=0)
        if count:
            self._library.fit(self._posterior.pointer)
        self._sweeps = [_Sweep(*self.data, [])]

    def _update(self, gone: int, sample: list[float]) -> None:
        self._sample[:] = sample
        self._sweeps[-1].updates.append((gone, sample))
        if self._library.update(self._posterior.pointer, gone):
            self._sweeps = [self._sweeps[-1], _Sweep(*self.data, [])]


class _GpStages(ResidualStages):
    def __init__(
        self, gp: GaussianProcess, projection: Array, points: Array, anchors: Array
    ) -> None:
        super().__init__(gp, gp._targets.shape[1], points, anchors)
        self._predict = gp._library.predict
        self._quadrature: Quadrature | None = None
        self._query = Struct(
            _SOURCE,
            "query",
            gp=gp._posterior,
            count=len(points),
            variables=points.shape[1],
            projection=projection,
            points=points,
            anchors=anchors,
            memory=np.empty(gp._library.query_doubles(len(gp._inputs))),
            values=self.values,
            variances=self.variances,
            jacobians=self.jacobians,
        )

    def linearise(self, quadrature: Quadrature | None, *, with_variance: bool) -> None:
        if quadrature is not self._quadrature:
            if quadrature is None:
                self._query.set(rules=0)
            else:
                sizes, positions, shares = quadrature.ladder
                self._query.set(rule_sizes=sizes, positions=positions, shares=shares)
                self._query.set(rules=len(sizes), tolerance=quadrature.tolerance)
            self._quadrature = quadrature
        self._query.members.with_variance = with_variance
        self._predict(self._query.pointer)


def _rows(name: str, values: ArrayLike, width: int | None = None) -> Array:
    try:
        rows = np.array(values, dtype=float, order="C", ndmin=2)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers") from None
    if rows.ndim != 2 or rows.shape[1] != (width or rows.shape[1]):
        raise InputError(f"{name} must be rows of {width or 'some'} numbers, not {rows.shape}")
    if not np.isfinite(rows).all():
        raise InputError(f"{name} must be finite")
    return rows

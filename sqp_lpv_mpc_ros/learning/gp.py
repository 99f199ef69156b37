"""The exact posterior of a Gaussian process that learns online, evaluated in compiled code."""

from __future__ import annotations

from pathlib import Path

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
        self._redundancies = np.zeros(capacity)
        self._library = load_library(_SOURCE)
        self._posterior = Struct(
            _SOURCE,
            "gp",
            outputs=outputs,
            features=features,
            capacity=capacity,
            inputs=self._inputs,
            targets=self._targets,
            scaled=np.zeros((outputs, capacity, features)),
            factors=np.zeros((outputs, capacity, capacity)),
            weights=np.zeros((outputs, capacity)),
            redundancies=self._redundancies,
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
        self._posterior.members.count = self.added = 0

    def add(self, features: ArrayLike, targets: ArrayLike) -> None:
        """Learn from one sample, or from a row for each of several."""
        features = _rows("features", features, self._inputs.shape[1])
        targets = _rows("targets", targets, self._targets.shape[1])
        if len(features) != len(targets):
            raise InputError(f"there are {len(features)} features but {len(targets)} targets")
        capacity = len(self._inputs)
        for index in range(len(features)):
            row = self.count
            if row == capacity:
                if index and self.selection == "informative":
                    self._library.fit(self._posterior.pointer)
                self._drop(self._least_wanted())
                row -= 1
            self._inputs[row], self._targets[row] = features[index], targets[index]
            self._posterior.members.count = row + 1
            self.added += 1
        self._library.fit(self._posterior.pointer)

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
        if self.selection == "oldest":
            return 0
        if self.selection == "random":
            # Seeding by the count leaves no generator state to save.
            return int(np.random.default_rng((self._seed, self.added)).integers(self.count))
        self._library.rate_points(self._posterior.pointer)
        return int(self._redundancies.argmax())

    def _drop(self, row: int) -> None:
        for table in (self._inputs, self._targets):
            table[row:-1] = table[row + 1 :]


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
            values=self.values,
            variances=self.variances,
            jacobians=self.jacobians,
        )

    def linearise(self, quadrature: Quadrature | None, *, with_variance: bool) -> None:
        if quadrature is not None and quadrature is not self._quadrature:
            positions, shares = quadrature.full
            self._query.set(positions=positions, shares=shares)
            self._quadrature = quadrature
        self._query.members.nodes = 0 if quadrature is None else len(quadrature.full[0])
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

"""The controller's residual model: it learns while the car drives, and says how sure it is."""

from __future__ import annotations

import contextlib
import math
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...learning import GaussianProcess, GpFile
from ...learning.user_models import check_repeatable, load_user_model
from ...mpc import ChanceConstraints, Problem, Residual
from ...mpc.residual import residual_stages
from ...user_code import blamed_on
from ..vehicle import VELOCITIES, State
from ..vehicle.car import Car
from .model_speed import warn_if_slow
from .residuals import OUTPUTS, Sample, projection
from .settings import GpSettings, MpccSettings
from .tick import Triple
from .trust import Trust

DEFAULT_GP = Path(__file__).resolve().parents[2] / "data" / "gp" / "default.json"
_FAR_AWAY = 100.0  # of every variable; there a model has only its prior
_TRIAL_VALUE = 0.2  # of every variable; at zero, a network without biases hides its dropout


class PredictionError(NamedTuple):
    """A sample beside what the model predicted before it saw it, as errors over one period."""

    residual: Triple = (0.0, 0.0, 0.0)
    mean: Triple = (0.0, 0.0, 0.0)
    std: Triple = (0.0, 0.0, 0.0)


class Learner:
    """The residual model: our GP, or else a user's model, which is never trained.

    Its uncertainty tightens the bounds in `rows`, by default the problem's constraints.
    """

    def __init__(
        self,
        settings: MpccSettings,
        problem: Problem,
        *,
        load_files: bool,
        rows: Sequence[int] | None = None,
        car: Car = Car(),  # noqa: B008 (frozen)
    ) -> None:
        self.trust = Trust(car)
        self._rows = range(problem.sizes.variables, problem.sizes.rows) if rows is None else rows
        self._settings, self._problem = settings, problem
        self._point = np.zeros((1, problem.sizes.variables))
        self._gp: GaussianProcess | None = None
        if settings.gp.model:
            self._use(load_user_model(settings.gp.model), 1.0, np.zeros(len(OUTPUTS)))
            self._point[:] = _TRIAL_VALUE
            with blamed_on(settings.gp.model):
                check_repeatable(self._probe)
                warn_if_slow(self.residual.model, self._point, settings)
            self._point[:] = _FAR_AWAY
            with contextlib.suppress(Exception):  # a model need not work where no car goes
                self._probe.linearise(None, with_variance=True)
                self.trust.set_prior(self._probe.variances[0])
            return
        path = settings.gp.file if settings.gp.file and load_files else DEFAULT_GP
        stored = GpFile.load(path)
        self._trained = len(stored.inputs) > 0
        try:
            self._use_gp(stored)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @property
    def points(self) -> int:
        """How many points the GP holds."""
        return self._gp.count if self._gp else 0

    @property
    def experience(self) -> float:
        """From 0 to 1: by its samples for a GP that began empty, and otherwise by its variance."""
        if not (caution := self._settings.gp.caution):
            return 1.0
        if self._gp is None or self._trained:
            return self.trust.knowledge
        return min(self._gp.added / caution, 1.0)

    def assess(self, variances: Array) -> None:
        """Once a tick: take the model's variances along the plan."""
        if (self._gp is None or self._trained) and self._settings.gp.caution:
            self.trust.assess(variances, self._settings.gp.caution)

    def follow(self, car: Car) -> None:
        """Adapting has changed the car. The error of an earlier car must not be added to it."""
        self.trust.compare(car)
        if not self.trust.applies and self._gp and self._settings.gp.learn:
            self._gp.clear()
            self._trained = False
            self.trust.rebase(car)

    def configure(self, settings: MpccSettings) -> None:
        """Take up the live settings."""
        if self._gp:
            self._gp.selection = settings.gp.selection
            if settings.gp.reset != self._settings.gp.reset:
                self._gp.clear()
                self._trained = False
        self._settings = settings
        self._set_caution(settings.gp)

    def learn(self, sample: Sample) -> PredictionError:
        """Predict the sample, and then add it to the data."""
        if self._gp and self._settings.gp.learn:
            means, variances = self._gp.observe(sample.point, sample.error)
        else:
            self._point[0] = sample.point
            self._probe.linearise(None, with_variance=True)
            means, variances = self._probe.values[0].tolist(), self._probe.variances[0].tolist()
        period, scale = self._settings.period, self._scale
        totals = map(operator.add, variances, self._noise)
        return PredictionError._make(
            [
                tuple([error * period for error in sample.error.tolist()]),
                tuple([mean * scale for mean in means]),
                tuple([math.sqrt(total) * scale if total >= 0 else math.nan for total in totals]),
            ]
        )

    def save(self, path: str | Path) -> None:
        """Write the GP with its data."""
        self.stored().save(path)

    def snapshot(self) -> dict[str, Any] | None:
        """All of the GP, in JSON's types and arrays."""
        if self._gp is None:
            return None
        return {
            "file": self.stored().to_dict(),
            "added": self._gp.added,
            "trained": self._trained,
            "capacity": self._settings.gp.points,
            "history": self._gp.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any] | None) -> None:
        """Go back to what `snapshot` gave."""
        if snapshot and self._gp:
            gp = self._use_gp(GpFile.from_dict(snapshot["file"]))
            if snapshot.get("capacity") == self._settings.gp.points:  # 0.1.0 kept no history
                gp.restore(snapshot["history"])
            gp.added, self._trained = int(snapshot["added"]), bool(snapshot["trained"])

    def stored(self) -> GpFile:
        """A copy of the GP with its data."""
        if self._gp is None:
            raise InputError("gp.model names your own model, which only you can save")
        return GpFile(self._features, OUTPUTS, self._gp.hyperparameters, *self._gp.data)

    def _use_gp(self, stored: GpFile) -> GaussianProcess:
        if stored.outputs != OUTPUTS:
            raise InputError(f"the GP's outputs must be {', '.join(OUTPUTS)}")
        settings = self._settings
        gp = GaussianProcess(
            stored.hyperparameters,
            projection(stored.features, settings.period),
            capacity=settings.gp.points,
            selection=settings.gp.selection,
            seed=settings.seed,
        )
        gp.add(stored.inputs, stored.targets)
        self._gp, self._features = gp, stored.features
        self.trust.set_prior(stored.hyperparameters.signal_variances)
        self._use(gp, settings.period, stored.hyperparameters.noise_variances)
        return gp

    def _use(self, model: Any, scale: float, noise: Array) -> None:
        """`scale` turns the model's outputs into errors over one period."""
        self._scale, self._noise = scale, noise.tolist()
        matrix = scale * np.eye(len(State))[:, VELOCITIES]
        # A yaw rate that drifts during a stage has already turned the car by its end.
        matrix[State.YAW] = matrix[State.YAW_RATE] * self._settings.period / 2
        self.residual = Residual(model, matrix)
        self._probe = residual_stages(model, len(OUTPUTS), self._point, self._point)
        self.chance_constraints = ChanceConstraints(
            self._problem, process_noise=matrix * noise @ matrix.T, rows=self._rows
        )
        self._set_caution(self._settings.gp)

    def _set_caution(self, settings: GpSettings) -> None:
        self.chance_constraints.set_caution(settings.probability, settings.max_tightening)


Surprise = PredictionError  # its name in 0.1.0

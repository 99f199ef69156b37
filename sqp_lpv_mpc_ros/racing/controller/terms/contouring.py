"""The cost of leaving the centre line: the paper's Section IV-B."""

from __future__ import annotations

from ..horizon import Horizon
from ..stage import Stage
from .term import Expressions, Term


class ContouringErrors(Term):
    """weights.contouring * lateral^2 + weights.lag * lag^2, with both errors in m."""

    def outputs(self, stage: Stage) -> Expressions:
        return {"contouring": -stage.lateral, "lag": stage.lag}

    def configure(self, horizon: Horizon) -> None:
        horizon.set_weight("contouring", horizon.settings.weights.contouring)
        horizon.set_weight("lag", horizon.settings.weights.lag)

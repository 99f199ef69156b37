"""States that are propagated outside the QP, between iterations (the paper's Section III-B)."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .binding import Struct
from .compiler import C_DIRECTORY, load_library
from .data import filled, semidefinite
from .problem import Expression, Problem
from .stage_qp import size_flags

if TYPE_CHECKING:
    from .data import ProblemData
    from .linearisation import Linearisation

_SOURCE = C_DIRECTORY / "covariance.c"


class AuxiliaryState:
    """A state z with z+ = `dynamics`(x, u, z), on which the problem may depend in any way.

    `symbol` is all or part of the problem's `stage_parameters`, so the QP sees z as a constant.
    Before each linearisation z is propagated from `initial` along the iterate, by the `nonlinear`
    map, equation (19), or by the `linear` roll-out about its last values, equation (18). They agree
    where the map is linear in z.
    """

    def __init__(
        self,
        problem: Problem,
        symbol: Expression,
        dynamics: Expression,
        initial: ArrayLike = 0.0,
        propagation: Literal["nonlinear", "linear"] = "nonlinear",
    ) -> None:
        if propagation not in ("nonlinear", "linear"):
            raise InputError(f"propagation must be nonlinear or linear, not {propagation!r}")
        self.initial = filled("the auxiliary state", initial, (symbol.numel(),)).copy()
        self._columns = _columns_among_stage_parameters(problem, symbol)
        function = problem.function("auxiliary dynamics", dynamics)
        if function.numel_out(0) != symbol.numel():
            raise InputError(f"the auxiliary dynamics need {symbol.numel()} entries")
        point, parameters, stage = function.sx_in()
        last, current = stage[self._columns], ca.SX.sym("z", symbol.numel())
        following = function(point, parameters, stage)
        if propagation == "linear":
            following += ca.jtimes(following, last, current - last)
        else:
            following = ca.substitute(following, last, current)
        step = ca.Function("step", [current, point, parameters, stage], [following])
        self._roll_out = step.mapaccum(problem.horizon)

    def propagate(self, points: Array, data: ProblemData) -> None:
        """Write z into `data.stage_parameters`."""
        stages = data.stage_parameters
        later = self._roll_out(self.initial, points[:-1].T, data.parameters, stages[:-1].T)
        stages[0, self._columns] = self.initial
        stages[1:, self._columns] = later.full().T


def _columns_among_stage_parameters(problem: Problem, symbol: Expression) -> list[int]:
    selection = problem.function("auxiliary state", symbol)
    rows, columns = selection.jac_sparsity(0, 2).get_triplet()
    plain_symbols = selection(*selection.sx_in()).is_valid_input()
    if not plain_symbols or sorted(rows) != list(range(symbol.numel())):
        raise InputError("the auxiliary state must be among the problem's stage_parameters")
    return [column for _, column in sorted(zip(rows, columns, strict=True))]


class ChanceConstraints:
    """The covariance as an auxiliary state, and bounds that hold with a given `probability`.

    P+ = (A + B K) P (A + B K)' + `process_noise` + the residual model's variance, with the
    QP's own A and B and the feedback `gain` K. Each bound in `rows` (all, by default; see
    `ProblemData`) moves inwards by a multiple of its standard deviation. The two sides together
    never take more than `max_share` of the room between them, so the corridor stays open.

    `covariances` holds P for each stage. Its first entry is the initial one, and may be set.
    """

    def __init__(
        self,
        problem: Problem,
        probability: float = 0.95,
        *,
        process_noise: ArrayLike = 0.0,
        gain: ArrayLike = 0.0,
        rows: Sequence[int] | None = None,
        max_share: float = 0.9,
    ) -> None:
        sizes = problem.sizes
        square = (sizes.states, sizes.states)
        if np.ndim(process_noise) < 2:
            process_noise = np.diag(filled("process_noise", process_noise, square[:1]))
        process_noise = semidefinite(
            "process_noise", filled("process_noise", process_noise, square)
        )
        if rows is not None and not all(row in range(sizes.rows) for row in rows):
            raise InputError(f"rows must be 0 to {sizes.rows - 1}, not {list(rows)}")
        tightened = np.zeros(sizes.rows, dtype=np.intc)
        tightened[slice(None) if rows is None else list(rows)] = 1
        self.covariances = np.zeros((sizes.horizon + 1, *square))
        self._sizes, self._library = sizes, load_library(_SOURCE, flags=size_flags(sizes))
        self._call = Struct(
            _SOURCE,
            "covariance",
            process_noise=np.ascontiguousarray(process_noise),
            gain=filled("gain", gain, (sizes.inputs, sizes.states)).copy(),
            tightened=tightened,
            covariances=self.covariances,
        )
        self._bound_to: tuple[object, ...] = ()
        self.set_caution(probability, max_share)

    def set_caution(self, probability: float, max_share: float) -> None:
        """Change the probability of each bound, and the share of the room it may take."""
        if not 0.5 <= probability < 1.0:
            raise InputError(f"probability must be from 0.5 to below 1, not {probability}")
        if not 0.0 <= max_share < 1.0:
            raise InputError(f"max_share must be from 0 to below 1, not {max_share}")
        deviations = statistics.NormalDist().inv_cdf(probability)
        self._call.set(deviations=deviations, max_share=max_share)

    def propagate(self, linearisation: Linearisation, data: ProblemData, backoff: Array) -> None:
        """Write `covariances` and `backoff` for the matrices in `linearisation`."""
        residual = linearisation.residual
        if self._bound_to != (linearisation, residual):
            if linearisation.qp.sizes != self._sizes:
                raise InputError("these chance constraints were made for another problem")
            self._call.set(
                qp=linearisation.qp.struct,
                residuals=linearisation.residual_matrix.shape[1],
                residual_matrix=linearisation.residual_matrix,
                residual_variances=residual and residual.variances,
                lower=data.lower,
                upper=data.upper,
                backoff=backoff,
            )
            self._bound_to = (linearisation, residual)
        self._library.propagate(self._call.pointer)

"""The Newton step: a QP with the exact Hessian, regularised no more than it needs."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..binding import Struct
from ..compiler import C_DIRECTORY, load_library
from ..problem import Sizes
from .elastic import ElasticQp, Model, Step

_SOURCE = C_DIRECTORY / "convexify.c"
_STIFFNESSES = (0.0, 1e-2, 1.0, 1e2, 1e4)  # tried in turn, relative to the largest curvature
_STIFFNESSES_WITH_SHIFT = (1e2, 1e4, 1e6)
_MARGIN = 1.2  # of a shift, over the least that makes the QP convex
ON_BOUND = 1e-5  # the largest gap of an active row, relative to its size
_ROUNDING = 1e-12  # of a diagonal entry; keeps a singular Hessian on the definite side


class NewtonQp:
    """Turns indefinite stage Hessians H into a convex QP. It tries three things in turn:

    1. Curvature is moved between stages along the dynamics: see `c/convexify.c`.
    2. Each active row, with Jacobian g and bound b, adds stiffness (g d - b)^2 / 2 to the cost.
    3. H is shifted by a multiple of the identity, with each variable in units of its size.

    The first two change no step that keeps its active rows. Near a strict local minimum they
    suffice, so convergence is quadratic there.
    """

    def __init__(self, sizes: Sizes) -> None:
        self.elastic = ElasticQp(sizes)
        self.shift = 0.0  # the last one used
        self.held_back = 0.0  # the largest force with which stiffness kept a row on its bound
        self._states = sizes.states
        self._costs_to_go = np.zeros((sizes.horizon + 1, sizes.states, sizes.states))
        self._library = load_library(_SOURCE)
        self._call = Struct(
            _SOURCE, "convexify", qp=self.elastic.qp.struct, costs_to_go=self._costs_to_go
        )
        self._stiffness = np.zeros((sizes.horizon + 1, sizes.rows))
        self._sides, self._sizes = np.zeros_like(self._stiffness), np.ones(sizes.rows)

    def regularise(
        self, model: Model, hessians: Array, sides: Array, sizes: Array, shifts: tuple[float, float]
    ) -> bool:
        """Take the Hessians, and return whether they could be made convex.

        `sides` is 1 for a row at its upper bound, -1 at its lower, and else 0. `sizes` is the
        typical size of each row, the variables first. `shifts` are the least and the most.
        """
        variables, (least_shift, most_shift) = hessians.shape[1], shifts
        units, self._sizes = sizes[:variables], sizes
        curvature = max(np.abs(hessians * units * units[:, None]).max(), least_shift)
        weights = curvature * np.abs(sides) / sizes**2
        jacobians = model.constraint_jacobians
        stiff = jacobians.swapaxes(1, 2) @ (weights[:, variables:, None] * jacobians)
        stiff += weights[:, :variables, None] * np.eye(variables)
        identity = np.diag(units**-2.0)
        self.elastic.qp.dynamics[:] = model.dynamics

        def works(stiffness: float, shift: float) -> bool:
            self.elastic.qp.hessians[:] = hessians + stiffness * stiff + shift * identity
            self._stiffness, self._sides = stiffness * weights, sides
            return bool(self._library.convexify(self._call.pointer))

        def least_that_works(stiffness: float, shift: float) -> float:
            low = least_shift / 2
            while shift > _MARGIN * low:
                middle = np.sqrt(low * shift)
                low, shift = (low, middle) if works(stiffness, middle) else (middle, shift)
            return shift

        # Less than the shift must do, or the QP could be nearly singular and its step huge.
        stiffness = next((each for each in _STIFFNESSES if works(each, least_shift / 2)), None)
        shift = least_shift
        if stiffness is None:
            stiffness, shift = _STIFFNESSES_WITH_SHIFT[0], min(most_shift, 1e3 * curvature)
            if not works(stiffness, shift):
                return False
            shift = least_that_works(stiffness, shift)
            for stiffer in _STIFFNESSES_WITH_SHIFT[1:]:
                if not works(stiffer, shift / 10):
                    break
                stiffness, shift = stiffer, least_that_works(stiffer, shift / 10)
            shift = max(_MARGIN * shift, shift + least_shift)
        convex, self.shift = works(stiffness, shift), shift
        self.elastic.qp.hessians *= 1.0 + _ROUNDING * np.eye(variables)
        return convex

    def stay_near(self, model: Model, steps: Array, weight: float) -> Model:
        """Add weight |d - steps|^2 / 2, in units of size, to the Hessians and to `model`."""
        weights = weight / self._sizes[: steps.shape[1]] ** 2
        self.elastic.qp.hessians += np.diag(weights)
        return model._replace(gradients=model.gradients - weights * steps)

    def solve(self, model: Model, penalties: Array, duals: tuple[Array, Array]) -> Step | None:
        """The step for `model`, which has the matrices that `regularise` saw."""
        variables, ahead = model.gradients.shape[1], self._costs_to_go[1:]
        targets = np.where(self._sides > 0, model.upper, np.where(self._sides < 0, model.lower, 0))
        # Pulling a row the last hair onto its bound would only disturb the multipliers.
        targets[np.abs(targets) < ON_BOUND * self._sizes] = 0.0
        pull = self._stiffness * targets
        gradients = model.gradients - pull[:, :variables]
        gradients -= (pull[:, None, variables:] @ model.constraint_jacobians)[:, 0]
        gradients[:-1] += (model.defects[:, None] @ ahead @ model.dynamics)[:, 0]
        warm = np.zeros_like(duals[0]), duals[1]
        step = self.elastic.solve(model._replace(gradients=gradients), penalties, warm)
        if step is not None:
            step.costates[:] += (ahead @ step.steps[1:, : self._states, None])[:, :, 0]
            self._add_stiffness_to_multipliers(model, step, targets)
        return step

    def _add_stiffness_to_multipliers(self, model: Model, step: Step, targets: Array) -> None:
        """What holds a row on its bound is the QP's multiplier and the stiffness together.

        If their sum pulls towards the bound, the row wants to leave it, and has no multiplier.
        """
        gaps = model.rows(step.steps) - targets
        held = (self._stiffness > 0.0) & (np.abs(gaps) < ON_BOUND * self._sizes)
        forces = step.multipliers + self._stiffness * gaps
        pushes = (forces * self._sides > 0.0) | model.equalities
        self.held_back = float((np.abs(forces) * self._sizes * (held & ~pushes)).max())
        np.copyto(step.multipliers, np.where(pushes, forces, 0.0), where=held)

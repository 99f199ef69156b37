"""Functions of a stage that CasADi evaluates itself, with nothing to compile."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from ..arrays import Array
from .codegen import has_vector_form
from .quadrature import Quadrature
from .stage_function import StageFunction


class Mapped:
    """A CasADi function run on each row of fixed arrays.

    The second argument, the problem's parameters, is one row for all stages. A matrix is written
    row by row. Where CasADi gives up, as an integrator may, the results are NaN.
    """

    def __init__(
        self,
        symbols: Sequence[ca.SX],
        expressions: Sequence[ca.SX],
        arguments: Sequence[Array],
        results: Sequence[Array],
    ) -> None:
        outputs = [ca.vec(ca.densify(expression).T) for expression in expressions]
        stage = ca.Function("stage", list(symbols), outputs, {"cse": True})
        self._function = stage.map("stages", "serial", len(results[0]), [1], [])
        self._buffer, self._evaluate = self._function.buffer()
        self._arguments, self._results = arguments, results  # the buffer holds only addresses
        for bind, arrays in ((self._buffer.set_arg, arguments), (self._buffer.set_res, results)):
            for index, array in enumerate(arrays):
                if array.size:
                    bind(index, memoryview(array))  # type: ignore[arg-type, call-arg]

    def __call__(self) -> None:
        try:
            self._evaluate()
            failed = self._buffer.ret()
        except RuntimeError:
            failed = True
        for result in self._results if failed else ():
            result.fill(np.nan)


def discretised(function: ca.Function, runge_kutta: tuple[float, int] | None) -> ca.Function:
    """`function` itself, or with `runge_kutta` = (step, substeps) the RK4 step of a derivative."""
    if runge_kutta is None:
        return function
    point, *parameters = function.sx_in()
    state, held = point[: function.numel_out(0)], point[function.numel_out(0) :, 0]
    step = runge_kutta[0] / runge_kutta[1]
    for _ in range(runge_kutta[1]):
        slopes = [function(ca.vertcat(state, held), *parameters)]
        for reach in (0.5, 0.5, 1.0):
            probe = state + reach * step * slopes[-1]
            slopes.append(function(ca.vertcat(probe, held), *parameters))
        state = state + step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return ca.Function("next_state", [point, *parameters], [state])


class InterpretedStageFunction:
    """What `StageFunction` does, for a model with interpolants, integrators or other calls."""

    def __init__(
        self,
        function: ca.Function,
        runge_kutta: tuple[float, int] | None = None,
        **arrays: Array,
    ) -> None:
        self._function = discretised(function, runge_kutta)
        self._points, self._anchors = arrays["points"], arrays["anchors"]
        self._values, self._jacobians = arrays["values"], arrays["jacobians"]
        self._parameters = arrays["parameters"], arrays["stage_parameters"]
        self._at = np.zeros_like(self._points)
        symbols = self._function.sx_in()
        value = self._function(*symbols)
        self._evaluate = Mapped(
            symbols,
            [value, ca.jacobian(value, symbols[0])],
            [self._at, *self._parameters],
            [self._values, self._jacobians],
        )
        self.mean_nodes = 0.0

    def linearise(self, quadrature: Quadrature | None = None) -> None:
        """Write the values, and the Jacobians: at the points, or integrated from the anchors."""
        mean = np.zeros_like(self._jacobians)
        for node, weight in zip(*quadrature.full, strict=True) if quadrature else ():
            self._at[:] = self._anchors + node * (self._points - self._anchors)
            self._evaluate()
            mean += weight * self._jacobians
        self._at[:] = self._points
        self._evaluate()
        if quadrature:
            self._jacobians[:] = mean
        self.mean_nodes = float(quadrature.nodes if quadrature else 0)

    def simulate(self, trajectory: Array) -> None:
        """Take the function as dynamics, and roll `trajectory` out from its first row."""
        shared, by_stage = self._parameters
        for stage, own in enumerate(by_stage):
            following = self._function(trajectory[stage], shared, own).full().ravel()
            trajectory[stage + 1, : len(following)] = following


def stage_function(
    function: ca.Function, runge_kutta: tuple[float, int] | None = None, **arrays: Array
) -> StageFunction | InterpretedStageFunction:
    """`function` as compiled vector code if it has that form, and else evaluated by CasADi."""
    kind = StageFunction if has_vector_form(function) else InterpretedStageFunction
    return kind(function, runge_kutta, **arrays)

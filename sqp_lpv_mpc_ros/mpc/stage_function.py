"""One function of a stage, compiled to run on many stages at once."""

from __future__ import annotations

import ctypes
import weakref

import casadi as ca

from ..arrays import Array
from .binding import Struct
from .codegen import model_header
from .compiler import C_DIRECTORY, load_library
from .quadrature import Quadrature

_SOURCE = C_DIRECTORY / "stage_function.c"
_headers: weakref.WeakKeyDictionary[ca.Function, str] = weakref.WeakKeyDictionary()


class StageFunction:
    """`function(point, parameters, stage_parameters)` and its Jacobian, bound to fixed arrays.

    With `runge_kutta` = (step, substeps) the function is a time derivative, and its RK4 step is
    evaluated. `arrays` are the pointer members of the struct in `c/stage_function.c`.
    """

    def __init__(
        self,
        function: ca.Function,
        runge_kutta: tuple[float, int] | None = None,
        **arrays: Array,
    ) -> None:
        if function not in _headers:
            _headers[function] = model_header(function, runge_kutta=runge_kutta is not None)
        self._library = load_library(_SOURCE, {"model.h": _headers[function]})
        step, substeps = runge_kutta or (0.0, 0)
        count = len(arrays["values"])
        self._call = Struct(
            _SOURCE, "stage_function", count=count, step=step, substeps=substeps, **arrays
        )
        self._anchors = self._call.members.anchors
        self._quadrature: Quadrature | None = None

    def linearise(self, quadrature: Quadrature | None = None) -> None:
        """Write the values, and the Jacobians: at the points, or integrated from the anchors."""
        if quadrature is not None and quadrature is not self._quadrature:
            sizes, nodes, weights = quadrature.ladder
            self._call.set(rules=len(sizes), rule_sizes=sizes, nodes=nodes, weights=weights)
            self._call.set(tolerance=quadrature.tolerance)
            self._quadrature = quadrature
        self._call.members.anchors = None if quadrature is None else self._anchors
        self._library.linearise(self._call.pointer)

    @property
    def mean_nodes(self) -> float:
        """Quadrature nodes evaluated for each stage in the last `linearise`."""
        return float(self._call.members.nodes_used / self._call.members.count)

    def simulate(self, trajectory: Array) -> None:
        """Take the function as dynamics, and roll `trajectory` out from its first row."""
        self._library.simulate(self._call.pointer, ctypes.c_void_p(trajectory.ctypes.data))

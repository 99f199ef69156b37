"""One function of a stage, compiled to run on many stages at once."""

from __future__ import annotations

import ctypes
import weakref

import casadi as ca
import numpy as np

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
            header = model_header(function, runge_kutta=runge_kutta is not None)
            read = function.numel_in(2) if _reads_stage_parameters(function) else 0
            _headers[function] = f"#define READ_PARAMETERS {read}\n{header}"
        self._library = load_library(_SOURCE, {"model.h": _headers[function]})
        step, substeps = runge_kutta or (0.0, 0)
        count = len(arrays["values"])
        self._call = Struct(
            _SOURCE, "stage_function", count=count, step=step, substeps=substeps, **arrays
        )
        self._memory = np.zeros(self._library.memory_doubles(count))
        self._call.set(memory=self._memory)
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

    def share_memory(self, other: StageFunction) -> None:
        """Reuse what `other`, which has the same function and stages, last evaluated."""
        if other._memory.shape != self._memory.shape:
            raise ValueError("only the same function on the same stages can share its memory")
        self._memory = other._memory
        self._call.set(memory=self._memory)

    @property
    def points_evaluated(self) -> int:
        """The stages whose own point the last `linearise` evaluated. It remembered the others."""
        return self._call.members.points_evaluated

    @property
    def mean_nodes(self) -> float:
        """Quadrature nodes evaluated for each stage in the last `linearise`."""
        return float(self._call.members.nodes_used / self._call.members.count)

    def simulate(self, trajectory: Array) -> None:
        """Take the function as dynamics, and roll `trajectory` out from its first row."""
        self._library.simulate(self._call.pointer, ctypes.c_void_p(trajectory.ctypes.data))


def _reads_stage_parameters(function: ca.Function) -> bool:
    return any(
        function.instruction_id(index) == ca.OP_INPUT and function.instruction_input(index)[0] == 2
        for index in range(function.n_instructions())
    )

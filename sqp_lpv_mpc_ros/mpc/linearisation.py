"""Builds the stage QP at an iterate."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .binding import Struct
from .compiler import C_DIRECTORY, load_library
from .data import ProblemData
from .general_cost import GeneralCostStages
from .interpreted import stage_function
from .method import Lpv
from .problem import Problem
from .residual import Residual, ResidualStages, residual_stages
from .stage_function import StageFunction
from .stage_qp import StageQp, size_flags

ITERATION_SOURCE = C_DIRECTORY / "iteration.c"


class Linearisation:
    """Fills `qp` from the current contents of `points`, `anchors`, `backoff` and `data`.

    It does not evaluate the model again where its `twin`, of the same problem, just has. The two
    share their scratch arrays, so neither may run between the other's `linearise` and `complete`.
    """

    def __init__(
        self,
        problem: Problem,
        data: ProblemData,
        points: Array,
        backoff: Array,
        twin: Linearisation | None = None,
    ) -> None:
        sizes = problem.sizes
        self.qp = StageQp(sizes, data.slack_linear, data.slack_quadratic)
        self.anchors = np.zeros_like(points)
        self.residual: ResidualStages | None = None
        self.residual_matrix = np.zeros((sizes.states, 0))
        self._points, self._data = points, data
        flags = [*size_flags(sizes), f"-DNY={sizes.outputs}"]
        self.library = load_library(ITERATION_SOURCE, flags=flags)

        def arrays(stages: slice, values: Array, jacobians: Array) -> dict[str, Array]:
            return {
                "points": points[stages],
                "anchors": self.anchors[stages],
                "parameters": data.parameters,
                "stage_parameters": data.stage_parameters[stages],
                "values": values[stages],
                "jacobians": jacobians[stages],
            }

        running, last = slice(0, sizes.horizon), slice(sizes.horizon, None)
        shape = (len(points), sizes.outputs + sizes.constraints, sizes.variables)
        self._scratch: tuple[Array, Array] = (
            twin._scratch if twin else (np.zeros(shape[:2]), np.zeros(shape))
        )
        values, jacobians = self._scratch
        self.dynamics = stage_function(
            problem.dynamics_function,
            problem.runge_kutta,
            **arrays(running, self.qp.defects, self.qp.dynamics),
        )
        self._functions = (
            self.dynamics,
            stage_function(problem.stage_function, None, **arrays(running, values, jacobians)),
            stage_function(problem.terminal_function, None, **arrays(last, values, jacobians)),
        )
        for ours, theirs in zip(self._functions, twin._functions if twin else (), strict=False):
            if isinstance(ours, StageFunction) and isinstance(theirs, StageFunction):
                ours.share_memory(theirs)
        self.general_cost = (
            GeneralCostStages(problem, data, points) if problem.has_general_cost else None
        )
        self._assembly = Struct(
            ITERATION_SOURCE,
            "assembly",
            qp=self.qp.struct,
            points=points,
            values=values,
            jacobians=jacobians,
            weights=data.weights,
            references=data.references,
            damping=data.damping,
            lower=data.lower,
            upper=data.upper,
            backoff=backoff,
            movable=_moved_by_the_input(problem),
        )

    def use_residual(self, residual: Residual | None) -> None:
        """Add `residual` to the dynamics from now on, in place of any other."""
        if residual is None:
            self.residual, self.residual_matrix = None, self.residual_matrix[:, :0].copy()
            self._assembly.set(residuals=0)
            return
        matrix = np.array(residual.matrix, dtype=float, order="C")
        if matrix.ndim != 2 or len(matrix) != self.qp.sizes.states:
            raise InputError(f"the residual's matrix needs {self.qp.sizes.states} rows")
        outputs = matrix.shape[1]
        stages = residual_stages(residual.model, outputs, self._points[:-1], self.anchors[:-1])
        shape = (self.qp.sizes.horizon, outputs, self.qp.sizes.variables)
        if stages.jacobians.shape != shape or stages.variances.shape != shape[:2]:
            raise InputError(
                f"the residual model's stages need Jacobians of shape {shape} "
                f"and variances of shape {shape[:2]}"
            )
        self.residual, self.residual_matrix = stages, matrix
        self._assembly.set(
            residuals=outputs,
            residual_matrix=matrix,
            residual_values=self.residual.values,
            residual_jacobians=self.residual.jacobians,
        )

    def linearise(self, embedding: Lpv | None = None, *, with_variance: bool = False) -> None:
        """Fill in the QP's dynamics and constraint matrices: Jacobians, or their integrals."""
        for function in self._functions:
            function.linearise(embedding.quadrature if embedding else None)
        if self.residual is not None:
            quadrature = embedding.residual_quadrature if embedding else None
            self.residual.linearise(quadrature, with_variance=with_variance)
        self.library.assemble_dynamics(self._assembly.pointer)

    def complete(self, *, with_hessian: bool = True) -> tuple[float, float]:
        """Fill in the QP's cost and bounds. Returns the cost of the horizon and of stage 0."""
        if self.library.assemble_cost_and_bounds(self._assembly.pointer, with_hessian):
            self._data.check()  # it names the negative weight
        cost, stage_cost = self._assembly.members.cost, self._assembly.members.stage_cost
        if self.general_cost is None:
            return cost, stage_cost
        general, first = self.general_cost.add_to(self.qp, with_hessian)
        return cost + general, stage_cost + first


def _moved_by_the_input(problem: Problem) -> np.ndarray:
    """For each row of a stage, whether that stage's own input changes it."""
    sizes = problem.sizes
    movable = np.zeros(sizes.rows, dtype=np.intc)
    movable[sizes.states : sizes.variables] = 1
    for row, column in zip(*problem.stage_function.jac_sparsity(0, 0).get_triplet(), strict=True):
        if row >= sizes.outputs and column >= sizes.states:
            movable[sizes.variables + row - sizes.outputs] = 1
    return movable

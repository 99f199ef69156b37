"""LPV-MPC for users of l4acados: the embedding as a residual model."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from .data import ProblemData, filled
from .linearisation import Linearisation
from .method import Lpv, Method
from .problem import Cost, Problem, RungeKutta4
from .residual import Residual
from .stage_qp import StageQp

_RK4_STAGES = 4


class QpDynamics:
    """The dynamics of a QP that was built at `points`, in the form that l4acados asks for."""

    def __init__(self, qp: StageQp, points: Array) -> None:
        self._qp, self._points = qp, points

    def value_and_jacobian(self, y: Array) -> tuple[Array, Array]:
        """Next states (N, nx) and matrices (nx, N, nx + nu) for `y` of shape (N, nx + nu)."""
        following = self._points[1:, : self._qp.sizes.states] + self._qp.defects
        return following, self._qp.dynamics.transpose(1, 0, 2).copy()


class L4acadosModel(QpDynamics):
    """An `AcadosOcp`'s dynamics, plus any `residual`, with the matrices that `method` gives.

        model = L4acadosModel(ocp, Lpv())
        mpc = ResidualLearningMPC(ocp, residual_model=model, use_ocp_model=False)

    Between solves you may change `method`, `residual` and:

    - `parameters`: the model's `p`, a row for each stage. l4acados does not pass them on.
    - `state`, `last_input`: what `MeasuredAnchor` takes. None means those of the first stage.
    """

    def __init__(
        self,
        ocp: Any,
        method: Method = Lpv(),  # noqa: B008 (frozen)
        residual: Residual | None = None,
    ) -> None:
        problem = _dynamics_problem(ocp)
        self.method, self.residual = method, residual
        self.state: ArrayLike | None = None
        self.last_input: ArrayLike | None = None
        self._data = ProblemData(problem)
        if np.size(ocp.parameter_values):
            self.parameters = ocp.parameter_values
        if problem.parameters is not None:
            self._data.parameters = ocp.p_global_values
        sizes = problem.sizes
        points, backoff = (np.zeros((sizes.horizon + 1, n)) for n in (sizes.variables, sizes.rows))
        self._linearisation = Linearisation(problem, self._data, points, backoff)
        self._residual_in_use: Residual | None = None
        super().__init__(self._linearisation.qp, points)

    @property
    def parameters(self) -> Array:
        """The model's parameters in the N + 1 stages. Assign one row or all, or write into it."""
        return self._data.stage_parameters

    @parameters.setter
    def parameters(self, values: ArrayLike) -> None:
        self._data.stage_parameters[:] = filled("parameters", values, self.parameters.shape)

    @property
    def current_variance(self) -> Array:
        """The variance (N, nx) that the residual adds to each next state, as of the last call."""
        stages, matrix = self._linearisation.residual, self._linearisation.residual_matrix
        if stages is None:
            return np.zeros_like(self._qp.defects)
        return stages.variances @ (matrix**2).T

    def value_and_jacobian(self, y: Array) -> tuple[Array, Array]:
        points, linearisation = self._points, self._linearisation
        if np.shape(y) != points[:-1].shape:
            raise InputError(f"expected points of shape {points[:-1].shape}, not {np.shape(y)}")
        points[:-1], points[-1] = y, y[-1]
        if self.residual is not self._residual_in_use:
            linearisation.use_residual(self.residual)
            self._residual_in_use = self.residual
        embedding = self.method if isinstance(self.method, Lpv) else None
        if embedding is not None:
            state, last_input = (
                first if given is None else filled(name, given, first.shape)
                for name, given, first in (
                    ("state", self.state, points[0, : self._qp.sizes.states]),
                    ("last_input", self.last_input, points[0, self._qp.sizes.states :]),
                )
            )
            embedding.anchor.place(linearisation.anchors, points, state, last_input)
            own = list(embedding.own_states)
            linearisation.anchors[:, own] = points[:, own]
        linearisation.linearise(embedding, with_variance=True)
        return super().value_and_jacobian(y)


def _dynamics_problem(ocp: Any) -> Problem:
    """A problem with the dynamics of `ocp`, discretised as acados would."""
    model, options = ocp.model, ocp.solver_options
    horizon = getattr(options, "N_horizon", None) or ocp.dims.N
    if not horizon:
        raise InputError("the AcadosOcp has no horizon; set solver_options.N_horizon")
    if options.integrator_type == "DISCRETE":
        dynamics = _symbolic(model.disc_dyn_expr)
    elif options.integrator_type == "ERK" and np.all(
        np.equal(options.sim_method_num_stages, _RK4_STAGES)
    ):
        dynamics = _symbolic(model.f_expl_expr)
        if dynamics is not None:
            substeps = int(_uniform("sim_method_num_steps", options.sim_method_num_steps))
            dynamics = RungeKutta4(dynamics, _time_step(options, horizon), substeps)
    else:
        raise InputError("the embedding needs integrator_type DISCRETE, or ERK with four stages")
    if dynamics is None:
        raise InputError(f"the AcadosOcp's model has no dynamics for {options.integrator_type}")
    return Problem(
        state=model.x,
        input=model.u,
        dynamics=dynamics,
        horizon=int(horizon),
        cost=Cost(model.u, 0.0),
        parameters=_symbolic(getattr(model, "p_global", None)),
        stage_parameters=_symbolic(model.p),
    )


def _time_step(options: Any, horizon: int) -> float:
    if options.time_steps is not None:
        return _uniform("time_steps", options.time_steps)
    if options.shooting_nodes is not None:
        return _uniform("the steps of shooting_nodes", np.diff(options.shooting_nodes))
    if options.tf is None:
        raise InputError("the AcadosOcp has no duration; set solver_options.tf")
    return float(options.tf) / horizon


def _uniform(name: str, values: ArrayLike) -> float:
    array = np.ravel(values)
    if not np.allclose(array, array[0], rtol=1e-9, atol=0.0):
        raise InputError(f"the embedding needs {name} to be the same in all stages")
    return float(array[0])


def _symbolic(value: Any) -> Any:
    """acados marks what is unset by None, an empty list or an empty symbol."""
    return value if isinstance(value, ca.SX | ca.MX) and not value.is_empty() else None

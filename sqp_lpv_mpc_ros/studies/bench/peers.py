"""acados and l4acados driving the car by themselves.

They borrow our track look-up and plan shift. They do none of our checks, compute no KKT residuals
or covariances, and their GP does not learn: all of which favours them.
"""

from __future__ import annotations

import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...config import Config
from ...errors import SetupError
from ...mpc import Residual
from ...mpc.backends.acados_install import (
    build_cached,
    c_output_diverted,
    get_stages,
    import_l4acados,
    l4acados_controller,
    ocp_solver,
    set_stages,
)
from ...racing.commands import Command
from ...racing.controller.contouring import CORRIDOR_ROW, Contouring
from ...racing.estimate import Estimate
from ...racing.vehicle import Input, State, wrap_angle
from .peer_ocp import fingerprint, racing_ocp, soft_rows

_PREPARATION, _FEEDBACK = 1, 2
_CONDENSED_TOGETHER = 4  # stages; the fastest in scripts/qp_solvers.py


class NativeAcados:
    """SQP-RTI on the nonlinear model. `tuned` takes HPIPM's fastest options for this problem."""

    def __init__(self, config: Config, *, tuned: bool = False) -> None:
        settings = config.mpcc.updated({"backend": "riccati"})
        self._track = settings.load_track()
        self._contouring = Contouring(settings, self._track, settings.load_car())
        self._plan, self._period = self._contouring.solver, settings.period
        self._contouring.follow_plan()
        ocp = racing_ocp(self._plan, settings.qp_tolerance)
        if tuned:
            ocp.solver_options.hpipm_mode = "SPEED"
            ocp.solver_options.qp_solver_cond_N = settings.horizon // _CONDENSED_TOGETHER
        identity = (type(self).__name__, fingerprint(ocp))
        self._solver = build_cached(identity, lambda *place: self._make_solver(ocp, *place))
        self._set_slack_weights()
        self._corridor = np.full((settings.horizon + 1, 2), np.nan)
        self._command = Command(0.0)
        self._has_plan = self._driving = self._failed = False
        self._tuned, self._solving = tuned, 0.0

    def feedback(self, estimate: Estimate, may_drive: bool) -> Command:
        now, self._driving = estimate.stamp, may_drive
        near = self._plan.states[0, State.PROGRESS] if self._has_plan else None
        place = self._track.project(estimate.x, estimate.y, near=near, yaw=estimate.yaw)
        if not place.clearance > -self._track.max_width / 2:
            return Command(now, refusal="the car is off the track")
        setpoint = self._command.setpoint(now)
        state = np.array((*estimate.motion, *setpoint, place.progress))
        state[State.YAW] = place.heading + wrap_angle(estimate.yaw - place.heading)
        if not self._has_plan:
            self._contouring.guess(state)
            self._prepare_qp()
            self._has_plan = True
        self._solver.set(0, "lbx", state)
        self._solver.set(0, "ubx", state)
        with c_output_diverted():
            self._failed = self._solve(_FEEDBACK) != 0
        rates = self._solver.get(0, "u")[: Input.PROGRESS_RATE].tolist()
        self._command = Command(now)
        if may_drive and not self._failed:
            self._command = Command._make((now, *setpoint, *rates, self._period, ""))
        return self._command

    def prepare(self) -> tuple[bool, float | None]:
        for field, values in (("x", self._plan.states), ("u", self._plan.inputs)):
            values[:] = get_stages(self._solver, field, len(values)).reshape(values.shape)
        if self._driving:
            self._contouring.shift()
        self._prepare_qp()
        solving, self._solving = self._solving, 0.0
        return self._failed, solving or None

    def _make_solver(self, ocp: Any, name: str, folder: Path, build: bool) -> Any:
        return ocp_solver(ocp, name, folder, build)

    def _solve(self, phase: int) -> int:
        self._solver.options_set("rti_phase", phase)
        start = time.perf_counter()
        status = self._solver.solve()
        self._solving += time.perf_counter() - start
        return int(status)

    def _set_parameters(self, parameters: Array) -> None:
        set_stages(self._solver, "p", parameters)

    def _prepare_qp(self) -> None:
        plan, data = self._plan, self._plan.data
        self._contouring.follow_plan()
        if self._tuned:  # condensed QPs stall on the slacks and multipliers of earlier ticks
            self._solver.reset()
        set_stages(self._solver, "x", plan.states)
        set_stages(self._solver, "u", plan.inputs)
        self._set_parameters(np.hstack([data.stage_parameters, plan.states]))
        corridor = np.column_stack([data.lower[:, CORRIDOR_ROW], data.upper[:, CORRIDOR_ROW]])
        for stage, side in np.argwhere(corridor != self._corridor).tolist():
            if stage > 0:
                self._solver.constraints_set(stage, ("lh", "uh")[side], corridor[stage, [side]])
        self._corridor = corridor
        self._solve(_PREPARATION)

    def _set_slack_weights(self) -> None:
        data, rows, last = self._plan.data, soft_rows(self._plan), self._plan.problem.horizon
        for stage in range(1, last + 1):
            scale = 1.0 if stage == last else 1 / self._period
            for side in "lu":
                linear, quadratic = (
                    data.slack_linear[stage, rows],
                    data.slack_quadratic[stage, rows],
                )
                self._solver.cost_set(stage, f"z{side}", scale * linear)
                self._solver.cost_set(stage, f"Z{side}", scale * 2 * quadratic)


class NativeL4acados(NativeAcados):
    """`ResidualLearningMPC` on the Cython interface, as its authors advise.

    With `residual`, it has l4acados' GPyTorch model, given the data and prior of our GP in there.
    """

    def __init__(self, config: Config, residual: Residual | None = None) -> None:
        import_l4acados()
        if shutil.which("cython") is None:
            raise SetupError("l4acados is only fast with Cython; pip install cython")
        self._learned = {}
        if residual is not None:
            self._learned = {"B": residual.matrix, "residual_model": gpytorch_model(residual.model)}
        super().__init__(config)

    def _make_solver(self, ocp: Any, name: str, folder: Path, build: bool) -> Any:
        self._mpc = l4acados_controller(ocp, name, folder, build, **self._learned)
        return self._mpc.ocp_solver

    def _solve(self, phase: int) -> int:
        return int((self._mpc.feedback() if phase == _FEEDBACK else self._mpc.preparation()) or 0)

    def _set_parameters(self, parameters: Array) -> None:
        for stage, values in enumerate(parameters):
            self._mpc.set(stage, "p", values)


def gpytorch_model(gp: Any) -> Any:
    """l4acados' GPyTorch residual model with the posterior of our `GaussianProcess`."""
    try:
        import gpytorch
        import torch
    except ImportError as error:
        raise SetupError(f"{error.name} is not installed; pip install gpytorch") from error
    models = import_l4acados().models
    from l4acados.models.pytorch_models.gpytorch_models import gpytorch_gp

    torch.set_num_threads(1)  # like the others; more only slows down matrices this small
    prior, (inputs, targets) = gp.hyperparameters, map(torch.Tensor, gp.data)
    likelihood = gpytorch.likelihoods.MultitaskGaussianLikelihood(
        targets.shape[1], has_global_noise=False, noise_constraint=gpytorch.constraints.Positive()
    )
    model = gpytorch_gp.BatchIndependentMultitaskGPModel(inputs, targets, likelihood, use_ard=True)
    likelihood.task_noises = torch.Tensor(prior.noise_variances)
    model.covar_module.outputscale = torch.Tensor(prior.signal_variances)
    model.covar_module.base_kernel.lengthscale = torch.Tensor(prior.length_scales[:, None])
    return models.GPyTorchResidualModel(model.eval(), models.PyTorchFeatureSelector(gp.projection))

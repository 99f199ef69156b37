"""The same problem run by l4acados, which takes the whole dynamics from a residual model."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

from ...arrays import Array
from ..l4acados_model import QpDynamics
from ..stage_qp import StageQp
from .acados import Acados
from .acados_install import import_l4acados, l4acados_controller


class L4acados(Acados):
    """`ResidualLearningMPC` prepares and solves each QP; its acados solver holds the iterate."""

    def __init__(self, qp: StageQp, tolerance: float, points: Array) -> None:
        self._base = import_l4acados().controllers.ResidualLearningMPC
        super().__init__(qp, tolerance, points)

    def _identity(self) -> object:
        folder = Path(inspect.getfile(self._base)).parent
        return [path.read_bytes() for path in sorted(folder.glob("*.py"))]

    def _make_solver(self, ocp: Any, name: str, folder: Path, build: bool) -> Any:
        ocp.model.disc_dyn_expr = ocp.model.x  # unused, but acados wants dynamics
        model = QpDynamics(self._qp, self._points)
        self._controller = l4acados_controller(
            ocp, name, folder, build, residual_model=model, use_cython=False, use_ocp_model=False
        )
        return self._controller.ocp_solver

    def _prepare(self, parameters: Array) -> None:
        for stage, values in enumerate(parameters):
            self._controller.set(stage, "p", values)
        self._controller.preparation()

    def _feedback(self) -> int:
        return int(self._controller.feedback())

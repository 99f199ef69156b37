"""The same problem run by l4acados, which takes the whole dynamics from a residual model."""

from __future__ import annotations

import inspect
from pathlib import Path
from typing import Any

from ...arrays import Array
from ..l4acados_model import QpDynamics
from ..stage_qp import StageQp
from .acados import Acados
from .acados_install import import_l4acados, ocp_solver


class L4acados(Acados):
    """`ResidualLearningMPC` prepares and solves each QP; its acados solver holds the iterate."""

    def __init__(self, qp: StageQp, tolerance: float, points: Array) -> None:
        self._base = import_l4acados().controllers.ResidualLearningMPC
        super().__init__(qp, tolerance, points)

    def _identity(self) -> object:
        folder = Path(inspect.getfile(self._base)).parent
        return [path.read_bytes() for path in sorted(folder.glob("*.py"))]

    def _make_solver(self, ocp: Any, name: str, folder: Path, build: bool) -> Any:
        # l4acados would compile on every start, and give all models of one size the same name.
        def build_in_cache(controller: Any, **_: Any) -> None:
            controller.use_cython = False
            controller.ocp_solver = ocp_solver(controller.ocp, name, folder, build)

        cached = type("CachedMpc", (self._base,), {"build": build_in_cache})
        ocp.model.name = name
        ocp.model.disc_dyn_expr = ocp.model.x  # unused, but acados wants dynamics
        model = QpDynamics(self._qp, self._points)
        self._controller = cached(ocp, residual_model=model, use_cython=False, use_ocp_model=False)
        return self._controller.ocp_solver

    def _prepare(self, parameters: Array) -> None:
        for stage, values in enumerate(parameters):
            self._controller.set(stage, "p", values)
        self._controller.preparation()

    def _feedback(self) -> int:
        return int(self._controller.feedback())

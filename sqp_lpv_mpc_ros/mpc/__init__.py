"""SQP and LPV-MPC as one iteration, for any CasADi model. See `docs/method.md`."""

from .anchors import (
    Anchor,
    ConstantAnchor,
    IterateAnchor,
    MeasuredAnchor,
    OriginAnchor,
    TrajectoryAnchor,
)
from .l4acados_model import L4acadosModel
from .method import Lpv, Sqp
from .problem import Bounds, Constraints, Cost, GeneralCost, Problem, RungeKutta4
from .quadrature import GaussLegendre, Quadrature, Rectangular
from .residual import Residual, ResidualModel
from .result import KktResiduals, Result, Status
from .solver import Solver
from .zero_order import AuxiliaryState, ChanceConstraints

__all__ = [
    "Anchor",
    "AuxiliaryState",
    "Bounds",
    "ChanceConstraints",
    "ConstantAnchor",
    "Constraints",
    "Cost",
    "GaussLegendre",
    "GeneralCost",
    "IterateAnchor",
    "KktResiduals",
    "L4acadosModel",
    "Lpv",
    "MeasuredAnchor",
    "OriginAnchor",
    "Problem",
    "Quadrature",
    "Rectangular",
    "Residual",
    "ResidualModel",
    "Result",
    "RungeKutta4",
    "Solver",
    "Sqp",
    "Status",
    "TrajectoryAnchor",
]

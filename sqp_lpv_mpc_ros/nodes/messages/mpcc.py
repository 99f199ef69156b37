"""The messages that only the controller sends."""

from __future__ import annotations

from sqp_lpv_mpc_ros.msg import ControllerStatus, Prediction

from ...racing.controller.tick import Plan, TickReport
from ...racing.vehicle import State
from .convert import header
from .topics import MAP_FRAME


def status_message(now: float, report: TickReport) -> ControllerStatus:
    """The message for a tick's report. The node adds the tick's inputs and its command."""
    return ControllerStatus(
        header=header(now),
        tick=int(report.tick),
        algorithm=report.algorithm,
        status=report.status,
        qp_iterations=int(report.qp_iterations),
        cost=float(report.cost),
        stage_cost=float(report.stage_cost),
        kkt=[float(value) for value in report.kkt],
        progress=float(report.progress),
        feedback_time=float(report.feedback_time),
        preparation_time=float(report.preparation_time),
        guard=float(report.guard),
        gp_points=int(report.gp_points),
        has_residual=bool(report.has_residual),
        residual=[float(value) for value in report.residual],
        residual_mean=[float(value) for value in report.residual_mean],
        residual_std=[float(value) for value in report.residual_std],
    )


def prediction_message(plan: Plan, frame: str = MAP_FRAME) -> Prediction:
    """The message for a plan."""
    return Prediction(
        header=header(plan.stamp, frame),
        period=float(plan.period),
        x=plan.states[:, State.X].tolist(),
        y=plan.states[:, State.Y].tolist(),
        yaw=plan.states[:, State.YAW].tolist(),
        vx=plan.states[:, State.VX].tolist(),
        backoff=plan.backoff.tolist(),
    )

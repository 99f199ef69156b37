"""A bag played into the estimator and the controller on simulated time. No car can hear it."""

from sqp_lpv_mpc_ros.nodes.launch.actions import launch_description
from sqp_lpv_mpc_ros.nodes.launch.replay_graph import ARGUMENTS, plan_replay


def generate_launch_description():
    return launch_description(ARGUMENTS, plan_replay)

"""A bag played into the estimator and the controller on simulated time. No car can hear it."""

from sqp_lpv_mpc_ros.nodes.launch.actions import replay_description


def generate_launch_description():
    return replay_description()

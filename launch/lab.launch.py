"""The four nodes against QTM and a real car, which starts disarmed."""

from pathlib import Path

from sqp_lpv_mpc_ros.nodes.launch.actions import race_description


def generate_launch_description():
    return race_description(Path(__file__).parents[1] / "config" / "lab.yaml", hardware=True)

"""The four nodes against the simulator, with the live view."""

from pathlib import Path

from sqp_lpv_mpc_ros.nodes.launch.actions import race_description


def generate_launch_description():
    return race_description(Path(__file__).parents[1] / "config" / "sim.yaml", hardware=False)

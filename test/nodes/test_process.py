"""The life of a node's process."""

import os
import subprocess
import sys

import psutil

FIRST_WARNING = """
import os, sys
from sqp_lpv_mpc_ros.nodes.base import BaseNode
from sqp_lpv_mpc_ros.nodes.process import run_node
from sqp_lpv_mpc_ros.settings import Settings

class Node(BaseNode):
    def __init__(self):
        super().__init__("warner", Settings())
        self.every(0.01, self.tick)

    def tick(self):
        paths, resolve = [], os.path.realpath
        os.path.realpath = lambda path: paths.append(path) or resolve(path)
        self.warn("test", "the first warning")
        print(len(paths), len(sys.modules))
        self.finished = True

sys.exit(run_node(Node))
"""


def test_the_first_log_line_does_not_visit_every_module(ros_domain, tmp_path):
    """That took 100 ms, so the first change of a parameter stopped the car."""
    script = tmp_path / "warner.py"
    script.write_text(FIRST_WARNING)
    command = [sys.executable, script, "--ros-args", "--disable-external-lib-logs"]
    paths, modules = map(int, subprocess.check_output(command).split())
    assert paths < modules / 10


def test_observers_give_way_to_the_car_with_every_thread(graph):
    def niceness(node):
        threads = psutil.Process(graph.pid(node)).threads()
        return {os.getpriority(os.PRIO_PROCESS, thread.id) for thread in threads}

    own = os.getpriority(os.PRIO_PROCESS, 0)
    graph.start("viewer.port=0", nodes=["estimator", "viewer"])
    graph.wait_until(lambda: niceness("viewer") == {min(own + 10, 19)}, "a low priority")
    graph.wait_until(lambda: "estimator" in graph.running_nodes(), "the estimator")
    assert niceness("estimator") == {own}

"""The life of a node's process."""

import os
import signal
import subprocess
import sys
import time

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


SLOW_TO_END = """
import sys
from sqp_lpv_mpc_ros.nodes.base import BaseNode
from sqp_lpv_mpc_ros.nodes.launch import process
from sqp_lpv_mpc_ros.settings import Settings

class Node(BaseNode):
    def __init__(self):
        super().__init__("braking", Settings())
        self.state = "driving"
        self.every(0.05, lambda: print(self.state, flush=True))

    def begin_shutdown(self):
        self.state = "braking"

    def ready_to_end(self):
        return False

    def close(self):
        print("closed")

process._LONGEST_SHUTDOWN = 1000
sys.exit(process.run_node(Node))
"""


def test_a_node_may_finish_its_stop_unless_ctrl_c_is_pressed_again(ros_domain):
    command = [sys.executable, "-c", SLOW_TO_END, "--ros-args", "--disable-external-lib-logs"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as node:

        def brakes_on():
            lines = (line for line in node.stdout if line != "driving\n")
            return [next(lines) for _ in range(12)] == ["braking\n"] * 12

        try:
            assert node.stdout.readline() == "driving\n"
            node.send_signal(signal.SIGINT)  # from the terminal
            time.sleep(0.01)
            node.send_signal(signal.SIGINT)  # from the launcher
            assert brakes_on()
            node.send_signal(signal.SIGTERM)
            assert brakes_on()
            node.send_signal(signal.SIGINT)
            assert (node.stdout.readlines()[-1], node.wait()) == ("closed\n", 0)
        finally:
            node.kill()


def test_observers_give_way_to_the_car_with_every_thread(graph):
    def niceness(node):
        threads = psutil.Process(graph.pid(node)).threads()
        return {os.getpriority(os.PRIO_PROCESS, thread.id) for thread in threads}

    own = os.getpriority(os.PRIO_PROCESS, 0)
    graph.start("viewer.port=0", nodes=["estimator", "viewer"])
    graph.wait_until(lambda: niceness("viewer") == {min(own + 10, 19)}, "a low priority")
    graph.wait_until(lambda: "estimator" in graph.running_nodes(), "the estimator")
    assert niceness("estimator") == {own}

"""How a race's processes end. Small programs stand in for the nodes, so that no DDS is needed."""

import os
import signal
import sys
import threading
import time

import pytest

from sqp_lpv_mpc_ros.nodes.launch.graph import NodeSpec
from sqp_lpv_mpc_ros.nodes.launch.supervisor import Supervisor
from sqp_lpv_mpc_ros.settings import Settings

NODE = """
import signal, sys, time
signals = {signal.SIGINT, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, signals)
print("ready", flush=True)
print(signal.sigwait(signals).name, time.monotonic(), flush=True)
if sys.argv[3] == "car_interface" and (second := signal.sigtimedwait(signals, BRAKING)):
    print(signal.Signals(second.si_signo).name, time.monotonic())
print("ended", time.monotonic())
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    def start(supervisor, braking):
        program = tmp_path / "python"
        program.write_text(f"#!{sys.executable} -S\nBRAKING = {braking}{NODE}")
        program.chmod(0o755)
        monkeypatch.setattr(sys, "executable", str(program))
        names = ("recorder", "simulator", "car_interface")
        supervisor.start(NodeSpec(name, Settings()) for name in names)
        wait_until(lambda: all(node.lines for node in supervisor.nodes.values()))

    return start


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def events(supervisor):
    lines = [(node.name, line) for node in supervisor.nodes.values() for line in node.lines]
    timed = [(float(line.split()[1]), name, line.split()[0]) for name, line in lines if " " in line]
    return [f"{name} {event}" for _, name, event in sorted(timed)]


@pytest.mark.slow
def test_the_others_outlive_a_braking_car_interface_which_gets_one_signal(start):
    with Supervisor("/car") as supervisor:
        start(supervisor, braking=4.0)
        supervisor.nodes["car_interface"].interrupt()
        wait_until(lambda: events(supervisor))
    assert events(supervisor) == [
        f"{name} {event}"
        for name in ("car_interface", "simulator", "recorder")
        for event in ("SIGTERM", "ended")
    ]


def test_a_second_ctrl_c_reaches_the_car_interface_while_race_waits_for_it(graph, start):
    from sqp_lpv_mpc_ros.nodes.client.race import Race

    def press_twice():
        os.kill(os.getpid(), signal.SIGINT)
        wait_until(lambda: events(race.supervisor))
        os.kill(os.getpid(), signal.SIGINT)

    def show(*_):
        if not race.supervisor.nodes:
            start(race.supervisor, braking=60.0)
            threading.Thread(target=press_twice).start()

    race = Race(graph, 1, hardware=True, say=print)
    assert race.run([], show).startswith("interrupted")
    expected = [f"car_interface {event}" for event in ("SIGTERM", "SIGINT", "ended")]
    assert events(race.supervisor)[:3] == expected

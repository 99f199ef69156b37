"""Race across two hosts: network namespaces joined by one cable, and by nothing else. Needs root.

One host has the simulated lab, `mocap_bridge` and `car_interface`, the other `estimator` and
`mpcc`. Further arguments go to `race`. Passes if the laps are clean and DDS used the cable.
"""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple


class Host(NamedTuple):
    name: str
    address: str  # from the range reserved for documentation
    nodes: str


LAB = Host(f"sqp-lab-{os.getpid()}", "192.0.2.1", "simulator,mocap_bridge,car_interface")
DESK = Host(f"sqp-desk-{os.getpid()}", "192.0.2.2", "estimator,mpcc")


def ip(command: str) -> str:
    return subprocess.check_output(["ip", *command.split()], text=True)


@contextlib.contextmanager
def network() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        for host in LAB, DESK:
            ip(f"netns add {host.name}")
            undo.callback(ip, f"netns delete {host.name}")
        ip(f"link add cable netns {LAB.name} type veth peer name cable netns {DESK.name}")
        for host in LAB, DESK:
            ip(f"-n {host.name} address add {host.address}/30 dev cable")
            ip(f"-n {host.name} link set cable up")
            ip(f"-n {host.name} link set lo up")
        # The kernel takes up to a second, and DDS ignores a link that was down when it started.
        while not all("state UP" in ip(f"-n {host.name} link show cable") for host in (LAB, DESK)):
            time.sleep(0.05)
        yield


@contextlib.contextmanager
def racing(host: Host, peer: Host, arguments: Sequence[str]) -> Iterator[subprocess.Popen[str]]:
    race = [sys.executable, "-m", "sqp_lpv_mpc_ros", "race", "--json", f"--nodes={host.nodes}"]
    discovery = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": peer.address}
    with subprocess.Popen(
        ["ip", "netns", "exec", host.name, *race, *arguments],
        env={**os.environ, **discovery},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def main() -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(__doc__)
        return 0
    if os.geteuid() != 0 or not shutil.which("ip"):
        sys.exit("error: making network namespaces needs root, and `ip` from iproute2")
    with network(), racing(LAB, DESK, sys.argv[1:]) as lab, racing(DESK, LAB, sys.argv[1:]):
        result = json.loads(lab.communicate()[0] or '{"error": "race printed no result"}')
        counters = json.loads(ip(f"-n {LAB.name} -j -s link show cable"))[0]["stats64"]
    sent, received = counters["tx"]["packets"], counters["rx"]["packets"]
    print(json.dumps({**result, "packets_sent": sent, "packets_received": received}, indent=1))
    clean = "error" not in result and not result["wall_contacts"]
    passed = clean and min(sent, received) > result["ticks"]
    print("passed" if passed else "failed")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

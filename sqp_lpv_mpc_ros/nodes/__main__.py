"""`python -m sqp_lpv_mpc_ros.nodes NAME [--ros-args ...]` runs one node without `ros2 run`."""

import importlib
import sys

from .launch.graph import NODES

if len(sys.argv) < 2 or sys.argv[1] not in NODES:
    print(f"error: name a node: {', '.join(NODES)}", file=sys.stderr)
    sys.exit(2)
sys.exit(importlib.import_module(f"{__package__}.{sys.argv[1]}").main())

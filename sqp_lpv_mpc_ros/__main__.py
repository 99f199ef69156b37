"""`python -m sqp_lpv_mpc_ros` is the `sqp-lpv-mpc` command."""

import sys

from .cli.main import main

sys.exit(main())

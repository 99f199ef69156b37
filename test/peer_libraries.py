"""Which tests can run here: acados comes with `make test`, l4acados only from its own sources."""

import importlib.util
import platform

import pytest

_HAS_WHEEL = (platform.system(), platform.machine()) == ("Linux", "x86_64")
HAS_L4ACADOS = importlib.util.find_spec("l4acados") is not None

needs_acados = pytest.mark.skipif(
    not _HAS_WHEEL and importlib.util.find_spec("acados_template") is None,
    reason="acados is not installed",
)
needs_l4acados = pytest.mark.skipif(not HAS_L4ACADOS, reason="l4acados is not installed")
each_backend = pytest.mark.parametrize(
    "backend",
    [pytest.param("acados", marks=needs_acados), pytest.param("l4acados", marks=needs_l4acados)],
)

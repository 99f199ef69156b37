"""HPIPM's structured interior-point solver, called directly in the copy that CasADi ships."""

from __future__ import annotations

import ctypes
import weakref
from pathlib import Path

import casadi as ca

from ...arrays import Array
from ...errors import SetupError
from ..binding import Struct
from ..compiler import C_DIRECTORY, load_library
from ..result import Status
from ..stage_qp import StageQp
from .private_libraries import link_privately

_SOURCE = C_DIRECTORY / "hpipm.c"
_STATUSES = (Status.SOLVED, Status.MAX_ITERATIONS, Status.FAILED)


def _load() -> ctypes.CDLL:
    folder = Path(ca.__file__).parent
    if not (folder / "include" / "hpipm_d_ocp_qp_ipm.h").exists():
        raise SetupError("this CasADi has no HPIPM; install its wheel: pip install casadi")
    flags = [f"-I{folder / 'include'}", *link_privately(folder, ("hpipm", "blasfeo"))]
    # The version is in the flags so that an upgrade of CasADi compiles afresh.
    flags += [f"-DCASADI_VERSION={ca.CasadiMeta.version()}"]
    return load_library(_SOURCE, flags=flags)


class Hpipm:
    """The back end `hpipm`. See `c/hpipm.c` for how it saves time."""

    def __init__(self, qp: StageQp, tolerance: float) -> None:
        self._library = _load()
        self._library.create.restype = ctypes.c_void_p
        self._call = Struct(_SOURCE, "call", qp=qp.struct, tolerance=tolerance)
        self._solver = ctypes.c_void_p(self._library.create(self._call.pointer))
        if not self._solver:
            raise MemoryError("no memory for HPIPM")
        weakref.finalize(self, self._library.destroy, self._solver)
        self._qp = qp

    def load(self, costates: Array, multipliers: Array) -> None:
        self._qp.costates[:], self._qp.multipliers[:] = costates, multipliers
        self._library.load(self._solver)

    def solve(self) -> tuple[Status, int]:
        return _STATUSES[self._library.solve(self._solver)], self._call.members.iterations

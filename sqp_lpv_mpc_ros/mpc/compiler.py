"""Compiles C on first use, and caches the result by a hash of source, flags and CPU."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import SetupError

C_DIRECTORY = Path(__file__).with_name("c")

_COMMON_FLAGS = ("-O2", "-ftree-vectorize", "-fno-math-errno", "-fPIC", "-shared", "-std=gnu11")
# Best first: the CPU flags that each needs, and the compiler's.
_TARGETS = {
    "avx512": ({"avx512f", "avx512dq", "avx512vl"}, "-mavx512f -mavx512dq -mavx512vl -mfma"),
    "avx2": ({"avx2", "fma"}, "-mavx2 -mfma"),
    "portable": (set(), ""),
}
_SEAL_SIZE = hashlib.sha256().digest_size


def cache_directory() -> Path:
    """Where compiled code is kept: `$SQP_LPV_MPC_CACHE`, or else the user's cache folder."""
    if chosen := os.environ.get("SQP_LPV_MPC_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sqp_lpv_mpc_ros"


@functools.cache
def supported_targets() -> tuple[str, ...]:
    """The instruction sets that this CPU runs, best first."""
    try:
        flags = set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        flags = set()
    return tuple(name for name, (needs, _) in _TARGETS.items() if needs <= flags)


def chosen_target() -> str:
    """The instruction set to compile for: `$SQP_LPV_MPC_SIMD`, or else the CPU's best."""
    target = os.environ.get("SQP_LPV_MPC_SIMD") or supported_targets()[0]
    if target not in supported_targets():
        options = ", ".join(supported_targets())
        raise SetupError(f"SQP_LPV_MPC_SIMD is {target!r}, but this CPU runs only: {options}")
    return target


def load_library(
    source: Path, generated: Mapping[str, str] | None = None, flags: Sequence[str] = ()
) -> ctypes.CDLL:
    """Compile `source` unless it is cached, and load it.

    It may include the headers beside it, those in `C_DIRECTORY`, and the `generated` ones, which
    are given by file name.
    """
    headers = sorted({*C_DIRECTORY.glob("*.h"), *source.parent.glob("*.h")})
    files = {path.name: path.read_text() for path in (source, *headers)}
    files.update(generated or {})
    flags = [*_COMMON_FLAGS, *_TARGETS[chosen_target()][1].split(), *flags]
    if platform.machine() == "x86_64" and platform.libc_ver()[0] == "glibc":
        flags.append("-lmvec")
    identity = repr((files, flags, platform.machine(), platform.libc_ver()))
    digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
    library = cache_directory() / f"{source.stem}-{digest}.so"
    if not _is_whole(library):
        _build(source.name, files, flags, library)
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise SetupError(f"cannot load compiled code: {error}") from error


def _is_whole(library: Path) -> bool:
    """Whether the file is there and matches its seal. Loading half a library kills the process."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return content[-_SEAL_SIZE:] == _seal(content[:-_SEAL_SIZE])


def _seal(code: bytes) -> bytes:
    """What is appended to a library. The loader ignores it."""
    return hashlib.sha256(code).digest()


def _build(main: str, files: Mapping[str, str], flags: Sequence[str], library: Path) -> None:
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if shutil.which(compiler[0]) is None:
        raise SetupError(
            f"the C compiler {compiler[0]!r} was not found; install one "
            "(Debian and Ubuntu: sudo apt install build-essential) or name it in CC"
        )
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=library.parent, prefix="building-")
    except OSError as error:
        raise SetupError(
            f"cannot write to the cache {library.parent}: {error.strerror}; "
            "name another folder in SQP_LPV_MPC_CACHE"
        ) from error
    with scratch as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        command = [*compiler, main, "-o", library.name, *flags, "-lm"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if run.returncode != 0:
            raise SetupError(f"compiling {main} failed:\n{run.stderr[-2000:]}")
        built = Path(folder, library.name)
        code = built.read_bytes()
        built.write_bytes(code + _seal(code))
        # The rename is atomic, so a process that builds at the same time never sees half a file.
        os.replace(built, library)

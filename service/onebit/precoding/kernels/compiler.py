"""How kernels are compiled, and where the machine code is kept between runs."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import codegen

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. The guards against NaN must stay, and reordered sums differ between the copies of
# a kernel that its callers hold, so a process that compiled would not answer as one that loaded the cache.
FAST_MATH = {"contract"}
_SUBROUTINE = {
    "fastmath": FAST_MATH,
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@functools.cache
def cache_folder() -> str:
    """The first writable of NUMBA_CACHE_DIR, the user's cache and a temporary folder.

    Numba raises when it can write nowhere (numba#5566), and misses a change in a kernel that another
    one calls, so each version of the sources gets its own subfolder. So does each kind of CPU: Numba keys
    its entries by CPU, but two machines that compile into one shared folder can swap their files.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    target = (
        numba.__version__,
        numba.config.CPU_NAME or llvm.get_host_cpu_name(),
        codegen.get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES,
    )
    version = hashlib.sha256(sources + repr(target).encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user_cache, "onebit", "kernels")):
        if not root or root.startswith("~"):
            continue
        folder = Path(root, version)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    temporary = tempfile.mkdtemp(prefix="onebit-kernels-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return temporary


def kernel(function: Function) -> Function:
    """Compile on first use for the host CPU, without the GIL, and cache the result."""
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder()
    try:
        compile_ = numba.njit(cache=True, nogil=True, fastmath=FAST_MATH, error_model="numpy")
        return cast(Function, compile_(function))
    finally:
        numba.config.CACHE_DIR = configured


def subroutine(function: Function) -> Function:
    """Part of other kernels, never called from Python. It cannot allocate, and so counts no references."""
    return cast(Function, numba.njit(**_SUBROUTINE)(function))


def inline(function: Function) -> Function:
    """A subroutine of a loop so tight that passing its arrays would show."""
    return cast(Function, numba.njit(**_SUBROUTINE, forceinline=True)(function))

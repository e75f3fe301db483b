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

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering and fused multiply-add, but not "no NaN, no infinity": the guards against those must stay.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@functools.cache
def cache_folder() -> str:
    """The first writable of NUMBA_CACHE_DIR, the user's cache and a temporary folder.

    Numba raises when it can write nowhere (numba#5566), and misses a change in a kernel that another
    one calls, so each version of the sources gets its own subfolder. It keys entries by CPU itself.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    version = hashlib.sha256(sources).hexdigest()[:16]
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
    """Part of other kernels: compiled into them, and never called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(fastmath=FAST_MATH, error_model="numpy", **options)(function))

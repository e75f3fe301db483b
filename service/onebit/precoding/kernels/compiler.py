"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from onebit.precoding.kernels.cache import KernelCache
from onebit.precoding.kernels.numba_internals import NO_REFERENCE_COUNTS

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add only. The guards against NaN must stay, and reordered sums differ between the copies of
# a kernel that its callers hold, so a process that compiled would not answer as one that loaded the cache.
FAST_MATH = {"contract"}
_SUBROUTINE = {
    "fastmath": FAST_MATH,
    "error_model": "numpy",
    **NO_REFERENCE_COUNTS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use for the host CPU, without the GIL, and cache the result."""
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, fastmath=FAST_MATH, error_model="numpy")(
        function
    )
    KernelCache(function).attach(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Part of other kernels, never called from Python. It cannot allocate, and so counts no references."""
    return cast(Function, numba.njit(**_SUBROUTINE)(function))


def inline(function: Function) -> Function:
    """A subroutine of a loop so tight that passing its arrays would show."""
    return cast(Function, numba.njit(**_SUBROUTINE, forceinline=True)(function))

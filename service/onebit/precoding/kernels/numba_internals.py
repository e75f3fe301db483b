"""All that the kernels take from `numba.core` and from Numba's private attributes.

Any minor release may change these, so pyproject.toml allows none that has not been tested.
"""

import itertools
import pickle
import secrets
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import cgutils, codegen, serialize, sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

__all__ = ["NullCache", "cgutils"]

NO_REFERENCE_COUNTS = {"_nrt": False}  # an option of njit
host_cpu_features = codegen.get_host_cpu_features

# Numba tells functions of one name apart by this counter, and code from several processes is linked together.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(40))


def use_cache(dispatcher: Any, cache: Any, around: Callable[[Any], AbstractContextManager[None]]) -> None:
    """Each signature is then loaded or compiled inside `around(signature)`."""
    load_or_compile = dispatcher.compile

    def guarded(signature: Any) -> Any:
        # Numba's lock comes first, as it does for a kernel that another one calls.
        with global_compiler_lock, around(signature):
            return load_or_compile(signature)

    dispatcher._cache, dispatcher.compile = cache, guarded


def argument_types(signature: Any) -> list[str]:
    return [str(kind) for kind in sigutils.normalize_signature(signature)[0]]


def to_bytes(compiled: Any) -> bytes:
    return bytes(serialize.dumps(compiled._reduce()))


def from_bytes(context: Any, payload: bytes) -> Any:
    return CompileResult._rebuild(context, *pickle.loads(payload))


def emit_call(context: Any, builder: Any, function: Any, signature: Any, values: list[Any]) -> Any:
    """Calls a compiled function, and gives a bit for whether it raised."""
    compiled = function.dispatcher.overloads[signature.args]
    context.add_linking_libs([compiled.library])
    return context.call_internal_no_propagate(builder, compiled.fndesc, signature, values)[0].is_error

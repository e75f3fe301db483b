"""What threads need inside kernels and Numba lacks: atomic words, function pointers, spinning and sleeping.

The locks are CPython's own, which exist on every platform and work without the GIL.
"""

import ctypes
import platform
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from onebit.precoding.kernels.numba_internals import cgutils, emit_call

_WORD = ir.IntType(64)
_PART = ir.FunctionType(_WORD, [_WORD, _WORD])  # (address of the arguments, index) -> whether it raised


def _external(name: str, function: Any, signature: Any) -> Callable[..., Any]:
    llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    external: Callable[..., Any] = types.ExternalFunction(name, signature)
    return external


if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
give_way = _external("onebit_give_way", _yield, types.int32())
release = _external("onebit_release", ctypes.pythonapi.PyThread_release_lock, types.void(types.intp))
# acquire(lock, microseconds or -1 for ever, 0)
acquire = _external(
    "onebit_acquire",
    ctypes.pythonapi.PyThread_acquire_lock_timed,
    types.int32(types.intp, types.int64, types.int32),
)


def held_lock() -> int:
    api = ctypes.pythonapi
    lock: int = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", api))()
    ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int)(("PyThread_acquire_lock", api))(lock, 0)
    return lock


def free_locks(locks: list[int]) -> None:
    for lock in locks:
        ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_free_lock", ctypes.pythonapi))(lock)


def _word(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _read(_: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load_atomic(_word(context, builder, *call), "seq_cst", 8, typ=_WORD)

    return types.int64(words, types.intp), emit


def _update(operation: str) -> Callable[..., int]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw(operation, _word(context, builder, signature, values), values[2], "seq_cst")

    function: Callable[..., int] = intrinsic(
        lambda _, words, index, value: (types.int64(words, types.intp, types.int64), emit)
    )
    return function


def _bind(typing: Any, part: Any, arguments: Any) -> Any:
    called = part.get_call_type(typing, (types.int64, *arguments), {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = cgutils.alloca_once_value(builder, values[1])
        entry = ir.Function(builder.module, _PART, builder.module.get_unique_name("part"))
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        given = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(entry.args[0], stored.type)))
        inner.ret(inner.zext(emit_call(context, inner, part, called, [entry.args[1], *given]), _WORD))
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (entry, stored)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(part, arguments), emit


def _call(_: Any, function: Any, arguments: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _PART.as_pointer()), values[1:])

    return types.int64(types.int64, types.int64, types.int64), emit


def _pause(_: Any) -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        if platform.machine().lower() in ("x86_64", "amd64"):
            hint = "llvm.x86.sse2.pause"
            builder.call(
                cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), []), hint), []
            )
        return context.get_dummy_value()

    return types.void(), emit


def _keep(_: Any, value: Any) -> Any:
    return types.void(value), lambda context, *_: context.get_dummy_value()


read: Callable[..., int] = intrinsic(_read)  # read(words, index)
add, swap = _update("add"), _update("xchg")  # add(words, index, value); both return what was there
# bind(part, arguments) gives two addresses, with which call(*addresses, index) runs part(index, *arguments)
# on any thread. They hold until keep(arguments), in the same kernel: Numba frees an array at its last use.
bind: Callable[..., tuple[int, int]] = intrinsic(_bind)
call: Callable[..., int] = intrinsic(_call)
pause: Callable[[], None] = intrinsic(_pause)  # in a spin, it spares the core's other thread
keep: Callable[..., None] = intrinsic(_keep)

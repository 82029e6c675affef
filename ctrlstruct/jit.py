"""Run one kernel source either as plain Python or compiled by Numba.

Importing Numba and loading machine code takes longer than a small problem does, so the
choice is made call by call, from the amount of work.
"""

import os
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Work is counted in inner-loop steps, each about a microsecond in plain Python.
TINY_WORK = 2_000  # never worth compiling, however often it is repeated
PATIENCE = 150_000  # the total that a kernel may do uncompiled

_unregistered: list[Callable[..., Any]] = []
_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_work_done: Counter[Callable[..., Any]] = Counter()
_lock = threading.Lock()


def kernel(function: Kernel) -> Kernel:
    """Mark a function as one that compiled code may call. It stays a plain function."""
    _unregistered.append(function)
    return function


def sized(function: Kernel, work: int) -> Kernel:
    """Return the kernel in the form that finishes `work` steps sooner."""
    if work <= TINY_WORK:
        return function
    _work_done[function] += work
    return compiled(function) if _work_done[function] > PATIENCE else function


def compiled(function: Kernel) -> Kernel:
    """Return the kernel as machine code that releases the GIL."""
    if function not in _compiled:
        with _lock:
            _compiled.setdefault(function, _compile(function))
    return cast(Kernel, _compiled[function])


def prefetch(array: NDArray[Any], index: int | np.integer[Any]) -> None:
    """Hint that ``array[index]`` is needed soon. Any index is safe; uncompiled, a no-op."""


def unsigned(array: NDArray[Any]) -> NDArray[Any]:
    """Promise that no entry of an int32 array is negative, so that using it as an index is cheap.

    Compiled, the entries are uint32: a sum of two is uint64, which mixes badly with int64.
    """
    return array


def _compile(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    if not _compiled:
        _define_hints()
    while _unregistered:
        register_jitable(_unregistered.pop())
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(nogil=True)(function)


def _define_hints() -> None:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, overload, type_callable

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), pointer)
        hint = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [pointer], hint)
        builder.call(intrinsic, [address, word(0), word(3), word(1)])  # read, keep, data
        return context.get_dummy_value()

    type_callable(prefetch)(lambda context: lambda array, index: types.none)
    lower_builtin(prefetch, types.Array, types.Integer)(lower)
    overload(unsigned, strict=False)(lambda array: lambda array: array.view(np.uint32))


if hasattr(os, "register_at_fork"):  # a child must not inherit the lock in a held state
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )

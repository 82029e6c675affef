"""Run one kernel source either as plain Python or compiled by Numba.

Importing Numba and loading machine code takes longer than a small problem does, so the
choice is made call by call, from the amount of work.

Machine code does not see Ctrl-C, so a long kernel runs on a thread of its own while the caller
waits. After an interrupt it runs to its end, and its result is dropped. So a kernel writes only
to arrays made for the call, and one that can take more than linear time returns now and then to
be called again.
"""

import atexit
import os
import re
import threading
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Result = TypeVar("Result")

# Work is counted in inner-loop steps, each about a microsecond in plain Python.
TINY_WORK = 2_000  # never worth compiling, however often it is repeated
PATIENCE = 150_000  # the total that a kernel may do uncompiled
LONG_WORK = 5_000_000  # compiled, up to a fifth of a second

_unregistered: list[tuple[Callable[..., Any], bool]] = []  # with whether it may make arrays
_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_work_done: Counter[Callable[..., Any]] = Counter()
_lock = threading.Lock()


def kernel(function: Kernel) -> Kernel:
    """Mark a function as one that compiled code may call. It stays a plain function."""
    _unregistered.append((function, True))
    return function


def subroutine(function: Kernel) -> Kernel:
    """Mark a part of a kernel that makes no array, so that calls to it count no references."""
    _unregistered.append((function, False))
    return function


def sized(function: Kernel, work: int) -> Kernel:
    """Return the kernel in the form that finishes `work` steps sooner."""
    if work <= TINY_WORK:
        return function
    _work_done[function] += work
    if _work_done[function] <= PATIENCE:
        return function
    run = compiled(function)
    if work > LONG_WORK and threading.current_thread() is threading.main_thread():
        return cast(Kernel, lambda *arguments: in_background(run, *arguments)())
    return run


def in_background(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """Start a call on a thread that holds up no exit. Return a function that awaits its result."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    def result() -> Result:
        while not wait([outcome], timeout=0.1).done:  # an endless wait can miss a signal
            pass
        thread.join()
        return outcome.result()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return result


def compiled(function: Kernel) -> Kernel:
    """Return the kernel as machine code that releases the GIL."""
    if function not in _compiled:
        with _lock:
            _compiled.setdefault(function, _compile(function))
    return cast(Kernel, _compiled[function])


def is_loaded() -> bool:
    """Whether Numba is in use already, so that one more kernel costs little."""
    return bool(_compiled)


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
        atexit.register(_await_compiler)
    while _unregistered:
        callee, allocates = _unregistered.pop()
        register_jitable(_nrt=allocates)(callee)
    dispatcher: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError, OSError):  # no folder is writable, or the source is not there
        dispatcher._cache = _fault_tolerant_cache(function)  # where cache=True puts Numba's own
    return dispatcher


def _fault_tolerant_cache(function: Callable[..., Any]) -> Any:
    """Return a cache on disk whose faults cost a compilation, and nothing else."""
    from numba.core.caching import FunctionCache

    def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
        def attempt(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    cache.flush()  # an empty index, which the next write can use
                return None

        return attempt

    cache: Any = cast(Any, FunctionCache)(function)
    # Numba stamps the kernel's own file only, but machine code holds what it calls as well.
    cache._cache_file._source_stamp = _digest(Path(function.__code__.co_filename))
    cache.load_overload = guarded(cache.load_overload)
    cache.save_overload = guarded(cache.save_overload)
    return cache


def _digest(source: Path) -> bytes:
    """Return a hash of a source file and of all in the package that it imports, however deeply."""
    files, digest = [source], sha256()
    for file in files:
        digest.update(text := file.read_bytes())
        for module in re.findall(rb"^from ctrlstruct\.?([\w.]*) import", text, re.MULTILINE):
            path = Path(__file__).parents[1].joinpath(*module.decode().split("."))
            imported = sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
            files += [other for other in imported if other not in files]
    return digest.digest()


def _await_compiler() -> None:
    """Let a compilation in the background end, since LLVM crashes if torn down in mid-work."""
    from numba.core.compiler_lock import global_compiler_lock

    cast(Any, global_compiler_lock).acquire()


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

"""Hold BLAS at one thread for a while, from any number of threads of our own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: list[None] = []
_restore = ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, whose threads in NumPy and in SciPy fight over many small products.

    The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
    """
    with _lock:
        if not _holders:
            _restore.enter_context(_pools().limit(limits=1, user_api="blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _restore.close()


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

"""Run SciPy's HiGHS so that it prints nothing, and stops on Ctrl-C.

HiGHS cannot be interrupted. So it gets a moment in this process, which is enough for most
programs, and the others start afresh in a process that can be killed. Neither changes the answer.
This file is also that process's script, so it imports nothing of the package.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

_MOST_SECONDS_HERE = 0.5  # as long as Ctrl-C may go unheard
_MOST_ENTRIES_HERE = 30_000  # with more, HiGHS looks at the clock too seldom
_GRACE = 0.5  # seconds that a child has to hand in its answer
_NO_LIMIT = 10**6  # seconds; a longer timeout can overflow in the operating system
_lock = threading.Lock()


class Program(NamedTuple):
    """Minimise ``objective @ v``, with ``matrix @ v >= needs`` and ``least <= v <= most``."""

    objective: Any
    matrix: Any
    needs: Any
    least: Any
    most: Any
    whole: Any  # which variables are integers


class MilpResult(NamedTuple):
    """The best values found, if any, and whether no others are better."""

    values: Any = None
    bound: float = 0.0
    nodes: int = 0
    proved: bool = False
    late: bool = True
    infeasible: bool = False  # whether it is proved that there are no values at all


def solve(program: Program, nodes: int | None, deadline: float) -> MilpResult:
    """Search at most so many nodes, until `deadline` on the monotonic clock."""
    outcome = MilpResult()
    if program.matrix.nnz <= _MOST_ENTRIES_HERE:
        outcome = _here(program, nodes, min(_MOST_SECONDS_HERE, deadline - time.monotonic()))
    if not outcome.late or time.monotonic() >= deadline:
        return outcome
    try:
        later = _in_child(program, nodes, deadline - time.monotonic())
    except subprocess.TimeoutExpired:
        return outcome
    except OSError:  # Python is embedded, and cannot be started
        later = _here(program, nodes, deadline - time.monotonic())
    return outcome if later.late and later.values is None else later


def in_process(solver: Callable[[], Result]) -> Result:
    """Make a short call of ``milp`` or ``linprog``, silently and on a thread of its own.

    HiGHS keeps a pool of workers for each thread that calls it, until that thread ends. A child
    that is forked from such a thread would wait for ever for workers that it does not have.
    """
    with _lock, _without_chatter(), ThreadPoolExecutor(1) as thread:
        return thread.submit(solver).result()


def _run(program: tuple[Any, ...], nodes: int | None, seconds: float) -> tuple[Any, ...]:
    from scipy.optimize import milp

    objective, matrix, needs, least, most, whole = program
    matrix = matrix.tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype("i4"), matrix.indptr.astype("i4")
    options = {"mip_rel_gap": 0, "time_limit": max(seconds, 0.0), "node_limit": nodes}
    found = milp(
        objective,
        integrality=whole,
        bounds=(least, most),
        constraints=(matrix, needs, float("inf")),
        options={name: value for name, value in options.items() if value is not None},
    )
    bound = max(0.0, found.get("mip_dual_bound") or 0.0)
    is_late = "time limit" in found.message.lower()
    # No other status is a proof, and SciPy gives this one to a program that HiGHS refuses, too.
    is_infeasible = found.status == 2 and "infeasible" in found.message.lower()
    nodes = found.get("mip_node_count") or 0  # unknown if it stops without a solution
    return found.x, bound, nodes, found.status == 0, is_late, is_infeasible


def _here(program: Program, nodes: int | None, seconds: float) -> MilpResult:
    return MilpResult(*in_process(lambda: _run(program, nodes, seconds)))


@contextmanager
def _without_chatter() -> Iterator[None]:
    """Hold back what is written to standard output, and pass on what other threads wrote."""
    with ExitStack() as stack:
        with suppress(OSError):  # there is no standard output, or nowhere to hold it
            held = stack.enter_context(tempfile.TemporaryFile())
            original = stack.enter_context(open(os.dup(1), "wb"))

            @stack.callback
            def restore() -> None:
                _flush_c_streams()
                os.dup2(original.fileno(), 1)
                held.seek(0)
                original.writelines(line for line in held if not line.startswith(b"Highs"))

            _flush_c_streams()
            os.dup2(held.fileno(), 1)
        yield


def _flush_c_streams() -> None:
    import ctypes

    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


def _in_child(program: Program, nodes: int | None, seconds: float) -> MilpResult:
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("no interpreter")
    job = pickle.dumps((tuple(program), nodes, time.time() + seconds))
    with subprocess.Popen(
        [sys.executable, "-P", __file__, "supervise"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    ) as child:
        assert child.stdin is not None
        pipe = os.dup(child.stdin.fileno())  # stays open until we are done, or dead
        try:
            timeout = seconds + _GRACE if seconds < _NO_LIMIT else None
            answer = child.communicate(pickle.dumps(job), timeout)[0]
        finally:
            if child.poll() is None:
                with suppress(OSError):
                    os.write(pipe, b"stop")
            os.close(pipe)
    if child.returncode:
        raise OSError("the solver's process failed")
    return MilpResult(*pickle.loads(answer))


def _supervise() -> None:
    """Run the solver's process, and kill it when the caller says so or dies.

    A thread of that process could not do this, since older SciPy holds the GIL while it solves.
    """
    caller, job = os.getppid(), pickle.load(sys.stdin.buffer)
    solver = subprocess.Popen([sys.executable, "-P", __file__, "serve"], stdin=subprocess.PIPE)
    pipe = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    pipe.start()
    work = threading.Thread(target=solver.communicate, args=(job,), daemon=True)
    work.start()
    try:
        # A fork of the caller may keep the pipe open, so its death is watched for as well.
        while work.is_alive() and pipe.is_alive() and os.getppid() == caller:
            work.join(_GRACE / 10)
    finally:
        solver.kill()
    os._exit(solver.wait() != 0)


def _serve() -> None:
    with open(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        program, nodes, end = pickle.load(sys.stdin.buffer)
        import scipy.optimize  # noqa: F401  (on the caller's clock, and not on that of HiGHS)

        pickle.dump(_run(program, nodes, end - time.time()), answer)


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):  # a forked child must not inherit the lock in a held state
    os.register_at_fork(after_in_child=_renew_lock)
if __name__ == "__main__":
    {"supervise": _supervise, "serve": _serve}[sys.argv[1]]()

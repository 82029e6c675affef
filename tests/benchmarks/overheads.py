"""The two ends of the scale: start-up and tiny models, and ten million states."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

import ctrlstruct as cs
from tests.benchmarks import peers
from tests.benchmarks.measure import best_of, heading, interleaved, row, seconds
from tests.benchmarks.selection import certified
from tests.families import family

_LARGE = "import ctrlstruct as cs, tests.families as f; A = f.family('random-3', 10**5)"
_SMALL = "import ctrlstruct as cs, numpy; A = numpy.random.default_rng(0).random((20, 20))"


def start_up():
    import control as ct

    heading("Start-up", "step", "time")
    imports = "import scipy.sparse", "import ctrlstruct"
    rounds = [[_fresh("", statement) for statement in imports] for _ in range(10)]
    for statement, time in zip(imports, np.min(rounds, axis=0), strict=True):
        row(f"`{statement}`", seconds(time))
    row("first solve and verify, 20 states", seconds(_fresh(_SMALL, "cs.verify(cs.augment(A))")))
    plant = ct.ss(np.random.default_rng(0).random((20, 20)), np.zeros(20), np.ones(20), 0)
    time, _ = best_of(lambda: [cs.minimum_inputs(plant) for _ in range(100)])
    row("warm solve, dense 20-state StateSpace", seconds(time / 100))
    with tempfile.TemporaryDirectory() as cache:
        for state in "compiling", "from the cache":
            time = _fresh(_LARGE, "cs.minimum_inputs(A)", NUMBA_CACHE_DIR=cache)
            row(f"first solve of 100,000 states, {state}", seconds(time))


def growth(sizes=(10**6, 10**7)):
    heading("Growth on random-3", "states", "ctrlstruct", "components", "peak bytes / (n + m)")
    times = []
    for n in sizes:
        A = family("random-3", n)
        times.append(interleaved(certified(A), peers.scipy_components(A)))
        tracemalloc.start()  # sees it all, since NumPy allocates for the kernels
        cs.minimum_inputs(A)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(f"{n:,}", *map(seconds, times[-1]), f"{peak / (n + A.nnz):.1f}")
    row("ratio", *(f"{ratio:.1f}×" for ratio in np.divide(times[-1], times[0])), "")


def _fresh(setup, statement, **environment):
    """Time one statement in a new interpreter."""
    clock = "time.perf_counter()"
    code = f"import time\n{setup}\nstart = {clock}\n{statement}\nprint({clock} - start)"
    return float(
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    )

"""How the package loads and runs: imports, compilation, Ctrl-C, progress, threads and fork."""

import io
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import ctrlstruct as cs
from ctrlstruct.support import progress
from tests.families import family

PACKAGE = Path(cs.__file__).parent


def run(code, folder=PACKAGE.parent, **environment):
    env = os.environ | {"PYTHONPATH": str(folder)} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], env=env, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_small_models_load_no_heavy_library():
    code = """
import sys, numpy as np, scipy.sparse
needed = set(sys.modules)
import ctrlstruct as cs
heavy = {"numba", "sympy", "control", "matplotlib", "networkx", "tqdm", "h5py", "openpyxl"}
print(sorted((heavy | {"scipy.linalg", "scipy.io"}) & set(sys.modules) - needed))
A = np.random.default_rng(0).normal(size=(20, 20))
for _ in range(100):
    cs.minimum_inputs(A)
cs.minimum_inputs(A, method="augmentation"), cs.minimum_inputs(A, cost=range(20))
str(cs.verify(cs.augment(A))), str(cs.diagnose(A, A[0] > 0))
print(sorted(heavy & set(sys.modules)))
"""
    assert run(code).split() == ["[]", "[]"]


def test_reading_a_nastran_file_does_not_change_how_arrays_print(tmp_path):
    pytest.importorskip("pyyeti")
    (path := tmp_path / "a.pch").write_text("DMIG,A,0,1,1,0\nDMIG,A,5,0,,5,0,1.5\n")
    assert run(f"import ctrlstruct as cs; print(cs.load({str(path)!r}).A.toarray())") == "[[1.5]]"


def test_compiles_where_nothing_can_be_cached(tmp_path):
    # Files stand where the cache folders would go, which stops even root from writing.
    shutil.copytree(PACKAGE, tmp_path / "ctrlstruct", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "blocked").touch()
    code = """
import ctrlstruct as cs, scipy.sparse as sp
print(cs.minimum_inputs(sp.eye_array(200_000, k=-1)).states)
"""
    for cache in "blocked", "cache":
        folder = str(tmp_path / cache)
        assert run(code, tmp_path, XDG_CACHE_HOME=folder, HOME=folder, NUMBA_CACHE_DIR="") == "(0,)"
    assert list((tmp_path / "cache").rglob("*.nbi"))


KERNELS = """
from ctrlstruct.support.compilation import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def endless(x):
    while x[0]:
        x[1:] = x[:-1].copy()
"""
IMPORT_FACTOR = "from ctrlstruct.constant import FACTOR"
CALLER = "from ctrlstruct.callee import double\ndef call(x): return double(x)"


@pytest.fixture
def with_kernels(tmp_path):
    """Run code that can import KERNELS, whose cache is beside them."""
    (tmp_path / "kernels.py").write_text(KERNELS)
    start = f"import sys; sys.path.append({str(tmp_path)!r}); import kernels\n"
    return lambda code: run(
        start + "from ctrlstruct.support import compilation as jit\n" + code, NUMBA_CACHE_DIR=""
    )


DOUBLE = "f = jit.compiled(kernels.double); print(f(21), sum(f.stats.cache_hits.values()))"


def test_a_damaged_cache_is_compiled_anew_and_mended(with_kernels, tmp_path):
    assert with_kernels(DOUBLE) == "42 0"
    for files, content in ("*.nbi", b""), ("*.nbc", b"\x80\x05 not a pickle"):
        (file,) = tmp_path.rglob(files)
        file.write_bytes(content)
        assert with_kernels(DOUBLE) == "42 0"
    assert with_kernels(DOUBLE) == "42 1"


def test_a_change_in_what_a_kernel_calls_outdates_its_cache(tmp_path):
    package = tmp_path / "ctrlstruct"
    (package / "support").mkdir(parents=True)
    shutil.copy(PACKAGE / "support" / "compilation.py", package / "support")
    (package / "__init__.py").touch()
    (package / "callee.py").write_text(KERNELS.replace("2 * x", "FACTOR * x") + IMPORT_FACTOR)
    (package / "caller.py").write_text(CALLER)
    code = "from ctrlstruct.support import compilation as jit\n"
    code += "from ctrlstruct import caller as kernels\n" + DOUBLE.replace("double", "call")
    for factor in 2, 10:
        (package / "constant.py").write_text(f"FACTOR = {factor}")
        assert run(code, tmp_path, NUMBA_CACHE_DIR="") == f"{21 * factor} 0"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_failed_write_to_the_cache_leaves_no_stale_code(with_kernels, tmp_path):
    assert with_kernels(DOUBLE) == "42 0"
    (tmp_path / "kernels.py").write_text(KERNELS.replace("2 * x", "10 * x"))
    # The index fits, but the machine code that it points to does not.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
    assert with_kernels(full + DOUBLE) == "210 0"
    assert with_kernels(DOUBLE) == "210 0"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_is_heard_in_a_kernel_that_never_returns(with_kernels):
    code = """
import faulthandler, signal, numpy as np
faulthandler.dump_traceback_later(100, exit=True)
endless = jit.sized(kernels.endless, 10**9)
endless(np.zeros(9))
signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    endless(np.ones(9))
except KeyboardInterrupt:
    print("heard")
"""
    assert with_kernels(code) == "heard"


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.changed:
            self.changed.notify_all()
            return super().write(text)

    def comes_to_show(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=60)


def test_the_outer_bar_shows_even_if_no_task_reports(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with progress.Progress("Outer", 1), progress.Progress("Inner", 1):
        assert screen.comes_to_show("Outer")
    assert "Inner" not in screen.getvalue()
    with progress.Progress("Only a clock", 0), progress.Progress("Inner", 2) as inner:
        inner.task()(0.5)
        assert screen.comes_to_show("Inner:  25%")


def test_a_short_run_shows_nothing_and_a_long_one_its_progress(monkeypatch):
    A = family("random-3", 60_000)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    for quiet in 600, 0:
        monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet)
        cs.minimum_inputs(A, cost=range(60_000))
        assert ("%|" in screen.getvalue()) == (quiet == 0)


def solve(name):
    return cs.minimum_inputs(family(name, 60_000)).indices.tolist()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forked_children_get_the_same_answers():
    names = ["random-3", "band", "shuffled-grid", "many-sources"] * 2
    expected = [solve(name) for name in names]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, names)) == expected
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(solve, names) == expected

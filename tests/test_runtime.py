"""How the package loads and runs: imports, compilation, threads and fork."""

import ast
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ctrlstruct as cs
from tests.families import family

PACKAGE = Path(cs.__file__).parent
LAYERS = ["__main__", "cli", "__init__", "files", "design", "verification", "model", "plotting"]
LAYERS += ["graph", "jit", "report", "errors", "arrays"]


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


def test_compiles_where_nothing_can_be_cached(tmp_path):
    # Files stand where the cache folders would go, which stops even root from writing.
    shutil.copytree(PACKAGE, tmp_path / "ctrlstruct", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "ctrlstruct/graph/__pycache__").touch()
    (tmp_path / "blocked").touch()
    code = """
import ctrlstruct as cs, scipy.sparse as sp
print(cs.minimum_inputs(sp.eye_array(200_000, k=-1)).states)
"""
    for cache in "blocked", "cache":
        folder = str(tmp_path / cache)
        assert run(code, tmp_path, XDG_CACHE_HOME=folder, HOME=folder, NUMBA_CACHE_DIR="") == "(0,)"
    assert list((tmp_path / "cache").rglob("*.nbi"))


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


def test_imports_run_one_way():
    def name(path):
        return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)

    modules = {name(path): path for path in PACKAGE.rglob("*.py")}
    imports = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("ctrlstruct."):
                source = node.module.removeprefix("ctrlstruct.")
                targets = {source, *(f"{source}.{alias.name}" for alias in node.names)}
                imports[module] |= targets & modules.keys()
    for module, targets in imports.items():
        for target in targets:
            assert LAYERS.index(module.split(".")[0]) <= LAYERS.index(target.split(".")[0]), module
    assert len(list(TopologicalSorter(imports).static_order())) == len(modules)  # no cycle


def test_every_public_name_has_an_example():
    assert [name for name in cs.__all__ if ">>>" not in getattr(cs, name).__doc__] == []

"""Candidates, failures and mass matrices."""

import csv

import numpy as np
import scipy.sparse as sp

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, interleaved, row, seconds
from tests.families import family
from tests.plugin import DATA

_COLUMNS = "total", "bound", "proved", "time"


def networks():
    heading("Any one input may fail: published networks", "network", "states", *_COLUMNS)
    if not DATA.is_dir():
        print("\nThere are no published models here.")
        return
    with open(DATA / "hardware.tsv", newline="") as file:
        for known in csv.DictReader(file, delimiter="\t"):
            model = cs.load(DATA / known["file"])
            choice = _timed([known["file"], f"{len(model.states):,}"], model, failures=1)
            assert (len(choice), choice.optimal) == (int(known["inputs_if_one_fails"]), True)


def candidates(n=500, k=1_000):
    title = f"{k:,} candidates, each on up to three of {n:,} states"
    heading(title, "graph", "costs", "failures", *_COLUMNS)
    rng = np.random.default_rng(0)
    states = rng.integers(0, n, (k, 3))
    states[:n, 0] = np.arange(n)
    places = states.ravel(), np.arange(k).repeat(3)
    offer = sp.csr_array((rng.normal(size=states.size), places), shape=(n, k))
    for name in "random-1.5", "random-3", "scale-free":
        for words, cost in ("equal", None), ("1 to 9", rng.integers(1, 10, k)):
            for failures in 0, 1:
                options = {"candidates": offer, "cost": cost, "failures": failures}
                _timed([name, words, failures], family(name, n), **options)


def spares(sizes=(10**4, 10**5, 10**6)):
    heading("Any one input may fail: large graphs", "graph", "states", *_COLUMNS)
    cs.minimum_inputs(family("random-3", 10**5), failures=1, time_limit=0)  # loads the kernels
    for name in "random-3", "scale-free", "band", "grid":
        for n in sizes:
            _timed([name, f"{n:,}"], family(name, n), failures=1)


def mass_matrices(n=10**6):
    heading(f"A mass matrix, {n:,} states", "A", "E", "A alone", "with E", "ratio")
    for name in "grid", "band", "random-3":
        A = family(name, n)
        size = A.shape[0]
        chain = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=A.shape, format="csr")
        masses = {
            "tridiagonal": chain,
            "pattern of A + Aᵀ + I": sp.csr_array(A + A.T + 9 * sp.eye_array(size)),
            "3 × 3 blocks": sp.block_diag(
                [sp.kron(sp.eye_array(size // 3), np.eye(3) + 1), sp.eye_array(size % 3)], "csr"
            ),
        }
        for words, E in masses.items():
            models = cs.as_model(A), cs.as_model(A, E=E)
            calls = (lambda model=model: cs.minimum_inputs(model) for model in models)
            alone, both = interleaved(*calls, patience=3)
            row(name, words, seconds(alone), seconds(both), f"{both / alone:.1f}×")


def _timed(labels, model, **options):
    time, choice = best_of(lambda: cs.minimum_inputs(model, **options), repeats=2)
    assert choice.input_matrix().shape[0] > 10**5 or choice.certificate().check()
    totals = (f"{total:,.0f}" for total in (choice.cost, choice.lower_bound))
    row(*labels, *totals, "yes" if choice.optimal else "no", seconds(time))
    return choice

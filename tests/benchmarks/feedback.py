"""`fixed_modes` against `minimum_inputs`, and the sizes that `minimum_feedback` proves."""

from functools import partial

import numpy as np
import scipy.sparse as sp

import ctrlstruct as cs
from tests.benchmarks.measure import best_of, heading, interleaved, row, seconds
from tests.families import STANDARD, family

LOOPS = 10


def with_loops(A, rng, loops=LOOPS):
    """A model with actuators and sensors on random states."""
    identity = sp.eye_array(A.shape[0], format="csr")
    B, C = (identity[rng.choice(A.shape[0], loops, replace=False)] for _ in "BC")
    return cs.as_model(A, B.T, C=C)


def mended(A, rng):
    """The pattern with a cycle through all states, which leaves no mode fixed."""
    order = rng.permutation(A.shape[0])
    return A + sp.csr_array((np.ones(len(order)), (order, np.roll(order, 1))), shape=A.shape)


def fixed_modes(n=10**6):
    columns = "fixed modes", "minimum_inputs", "verdict", "with .states", "with .count"
    heading(f"fixed_modes on {n:,} states, in calls of minimum_inputs", "family", *columns)
    for name in STANDARD:
        rng, A = np.random.default_rng(0), family(name, n)
        for label, matrix in (name, A), (f"{name} with a cycle", mended(A, rng)):
            model = with_loops(matrix, rng)
            test = partial(cs.fixed_modes, model, "diagonal")
            calls = partial(cs.minimum_inputs, matrix), test, lambda test=test: test().states
            base, *times = interleaved(*calls, patience=2)
            counting, count = best_of(lambda test=test: test().count, repeats=1)
            row(
                label, f"{count:,}", seconds(base), *(f"{x / base:.1f}" for x in (*times, counting))
            )


def minimum_feedback():
    heading(
        "minimum_feedback on damped sparse plants", "states", "signals", "links", "bound", "time"
    )
    for n, signals in (30, 10), (100, 30), (1000, 100), (10_000, 300):
        rng, identity = np.random.default_rng(0), sp.eye_array(n, format="csr")
        # Each actuator drives a chain of its own, and some chains feed later ones.
        length = n // signals
        tails = np.flatnonzero(np.arange(1, n) % length)
        crossing = np.sort(rng.integers(0, n, (2, signals // 2)), axis=0)
        edges = np.r_[tails + 1, crossing[1]], np.r_[tails, crossing[0]]
        A = sp.csr_array((np.ones(len(edges[0])), edges), shape=(n, n)) - 2 * identity
        ends = np.unique(np.r_[length - 1 : n : length, n - 1])
        model = cs.as_model(A, identity[::length].T, C=identity[ends])
        time, found = best_of(partial(cs.minimum_feedback, model), repeats=1)
        row(f"{n:,}", len(ends), len(found), f"{found.lower_bound:.0f}", seconds(time))

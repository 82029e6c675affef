"""The fixed poles at a model's own numbers: those that two loops with random gains share.

They are counted exactly, modulo a prime. The numbers that stand for them are the eigenvalues that
differ least between two such loops (Wang and Davison, IEEE Trans. Autom. Control 18, 1973).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import dense_loop
from ctrlstruct.algorithms.linalg.balancing import state_scaling
from ctrlstruct.algorithms.linalg.systems import eigenvalues, worst_first
from ctrlstruct.algorithms.modular.polynomial import shared_roots
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.model.matrices import precision, to_numbers
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.support.arrays import EPS, Complexes, Ints, Mask, Sparse

_STILL_ULPS = 1000  # a pole that moves by less, relative to the fastest, may not have moved at all


class Poles(NamedTuple):
    """Fixed poles, the least stable first."""

    values: Complexes
    homes: Ints  # for each, a state of its block if that has no link, or else -1
    nearly: Complexes  # further poles, which moved by no more than round-off


def exact_count(model: Model, K: Sparse) -> tuple[int, int]:
    """Count the fixed poles, and those among them at zero. Symbols and gains get random values."""
    rng, (m, p), found = np.random.default_rng(0), K.shape, []
    for entries in Entries.of(model, outputs=True).readings():
        prime, parts, _ = entries.reduced(rng)
        A, B, C, D = map(parts.get, "ABCD")
        one = [sp.eye_array(size, dtype=np.int64) for size in (entries.n, p, m)]
        E = sp.csr_array(sp.block_diag([parts.get("E", one[0]), 0 * one[1], 0 * one[2]]))
        gains = [
            sp.csr_array((rng.integers(1, prime, K.nnz), K.indices, K.indptr), K.shape)
            for _ in "12"
        ]
        loops = [sp.bmat([[A, None, B], [C, -one[1], D], [None, x, -one[2]]]) for x in gains]
        found.append(shared_roots(E, map(sp.csr_array, loops), prime, rng))
    return max(found)


def fixed_poles(model: Model, K: Mask, count: int, zeros: int) -> Poles:
    """Find the poles of `exact_count`. Raise `ModelError` if there is no form in plain numbers."""
    from scipy.optimize import linear_sum_assignment

    solved = explicit_form(model)
    A, B, C, D = (to_numbers(x, name, "poles need") for name, x in solved.matrices.items())
    graph = dense_loop(K, A, B, C, D)
    labels = graph.blocks[graph.unlinked]
    blocks = [graph.unlinked[labels == label] for label in np.unique(labels)]
    rest = np.setdiff1d(np.arange(len(A)), graph.unlinked)
    rng = np.random.default_rng(0)
    first, second = (eigenvalues(_closed(A, B, C, D, K, rng)[np.ix_(rest, rest)]) for _ in "12")
    # With logarithms, one close pair counts for more than many that are fairly near.
    distances = np.abs(first[:, None] - second)
    moves = distances[linear_sum_assignment(np.log(distances + 1e-300))]
    accuracy = max(_STILL_ULPS * EPS, solved.accuracy or 0, precision(solved.A) or 0)
    noise = accuracy * np.abs(first).max(initial=0)

    values = np.concatenate([*(np.linalg.eigvals(A[np.ix_(x, x)]) for x in blocks), first])
    own = model.names.locate_all(list(solved.names.take()))
    homes = np.concatenate([*(np.full(len(x), own[x[0]]) for x in blocks), np.full(len(rest), -1)])
    moves = np.r_[np.full(len(labels), -1), moves]
    at_zero = np.argsort(np.abs(values), kind="stable")[:zeros]
    values[at_zero], moves[at_zero] = 0, -1
    fixed, others = np.split(np.argsort(moves, kind="stable"), [count])
    fixed = fixed[worst_first(values[fixed], discrete=bool(model.dt))]
    return Poles(values[fixed], homes[fixed], values[others[moves[others] <= noise]])


def _closed(
    A: Complexes, B: Complexes, C: Complexes, D: Complexes, K: Mask, rng: np.random.Generator
) -> Complexes:
    """Close the loop with random gains that are about as strong as A, in balanced units."""
    gain = np.zeros(K.shape)
    for _ in range(2):  # only the loop says how the units of separate parts compare
        units = state_scaling(np.abs(A) + np.abs(B) @ gain @ np.abs(C))
        speed = np.abs(A * units / units[:, None]).max(initial=0) or 1
        into, out = np.linalg.norm(B / units[:, None], axis=0), np.linalg.norm(C * units, axis=1)
        strength = np.outer(into, out) / speed + np.abs(D.T)
        gain = K / np.where(strength > 0, strength, 1)
    gain *= rng.normal(size=K.shape)
    return np.asarray(A + B @ gain @ np.linalg.solve(np.eye(len(C)) - D @ gain, C))

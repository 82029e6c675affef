"""The fixed poles at a model's own numbers: those that two loops with random gains share.

They are counted exactly, modulo a prime. The numbers that stand for them are the eigenvalues that
differ least between two such loops (Wang and Davison, IEEE Trans. Autom. Control 18, 1973).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import dense_loop
from ctrlstruct.algorithms.linalg.systems import eigenvalues, worst_first
from ctrlstruct.algorithms.modular.pencil import ZeroDeterminantError
from ctrlstruct.algorithms.modular.polynomial import shared_roots
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.model.matrices import precision, to_numbers
from ctrlstruct.model.model import Model, explicit_form
from ctrlstruct.support.arrays import ROUND_OFF, Complexes, Ints, Mask, Sparse
from ctrlstruct.support.errors import ModelError, singular_pencil


class Poles(NamedTuple):
    """What is known of the fixed poles. By default nothing is."""

    number: int = 0
    values: Complexes | None = None  # the least stable first
    nearly: Complexes | None = None  # further poles, which moved by no more than round-off
    home: Ints = np.empty(0, dtype=int)  # the block of the first, if that has no link


def fixed_poles(model: Model, K: Sparse) -> Poles:
    """Count the fixed poles, and find them if the model has an ordinary form in numbers."""
    try:
        number, zeros = max(_exact_counts(model, K))
    except ZeroDeterminantError:
        raise singular_pencil(model.names.listing()) from None
    try:
        solved = explicit_form(model)
        A, B, C, D = (to_numbers(x, name, "poles need") for name, x in solved.matrices.items())
    except ModelError:
        return Poles(number)
    graph, rng = dense_loop(K, A, B, C, D), np.random.default_rng(0)
    labels = graph.blocks[graph.unlinked]
    blocks = [graph.unlinked[labels == label] for label in np.unique(labels)]
    rest = np.setdiff1d(np.arange(len(A)), graph.unlinked)
    loops = (_closed(A, B, C, D, K.toarray(), rng)[np.ix_(rest, rest)] for _ in range(2))
    first, second = map(eigenvalues, loops)
    # With logarithms, one close pair counts for more than many that are fairly near.
    distances = np.abs(first[:, None] - second)
    moves = distances[scipy.optimize.linear_sum_assignment(np.log(distances + 1e-300))]
    accuracy = max(ROUND_OFF, solved.accuracy or 0, precision(solved.A) or 0)

    values = np.concatenate([*(np.linalg.eigvals(A[np.ix_(x, x)]) for x in blocks), first])
    moves = np.r_[np.full(len(labels), -1), moves]
    at_zero = np.argsort(np.abs(values), kind="stable")[:zeros]
    values[at_zero], moves[at_zero] = 0, -1
    fixed, others = np.split(np.argsort(moves, kind="stable"), [number])
    nearly = others[moves[others] <= accuracy * np.abs(first).max(initial=0)]
    fixed, nearly = (x[worst_first(values[x], discrete=bool(model.dt))] for x in (fixed, nearly))
    homes = [block for block in blocks for _ in block] + [rest[:0]] * len(rest)
    home = solved.names.take(homes[fixed[0]]) if len(fixed) else ()
    return Poles(number, values[fixed], values[nearly], model.names.locate_all(list(home)))


def _exact_counts(model: Model, K: Sparse) -> Iterator[tuple[int, int]]:
    """For each way to read the floats, count the fixed poles, and those among them at zero."""
    rng, (m, p) = np.random.default_rng(0), K.shape
    for entries in Entries.of(model, outputs=True).readings():
        prime, parts, _ = entries.reduced(rng)
        A, B, C, D = map(parts.get, "ABCD")
        x, y, u = (sp.eye_array(size, dtype=np.int64) for size in (entries.n, p, m))
        E = sp.csr_array(sp.block_diag([parts.get("E", x), 0 * y, 0 * u]))
        values = rng.integers(1, prime, (2, K.nnz))
        gains = (sp.csr_array((row, K.indices, K.indptr), K.shape) for row in values)
        loops = (sp.bmat([[A, None, B], [C, -y, D], [None, gain, -u]]) for gain in gains)
        yield shared_roots(E, map(sp.csr_array, loops), prime, rng)


def _closed(
    A: Complexes, B: Complexes, C: Complexes, D: Complexes, K: Mask, rng: np.random.Generator
) -> Complexes:
    """Close the loop with random gains that are about as strong as A, in balanced units."""
    from ctrlstruct.algorithms.linalg.balancing import state_scaling

    gain = np.zeros(K.shape)
    for _ in range(2):  # only the loop says how the units of separate parts compare
        units = state_scaling(np.abs(A) + np.abs(B) @ gain @ np.abs(C))
        speed = np.abs(A * units / units[:, None]).max(initial=0) or 1
        into, out = np.linalg.norm(B / units[:, None], axis=0), np.linalg.norm(C * units, axis=1)
        strength = np.outer(into, out) / speed + np.abs(D.T)
        gain = K / np.where(strength > 0, strength, 1)
    gain *= rng.normal(size=K.shape)
    return np.asarray(A + B @ gain @ np.linalg.solve(np.eye(len(C)) - D @ gain, C))

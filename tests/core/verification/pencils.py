"""Exact answers for pencils and targets, from the definitions. Nothing here uses ctrlstruct."""

from itertools import combinations

import flint
import numpy as np


def random_values(pattern, rng):
    return rng.integers(1, 2**40, pattern.shape) * (pattern != 0)


def random_pencil(rng, most_states=6):
    """E, A and B with few distinct values and many zeros, so that much cancels."""
    n = rng.integers(1, most_states + 1)
    E, A = (
        rng.integers(-1, 3, (n, n)) * (rng.random((n, n)) < rng.uniform(0, 3) / n) for _ in "EA"
    )
    order = np.eye(n, dtype=int)[rng.permutation(n)]
    share = rng.random(n) < rng.choice([0, 0.5, 1])
    E, A = E + order * share, A + order * ~share
    if rng.random() < 0.3:
        E[-1] = E[0]
    B = rng.integers(-1, 2, (n, rng.choice([0, 1, 1, 2])))
    return E, A, B * (rng.random(B.shape) < 2 / n)


def _minor(E, A):
    """Return det(sE - A) for square matrices of integers, by Bareiss's elimination."""
    pairs = zip(E.tolist(), A.tolist(), strict=True)
    rows = [[flint.fmpz_poly([-a, e]) for e, a in zip(*pair, strict=True)] for pair in pairs]
    last = flint.fmpz_poly([1])
    while rows:
        pivot = next((row for row in rows if row[0] != 0), None)
        if pivot is None:
            return flint.fmpz_poly([])
        rows = [
            [(pivot[0] * x - row[0] * y) // last for x, y in zip(row[1:], pivot[1:], strict=True)]
            for row in rows
            if row is not pivot
        ]
        last = pivot[0]
    return last


def finite_rank(E, A, B):
    """Return n less the finite s at which [sE - A, B] loses rank, or None if sE - A is singular.

    With their multiplicities, those s are the common roots of the largest minors.
    """
    n, common = len(A), _minor(E, A)
    if common == 0:
        return None
    E, A = np.hstack([E, 0 * B]), np.hstack([A, B])
    for columns in map(list, combinations(range(A.shape[1]), n)):
        if common.degree() > 0:
            common = common.gcd(_minor(E[:, columns], A[:, columns]))
    return n - common.degree()


def output_rank(A, B, C, D=None, E=None):
    """Return the rank of [D, CB, CAB, ...] for matrices of integers, after solving with E."""

    def exact(matrix):
        return flint.fmpq_mat(*matrix.shape, [int(entry) for entry in matrix.ravel().tolist()])

    if not B.shape[1]:
        return 0
    step, block, sense = map(exact, (A, B, C))
    if E is not None:
        step, block = exact(E).solve(step), exact(E).solve(block)
    rows = [] if D is None else exact(D).transpose().tolist()
    for _ in range(len(A)):
        rows += (sense * block).transpose().tolist()
        block = step * block
    return flint.fmpq_mat(rows).rank()

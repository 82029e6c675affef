"""The range of ``[B AB A²B ...]`` modulo a prime, by Gauss–Jordan elimination on Krylov vectors.

That takes O(n³) time and O(n²) memory. Each of the two inner loops has a NumPy form, so that a few
hundred states need no compiler.
"""

from copy import copy
from typing import Any, Self

import numpy as np

from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.compilation import compiled, kernel
from ctrlstruct.support.progress import Reporter, silently

MOST_STATES_IN_NUMPY = 250  # up to here NumPy is done before Numba has loaded


class Span:
    """A subspace, as a basis in reduced row echelon form.

    Coordinates are reordered so that the pivots come first. The basis is then ``[I R]``,
    and only R is kept up to date.
    """

    def __init__(self, n: int, prime: int) -> None:
        self.n, self.prime, self.dimension = n, prime, 0
        self._basis = np.empty((n, n), dtype=np.int32)
        self._order = np.arange(n)

    @property
    def is_everything(self) -> bool:
        """Whether the subspace is the whole state space."""
        return bool(self.dimension == self.n)

    def copy(self) -> Self:
        """Return a subspace that can grow apart from this one."""
        other = copy(self)
        other._basis, other._order = np.empty_like(self._basis), self._order.copy()
        used = np.s_[: self.dimension, self.dimension :]
        other._basis[used] = self._basis[used]
        return other

    def random_normal(self, rng: np.random.Generator) -> Ints:
        """Return a random vector whose product with the whole subspace is zero."""
        known = self.dimension
        free = rng.integers(0, self.prime, self.n - known)
        pivots = combine(free, np.ascontiguousarray(self._basis[:known, known:].T), 0, self.prime)
        normal = np.empty(self.n, dtype=np.int64)
        normal[self._order] = np.r_[-pivots % self.prime, free]
        return normal

    def normal(self, which: int) -> Ints:
        """Return one of a basis of normals, in which each has as few nonzeros as can be."""
        known, normal = self.dimension, np.zeros(self.n, dtype=np.int64)
        normal[self._order[:known]] = -self._basis[:known, known + which] % self.prime
        normal[self._order[known + which]] = 1
        return normal

    def add(self, vector: Ints) -> bool:
        """Take in a vector, and return whether it was new."""
        known, prime, basis = self.dimension, self.prime, self._basis
        vector = vector[self._order]
        rest = (vector[known:] - combine(vector[:known], basis, known, prime)) % prime
        pivot = int((rest != 0).argmax())
        if rest[pivot] == 0:
            return False
        if pivot:
            rest[[0, pivot]] = rest[[pivot, 0]]
            here, there = [known, known + pivot], [known + pivot, known]
            self._order[here], basis[:known, here] = self._order[there], basis[:known, there]
        rest = rest[1:] * pow(int(rest[0]), -1, prime) % prime
        basis[known, known + 1 :] = rest
        if self.n <= MOST_STATES_IN_NUMPY:
            above = basis[:known, known + 1 :]
            above[:] = (above - basis[:known, known, None] * rest) % prime
        else:
            compiled(_clear_column)(basis, known, prime)
        self.dimension += 1
        return True


class Subspace(Span):
    """A subspace that A maps into itself."""

    def __init__(self, A: Sparse, prime: int) -> None:
        super().__init__(A.shape[0], prime)
        self._columns = np.ascontiguousarray(A.astype(np.int32).toarray().T)

    def drive(self, vector: Ints, report: Reporter = silently) -> int:
        """Add all that an input along `vector` controls. Return the dimensions gained."""
        before = self.dimension
        while not self.is_everything and self.add(vector):
            vector = combine(vector, self._columns, 0, self.prime)
            report(self.dimension / self.n)
        return self.dimension - before

    def drive_all(self, B: Sparse, report: Reporter = silently) -> None:
        """Add all that the columns of B control."""
        B = B.tocsc()
        for column in range(B.shape[1]):
            report(self.dimension / self.n)
            self.drive(dense_column(B, column), report)


def count_unreachable(A: Sparse, B: Sparse, F: Sparse, prime: int, report: Reporter) -> int:
    """Return the rank that the columns of F add to the range of ``[B AB A²B ...]``.

    All three may have further rows on top, for outputs that must stay zero on the way. The range
    is then the strongly reachable subspace, whose annihilator is the dual's weakly unobservable one
    (Trentelman, Stoorvogel and Hautus, Control Theory for Linear Systems, chapters 7 and 8).
    """
    n, outputs = A.shape[1], A.shape[0] - A.shape[1]
    columns = np.ascontiguousarray(A.astype(np.int32).toarray().T)
    states, pivots = Span(n, prime), dict[int, Ints]()

    def add(vector: Ints) -> bool:
        """Take in a vector, whose outputs are cancelled in place if they can be."""
        for row, other in pivots.items():
            vector[:] = (vector - vector[row] * other) % prime
        if not vector[:outputs].any():
            return not states.is_everything and states.add(vector[outputs:])
        row = int(np.flatnonzero(vector)[0])
        pivots[row] = vector * pow(int(vector[row]), -1, prime) % prime
        return True

    for column in range(B.shape[1]):
        vector = dense_column(B, column)
        while add(vector) and not vector[:outputs].any():
            vector = combine(vector[outputs:], columns, 0, prime)
            report(states.dimension / n)
    return sum(add(dense_column(F, column)) for column in range(F.shape[1]))


def dense_column(matrix: Sparse, index: int) -> Ints:
    """Return one column of a CSC matrix, without the cost of SciPy's indexing."""
    column = np.zeros(matrix.shape[0], dtype=np.int64)
    stored = slice(*matrix.indptr[index : index + 2])
    column[matrix.indices[stored]] = matrix.data[stored]
    return column


def combine(weights: Ints, rows: Ints, start: int, prime: int) -> Ints:
    """Return ``weights @ rows[:len(weights), start:]`` modulo the prime."""
    if max(rows.shape) <= MOST_STATES_IN_NUMPY:
        # With the weights cut into pieces of 11 bits, doubles hold every sum exactly.
        pieces = np.array([weights >> 22, weights >> 11 & 2047, weights & 2047], dtype=float)
        high, middle, low = (pieces @ rows[: len(weights), start:]).astype(np.int64)
        return np.asarray(((high % prime << 22) + (middle << 11) + low) % prime)
    padded = np.zeros(len(weights) + -len(weights) % 8, dtype=np.uint32)
    padded[: len(weights)] = weights
    high, whole = np.zeros((2, rows.shape[1] - start), dtype=np.uint64)
    compiled(_accumulate)(padded, rows[: len(weights)].view(np.uint32), start, high, whole)
    return np.asarray(((high % prime << 32) + (whole - (high << 32))) % prime, dtype=np.int64)


@kernel
def _accumulate(weights: Ints, rows: Ints, start: int, high: Ints, whole: Ints) -> None:
    """Sum the products, which wrap round, and their high halves, which do not. Four fit a word."""
    for at in range(0, len(weights), 8):
        if weights[at : at + 8].any():
            (a, b, c, d), (wa, wb, wc, wd) = _four(rows, weights, at, start)
            (e, f, g, h), (we, wf, wg, wh) = _four(rows, weights, at + 4, start)
            for j in range(len(whole)):
                first = wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
                second = we * e[j] + wf * f[j] + wg * g[j] + wh * h[j]
                high[j] += (first >> np.uint64(32)) + (second >> np.uint64(32))
                whole[j] += first + second


@kernel
def _four(rows: Ints, weights: Ints, at: int, start: int) -> tuple[Any, Any]:
    """Return four rows and their weights. Past the last row the weights are zero."""
    last = len(rows) - 1
    a, b = rows[min(at, last), start:], rows[min(at + 1, last), start:]
    c, d = rows[min(at + 2, last), start:], rows[min(at + 3, last), start:]
    return (a, b, c, d), (weights[at], weights[at + 1], weights[at + 2], weights[at + 3])


@kernel
def _clear_column(basis: Ints, pivot: int, prime: int) -> None:
    for row in range(pivot):
        if basis[row, pivot]:
            factor = prime - basis[row, pivot]
            add_multiple(basis[row, pivot + 1 :], basis[pivot, pivot + 1 :], factor, prime)


@kernel
def add_multiple(target: Ints, source: Ints, factor: int, prime: int) -> None:
    """Add ``factor * source`` modulo the prime, by Shoup's method, which needs no division."""
    scaled = np.uint64(np.uint32((factor << 32) // prime))
    times, modulus = np.uint64(np.uint32(factor)), np.uint64(np.uint32(prime))
    minus = np.uint64(np.uint32(2**32 - prime))
    for j in range(len(source)):
        value = np.uint64(np.uint32(source[j]))
        product = np.uint32(value * times - (value * scaled >> np.uint64(32)) * modulus)  # < 2p
        # Taking the prime from a smaller number wraps round, so the lesser is the residue.
        total = np.uint32(
            np.uint32(target[j]) + min(product, np.uint32(np.uint64(product) + minus))
        )
        target[j] = min(total, np.uint32(np.uint64(total) + minus))

"""Factor E modulo a prime. Where it is singular, trade the pencil for one whose E is not.

If ``E v = 0``, the pencil ``sE - A`` maps v to the constant column ``-A v``, which does for the
rank of ``[sE - A, B]`` just what an input does. So make it one. Its place in the pencil may then
take ``s A v``, which changes that rank at no finite s, and raises the degree of the determinant.
After at most n trades E is nonsingular, whatever the index. No equation is touched, so an input
enters where it did. The order of elimination is SuperLU's minimum degree, or its COLAMD.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.algorithms.modular.arithmetic import Rows, multiply
from ctrlstruct.algorithms.modular.elimination import combine, dense_column
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.compilation import in_background, kernel, sized
from ctrlstruct.support.progress import Reporter

_FEW_STATES = 40  # no order saves as much as it costs to find
_DENSE_SHARE = 0.2  # a matrix this full fills in whatever the order


class Ordering(NamedTuple):
    """The columns in turn, and for each the row that should be its pivot."""

    columns: Ints
    rows: Ints
    fill: int  # the nonzeros of the factors, if those pivots serve


def ordering(E: Sparse, A: Sparse, most_fill: int) -> Ordering:
    """Order a pencil, given its patterns. The count of the fill may stop once past `most_fill`."""
    n = E.shape[0]
    # The column of A stands in for an empty one of E, as it will in the elimination.
    is_empty = np.bincount(E.indices, minlength=n) == 0
    pattern = sp.csr_array(E + A.multiply(is_empty[None])) if is_empty.any() else E.copy()
    pattern.eliminate_zeros()
    row_of: Ints = np.arange(n)
    if not pattern.diagonal().all():
        matching = maximum(Graph.of(pattern))
        row_of = matching.row_of
        row_of[row_of == FREE] = matching.free_rows()
    best = Ordering(np.arange(n), row_of, n * n)
    if n <= _FEW_STATES or pattern.nnz > _DENSE_SHARE * n * n:
        return best
    pattern = pattern[row_of]
    pattern = sp.csr_array(pattern + pattern.T)
    # The second method leaves half the fill on meshes, but is very slow where there is much.
    for method in "COLAMD", "MMD_AT_PLUS_A":
        columns = in_background(_minimum_degree, pattern, method)()
        graph = Graph.of(pattern[columns][:, columns])
        parent, last_row = np.full((2, n), FREE, dtype=np.int32)
        fill = sized(_count_fill, 10 * graph.size)(*graph[:2], parent, last_row, 3 * most_fill)
        if fill < best.fill:
            best = Ordering(columns, row_of[columns], fill)
        if fill > 3 * most_fill:
            break
    return best


def _minimum_degree(pattern: Sparse, method: str) -> Ints:
    """Return SuperLU's order. SciPy gives it only with factors, so ask for the crudest."""
    from scipy.sparse.linalg import spilu

    n = pattern.shape[0]
    dominant = sp.csc_array(pattern.astype(float) + 10.0 * n * sp.identity(n))
    parts = dominant.data, dominant.indices.astype(np.intc), dominant.indptr.astype(np.intc)
    factors = spilu(
        sp.csc_array(parts, shape=(n, n)),
        drop_tol=1,
        fill_factor=1,
        permc_spec=method,
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factors.perm_c)


@kernel
def _count_fill(indptr: Ints, indices: Ints, parent: Ints, last_row: Ints, most: int) -> int:
    """Count the factors of a symmetric pattern, by walking each row up the elimination tree."""
    fill = 0
    for row in range(len(parent)):
        for edge in range(indptr[row], indptr[row + 1]):
            column = indices[edge]
            while column < row and last_row[column] != row:
                if parent[column] == FREE:
                    parent[column] = row
                last_row[column] = row
                column, fill = parent[column], fill + 2
        fill += 1
        if fill > most:
            break
    return fill


class ZeroDeterminantError(Exception):
    """The determinant of ``sE - A`` is zero for every s."""


class TooMuchFillError(Exception):
    """The factors have outgrown what was allowed."""


class LUFactors(NamedTuple):
    """``E⁻¹ = (I - upper)⁻¹ diag(scale) (I - lower)⁻¹``: strict triangles, taken in `order`."""

    prime: int
    order: Ints
    lower: Sparse
    scale: Ints
    upper: Sparse

    def transposed(self) -> "LUFactors":
        """Return the factors of Eᵀ."""
        return self._replace(lower=sp.csr_array(self.upper.T), upper=sp.csr_array(self.lower.T))

    def solver(self) -> Rows:
        """Return the rows that, applied to a vector in place, solve with E."""
        n = len(self.order)
        down = self.order[np.diff(self.lower.indptr)[self.order] > 0]
        up = self.order[((np.diff(self.upper.indptr) > 0) | (self.scale != 1))[self.order]][::-1]
        forward, backward = (
            sp.csr_array(part + sp.csr_array((diagonal, np.arange(n), np.arange(n + 1)), (n, n)))
            for part, diagonal in [(self.lower, np.ones(n, np.int64)), (self.upper, self.scale)]
        )
        rows = sp.vstack([forward[down], backward[up]], format="csr")
        return Rows.in_turn(np.r_[down, up], rows, self.prime)

    def divide(self, matrix: Sparse, report: Reporter) -> Sparse:
        """Return ``matrix E⁻¹``, by way of a dense array."""
        order, indptr, indices, data = self.transposed().solver()
        weights = data.astype(np.int64) * pow(2, -32, self.prime) % self.prime
        columns = matrix.T.astype(np.int32).toarray(order="C")
        for at, start, stop in zip(order, indptr, indptr[1:], strict=False):
            columns[at] = combine(weights[start:stop], columns[indices[start:stop]], 0, self.prime)
            report(0)
        return sp.csr_array(columns.T).astype(np.int64)


class Regular(NamedTuple):
    """A pencil with a nonsingular E, whose variable k is the given one ``variables[k]``."""

    E: LUFactors
    A: Sparse
    variables: Ints
    traded: Mask  # the variables whose column of A is now zero, and whose column of E is an input
    last_inputs: Sparse  # those columns of E
    inputs: Sparse  # the columns of the earlier trades, which are inputs too
    cancellations: int  # the trades that the pattern of E does not explain, but the prime might


def factor(
    E: Sparse, A: Sparse, prime: int, plan: Ordering, most: int, report: Reporter
) -> Regular:
    """Factor a regular pencil's E, storing at most `most` entries."""
    n, E, columns_of_A, rows_of_A = E.shape[0], E.tocsc(), A.tocsc(), Rows.of(A, prime)
    lu, inputs, traded, cancellations = Elimination(n, prime), _Columns(), np.zeros(n, bool), 0
    lasts = []
    for at, (variable, pivot) in enumerate(zip(plan.columns, plan.rows, strict=True)):
        column = dense_column(E, variable)
        if E.indptr[variable] == E.indptr[variable + 1]:
            column, traded[variable] = dense_column(columns_of_A, variable), True
            inputs.append(column)
        while (weights := lu.add(column, pivot)) is not None:
            null = np.zeros(n, dtype=np.uint32)
            null[plan.columns[:at]], null[variable] = weights, prime - 1
            null[traded], traded[variable] = 0, True
            column = np.empty_like(null)
            sized(multiply, 4 * rows_of_A.work)(rows_of_A, null, column, prime)
            if not column.any() or inputs.count >= n:
                raise ZeroDeterminantError
            inputs.append(column)
            cancellations += 1
            if inputs.size > most:
                raise TooMuchFillError
            report(0)
        lasts += [inputs.count - 1] if traded[variable] else []
        if lu.size > most:
            raise TooMuchFillError
        report(0)
    variables = plan.columns[np.argsort(lu.pivots)]
    A = sp.csr_array((A.data * ~traded[A.indices], A.indices, A.indptr), (n, n))[:, variables]
    A.eliminate_zeros()
    is_last, columns = np.isin(np.arange(inputs.count), lasts), inputs.matrix(n)
    last, earlier = (sp.csr_array(columns[:, np.flatnonzero(m)]) for m in (is_last, ~is_last))
    return Regular(lu.factors(), A, variables, traded[variables], last, earlier, cancellations)


def dependent_rows(matrix: Sparse, prime: int, plan: Ordering, report: Reporter) -> Ints:
    """Return rows of a singular matrix that have a vanishing combination, none of them needless."""
    lu, rows = Elimination(matrix.shape[0], prime), matrix.T.tocsc()
    for at, (row, pivot) in enumerate(zip(plan.rows, plan.columns, strict=True)):
        if (weights := lu.add(dense_column(rows, row), pivot)) is not None:
            return np.sort(np.r_[plan.rows[:at][weights != 0], row])
        report(0)
    raise AssertionError("The matrix is not singular.")


class _Columns:
    """A CSC matrix that grows by a column at a time."""

    def __init__(self) -> None:
        self.count = self.size = 0
        self.indptr, self.indices, self.data = np.zeros((3, 16), dtype=np.uint32)

    def append(self, column: Ints) -> None:
        rows = np.flatnonzero(column != 0)
        self.put(rows, column[rows])

    def put(self, rows: Ints, values: Ints) -> None:
        start, self.size, self.count = self.size, self.size + len(rows), self.count + 1
        if self.size > len(self.data):
            self.indices = np.resize(self.indices, 2 * self.size)
            self.data = np.resize(self.data, 2 * self.size)
        if self.count == len(self.indptr):
            self.indptr = np.resize(self.indptr, 2 * self.count)
        self.indices[start : self.size], self.data[start : self.size] = rows, values
        self.indptr[self.count] = self.size

    def matrix(self, n: int) -> Sparse:
        data, indices = self.data[: self.size].astype(np.int64), self.indices[: self.size]
        pointers = indices.astype(np.int32), self.indptr[: self.count + 1].astype(np.int32)
        return sp.csc_array((data, *pointers), shape=(n, self.count))


class Elimination:
    """Left-looking LU factors, kept as in `LUFactors`. A column is known by its pivot's row."""

    def __init__(self, n: int, prime: int) -> None:
        self._n, self._prime = n, prime
        self._lower, self._upper = _Columns(), _Columns()
        self._scale = np.zeros(n, dtype=np.int64)  # zero at the rows that are no pivot yet
        self.pivots = np.empty(n, dtype=np.uint32)

    @property
    def size(self) -> int:
        """The entries that are stored."""
        return self._lower.size + self._upper.size

    def add(self, column: Ints, preferred: int) -> Ints | None:
        """Take in a column. If it depends on the earlier ones, return their weights in it."""
        prime, known, work = self._prime, self._lower.count, column.astype(np.int64)
        self._sweep(self._lower, work, 0, known, 1)
        rows = np.flatnonzero(work != 0)
        values, is_old = work[rows] % prime, self._scale[rows] != 0
        above, scaled = rows[is_old], values[is_old] * self._scale[rows[is_old]] % prime
        is_new = ~is_old & (values != 0)
        if not is_new.any():
            work[above] = scaled
            self._sweep(self._upper, work, known - 1, -1, -1)
            return np.asarray(work[self.pivots[:known]] % prime)
        is_good = self._scale[preferred] == 0 and work[preferred] % prime != 0
        pivot = preferred if is_good else rows[is_new][0]
        inverse, below = pow(int(work[pivot]), -1, prime), is_new & (rows != pivot)
        self.pivots[known], self._scale[pivot] = pivot, inverse
        self._lower.put(rows[below], -values[below] * inverse % prime)
        self._upper.put(above, -scaled % prime)
        return None

    def factors(self) -> LUFactors:
        """Return the factors, once there are n columns."""
        order, n = self.pivots.astype(np.intp), self._n
        lower, upper = (part.matrix(n)[:, np.argsort(order)] for part in (self._lower, self._upper))
        return LUFactors(self._prime, order, sp.csr_array(lower), self._scale, sp.csr_array(upper))

    def _sweep(self, part: _Columns, work: Ints, start: int, stop: int, step: int) -> None:
        run = sized(_substitute, 4 * (self._n + part.size))
        run(self.pivots, part.indptr, part.indices, part.data, work, start, stop, step, self._prime)


@kernel
def _substitute(
    pivots: Ints,
    indptr: Ints,
    indices: Ints,
    data: Ints,
    work: Ints,
    start: int,
    stop: int,
    step: int,
    prime: int,
) -> None:
    """Add each column in turn, times the entry at its pivot. Entries stay below prime²."""
    square = prime * prime
    for column in range(start, stop, step):
        if work[pivots[column]]:
            factor = work[pivots[column]] % prime
            for at in range(indptr[column], indptr[column + 1]):
                total = work[indices[at]] + factor * np.int64(data[at]) - square
                work[indices[at]] = total + (square & total >> 63)

"""Solve ``E dx/dt = A x + B u`` for the derivatives, in floating point."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, onenormest, splu

from ctrlstruct.algorithms.graphs.bipartite import Graph
from ctrlstruct.algorithms.graphs.components import depths, reach, strong_components
from ctrlstruct.algorithms.graphs.matching.cardinality import maximum
from ctrlstruct.model import matrices, statespace
from ctrlstruct.model.names import Names
from ctrlstruct.support.arrays import EPS, Floats, Ints, Matrix, Sparse
from ctrlstruct.support.errors import ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_SCHUR_NONZEROS

Array: TypeAlias = NDArray[Any]

_SINGULARITY_ULPS = 50  # a scaled matrix is singular if so many rounding errors could make it so
_SCALING_ROUNDS = 12  # each halves the exponents, and those of a double have 11 bits
_NEGLIGIBLE = 1e-6  # an equation with a smaller weight in a null vector is not named as dependent
_DENSE_STATES = 200  # up to here, it is as quick as sparse elimination
_BLOCK_SIZE = 32  # right-hand sides, so that they stay in the cache


def dynamic_states(A: Matrix, E: Matrix | None) -> int:
    """Count the states whose derivative is in some equation. No more remain after `solve`."""
    return int(A.shape[0]) if E is None else len(np.unique(matrices.nonzeros(E).indices))


def solve(
    system: Mapping[str, Matrix], names: Names, who_needs: str
) -> tuple[Ints, tuple[Array, Array, Array, Array]]:
    """Return the states that are not algebraic, and A, B, C and D in terms of those.

    Where an input moves a kept state at once, as it can if E is singular without a zero
    column, the state is that variable less this instant response.
    """
    if (condensed := _condensed(system, names, who_needs)) is not None:
        return condensed
    rtol = _tolerance(system["E"])
    dynamic: Ints = np.arange(len(names))
    if len(names) > _DENSE_STATES and (smaller := without_algebraic(system)) is not None:
        dynamic, system = smaller
        names = names.subset(dynamic)
    statespace.check_size(len(dynamic))
    E, A, B, C, D = (matrices.to_numbers(system[role], role, who_needs) for role in "EABCD")
    kept, solved = _solve_dense(E, A, B, C, D, names, rtol)
    return dynamic[kept], solved


def derivatives(
    system: Mapping[str, Sparse], names: Names, who_needs: str
) -> tuple[Sparse, Sparse]:
    """Return C and D of the derivatives of the outputs ``C x``, in terms of all the states."""
    E, A, B, C = (system[role] for role in "EABC")
    pattern = matrices.nonzeros(E)
    rows, columns = np.flatnonzero(np.diff(pattern.indptr)), np.unique(pattern.indices)
    is_dynamic = len(rows) == len(columns) and np.isin(matrices.nonzeros(C).indices, columns).all()
    if is_dynamic and (factored := _sparse_factors(E[rows][:, columns], _tolerance(E))):
        factors, before, after = factored
        mixing = _inverse_product(C[:, columns] @ after, factors, before)
        return mixing @ A[rows], mixing @ B[rows]

    def solved_for(rows: Sparse) -> tuple[Ints, tuple[Array, Array, Array, Array]]:
        D = sp.csr_array((rows.shape[0], B.shape[1]))
        return solve({**system, "C": rows, "D": D}, names, who_needs)

    kept, (A, B, C, jumps) = solved_for(C)
    if jumps.any():
        raise ModelError(
            "An input moves what a sensor of a derivative measures at once, through an algebraic "
            "equation. That sensor would need the derivative of the input."
        )
    states = sp.eye_array(len(names), format="csr")[kept]
    instant = solved_for(states)[1][3]
    return sp.csr_array(C @ A) @ states, sp.csr_array(C @ B - C @ A @ instant)


def _condensed(
    system: Mapping[str, Matrix], names: Names, who_needs: str
) -> tuple[Ints, tuple[Array, Array, Array, Array]] | None:
    """Solve a model with equations ``q' = v`` whose v is in no other. Return None without any.

    These are the coordinates of a structure that have neither mass nor damping. Without those
    equations q is algebraic, which is static condensation (Guyan, AIAA J. 3, 1965).
    """
    E, A, B = (sp.csr_array(matrices.nonzeros(system[role]), dtype=int) for role in "EAB")
    rows = np.flatnonzero((E.sum(axis=1) == 1) & (A.sum(axis=1) == 1) & (B.sum(axis=1) == 0))
    q, v = E[rows].indices, A[rows].indices
    is_free = (E.sum(axis=0)[v] == 0) & (A.sum(axis=0)[v] == 1) & (E.sum(axis=0)[q] == 1)
    if not is_free.any() or 2 * is_free.sum() == len(names):
        return None
    rows, q, v = rows[is_free], q[is_free], v[is_free]
    statespace.check_size(len(names) - 2 * len(v))
    E, A, B, C, D = (matrices.to_numbers(system[role], role, who_needs) for role in "EABCD")
    equations, rest = (np.setdiff1d(np.arange(len(A)), x) for x in (rows, v))
    # An output's part in v is the derivative of a further output.
    integrals = np.zeros(C.shape, np.result_type(float, E, A, C))
    integrals[:, q] = C[:, v] * E[rows, q] / A[rows, v]
    smaller = {"E": E[equations][:, rest], "A": A[equations][:, rest], "B": B[equations]}
    smaller |= {"C": np.r_[C, integrals][:, rest], "D": np.r_[D, 0 * D]}
    try:
        kept, (A, B, C, D) = solve(smaller, names.subset(rest), who_needs)
    except ModelError:  # the whole model names the equations at fault
        return None
    (C, integrals), (D, jumps) = np.vsplit(C, 2), np.vsplit(D, 2)
    if jumps.any():
        raise ModelError(
            f"The velocities {names.listing(v)} have neither mass nor damping, so an input moves "
            "their coordinates at once. An output that reads them would need the derivative of "
            "that input. Leave out such outputs, or such inputs."
        )
    return rest[kept], (A, B, C + integrals @ A, D + integrals @ B)


def without_algebraic(system: Mapping[str, Matrix]) -> tuple[Ints, dict[str, Sparse]] | None:
    """Return the states that have a derivative, and sparse E, A, B, C and D in terms of those.

    The zero rows of E say ``0 = A21 x1 + A22 x2 + B2 u``, where x2 are its zero columns. That
    leaves the Schur complement ``[A11 B1; C1 D] - [A12; C2] A22⁻¹ [A21 B2]``. Return None if
    there is no x2, if A22 is singular, or if the entries are not numbers.
    """
    if any(
        matrices.storage_of(matrix) == "symbolic" or (matrices.is_free(matrix) and matrix.sum())
        for matrix in system.values()
    ):
        return None
    pattern = matrices.nonzeros(system["E"])
    rows, columns = np.flatnonzero(np.diff(pattern.indptr)), np.unique(pattern.indices)
    if not 0 < len(rows) == len(columns) < pattern.shape[0]:
        return None
    dtype = np.result_type(float, *(matrix.dtype for matrix in system.values()))
    E, A, B, C, D = (sp.csr_array(system[role], dtype=dtype) for role in "EABCD")
    constraints, unknowns = (np.setdiff1d(np.arange(A.shape[0]), x) for x in (rows, columns))
    rtol = _tolerance(system["E"])
    factored = _sparse_factors(A[constraints][:, unknowns], rtol)
    if factored is None:
        return None
    factors, before, after = factored

    def complement(upper: Sparse, right: Sparse, corner: Sparse) -> Sparse:
        taken = _inverse_product(upper[:, unknowns] @ after, factors, before @ right[constraints])
        result = corner - taken
        return sp.csr_array(result.multiply(abs(result) > rtol * abs(corner)))

    A1, A_1 = A[rows], A[:, columns]
    return columns, {
        "E": E[rows][:, columns],
        "A": complement(A1, A_1, A1[:, columns]),
        "B": complement(A1, B, B[rows]),
        "C": complement(C, A_1, C[:, columns]),
        "D": complement(C, B, D),
    }


def _tolerance(E: Matrix) -> float:
    return _SINGULARITY_ULPS * (matrices.precision(E) or EPS)


def _sparse_factors(matrix: Sparse, rtol: float) -> tuple[Any, Sparse, Sparse] | None:
    """Return the LU factors of ``before @ matrix @ after``, and those two. None if singular.

    They scale it and make it block upper triangular, so that exact zeros stay exact.
    """
    matching = maximum(Graph.of(matrices.nonzeros(matrix)))
    if len(matching.free_rows()):
        return None
    _, down, across = _equilibrated(matrix)
    before, after = sp.diags_array(down).tocsr()[matching.row_of], sp.diags_array(across).tocsr()
    scaled = sp.csr_array(before @ matrix @ after)
    try:
        place = splu(scaled.tocsc()).perm_c  # an order with little fill, to keep within blocks
        blocks = _blocks_in_order(scaled)[::-1]
        order = np.concatenate([block[np.argsort(place[block])] for block in blocks])
        factors = splu(scaled[order][:, order].tocsc(), permc_spec="NATURAL")
    except RuntimeError:
        return None
    inverse = LinearOperator(
        matrix.shape, factors.solve, lambda x: factors.solve(x, "H"), dtype=matrix.dtype
    )
    if not rtol * onenormest(inverse, t=1) * abs(scaled).sum(axis=0).max() < 1:
        return None
    return factors, before[order], after[:, order]


def _inverse_product(left: Sparse, factors: Any, right: Sparse, trans: str = "N") -> Sparse:
    """Return ``left (LU)⁻¹ right``, from the nonzero rows or columns, whichever are fewer."""
    left, right = sp.csr_array(left), sp.csc_array(right)
    used = np.flatnonzero(np.diff(right.indptr))
    if np.count_nonzero(np.diff(left.indptr)) < len(used):
        return _inverse_product(right.T, factors, left.T, "T").T
    parts, fill = [sp.csc_array((left.shape[0], 0))], 0
    for start in range(0, len(used), _BLOCK_SIZE):
        sides = right[:, used[start : start + _BLOCK_SIZE]].toarray()
        parts.append(sp.csc_array(left @ factors.solve(sides, trans)))
        if (fill := fill + parts[-1].nnz) > MAX_SCHUR_NONZEROS:
            raise ModelError(
                f"Eliminating the algebraic variables gives more than {MAX_SCHUR_NONZEROS:,} "
                "nonzeros, which is the limit."
            )
    return sp.hstack(parts, format="csc") @ sp.eye_array(right.shape[1], format="csr")[used]


def _solve_dense(
    E: Array, A: Array, B: Array, C: Array, D: Array, names: Names, rtol: float
) -> tuple[Ints, tuple[Array, Array, Array, Array]]:
    solved = _solution(E, np.hstack([A, B]), rtol)
    if solved is not None:
        return np.arange(len(A)), (solved[:, : len(A)], solved[:, len(A) :], C, D)

    # With E[:, rest] = E[:, kept] N, only z = x[kept] + N x[rest] has a derivative.
    kept, rest, N = _independent_columns(E, rtol)
    rank = len(kept)
    unknowns = np.hstack([E[:, kept], _without_noise(A[:, kept], N, A[:, rest], rtol)])
    solved = _solution(unknowns, np.hstack([A[:, kept], B]), rtol)
    if solved is None:
        raise _unsolvable(E, A, unknowns, names, rtol)
    rates, x = solved[:rank], np.empty_like(solved)  # both in terms of [z u]
    x[rest], x[kept] = solved[rank:], np.eye(rank, solved.shape[1]) - N @ solved[rank:]
    outputs = _without_noise(C, x, -np.pad(D, ((0, 0), (rank, 0))), rtol)
    if N.any():  # then z is a mixture, and no name fits it
        kept = _independent_columns(x[:, :rank].T, rtol)[0]
        inverse = np.linalg.inv(x[kept, :rank])
        rates = x[kept, :rank] @ rates
        rates[:, :rank], outputs[:, :rank] = rates[:, :rank] @ inverse, outputs[:, :rank] @ inverse
    return kept, (rates[:, :rank], rates[:, rank:], outputs[:, :rank], outputs[:, rank:])


def _without_noise(left: Array, right: Array, taken: Array, rtol: float) -> Array:
    """Return ``left @ right - taken``, with zeros where its terms cancel within round-off."""
    result = left @ right - taken
    return np.where(abs(result) > rtol * (abs(left) @ abs(right) + abs(taken)), result, 0)


def _equilibrated(matrix: Matrix) -> tuple[Matrix, Floats, Floats]:
    """Scale rows and columns by powers of two, so that units do not decide a rank."""
    down, across = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(_SCALING_ROUNDS):
        sizes = abs(matrix)
        largest = (
            sizes.max(axis).toarray().ravel() if sp.issparse(sizes) else sizes.max(axis, initial=0)
            for axis in (1, 0)
        )
        rows, columns = (2.0 ** -(np.frexp(size)[1] // 2) for size in largest)
        if (rows == 1).all() and (columns == 1).all():
            break
        matrix = matrix * rows[:, None] * columns
        down, across = down * rows, across * columns
    return matrix, down, across


def _solution(matrix: Array, sides: Array, rtol: float) -> Array | None:
    """Solve block by block, so that exact zeros stay exact. Return None if it is singular."""
    pattern = sp.csr_array(matrix != 0)
    matching = maximum(Graph.of(pattern))
    if len(matching.free_rows()):
        return None
    matrix, pattern = matrix[matching.row_of], pattern[matching.row_of]
    result = sides[matching.row_of].astype(np.result_type(matrix, sides))
    if pattern.nnz == len(matrix):  # as with lumped masses
        return np.asarray(result / matrix.diagonal()[:, None])
    for block in _blocks_in_order(pattern):
        known = np.setdiff1d(pattern[block].indices, block)
        right = result[block] - matrix[np.ix_(block, known)] @ result[known]
        own, down, across = _equilibrated(matrix[np.ix_(block, block)])
        getrf, gecon = scipy.linalg.get_lapack_funcs(("getrf", "gecon"), [own])
        factors, pivots, is_singular = getrf(own)
        if is_singular or gecon(factors, np.linalg.norm(own, 1))[0] < rtol:
            return None
        result[block] = across[:, None] * scipy.linalg.lu_solve(
            (factors, pivots), down[:, None] * right
        )
    return result


def _blocks_in_order(pattern: Any) -> list[Ints]:
    """Return the strong components, each after those whose unknowns it uses."""
    graph = Graph.of(sp.csr_array(pattern != 0))
    labels = strong_components(graph)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [members[label] for label in np.argsort(depths(graph, labels), kind="stable")]


def _independent_columns(matrix: Array, rtol: float) -> tuple[Ints, Ints, Array]:
    """Return independent columns, the rest, and N with ``matrix[:, rest] = matrix[:, kept] N``."""
    used = np.flatnonzero(matrix.any(axis=0))
    scaled, _, across = _equilibrated(matrix[matrix.any(axis=1)][:, used])
    shares = np.zeros((matrix.shape[1], matrix.shape[1]), dtype=matrix.dtype)
    kept = used
    if len(used):
        R, order = scipy.linalg.qr(scaled, mode="r", pivoting=True)
        rank = int(np.count_nonzero(abs(np.diag(R)) > rtol * np.sqrt(len(R)) * abs(R[0, 0])))
        first, others = order[:rank], order[rank:]
        if len(others):
            N = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
            N = np.where(abs(N) > rtol, N, 0) * across[first, None] / across[others]
            kept, shares[np.ix_(used[first], used[others])] = np.sort(used[first]), N
    rest = np.setdiff1d(np.arange(matrix.shape[1]), kept)
    return kept, rest, shares[np.ix_(kept, rest)]


def _dependent_rows(matrix: Array, rtol: float) -> Ints:
    """Return the rows of a singular matrix that are not independent of the others."""
    graph = Graph.of(sp.csr_array(matrix != 0))
    matching = maximum(graph)
    if len(matching.free_rows()):
        return np.flatnonzero(reach(graph, matching, matching.free_rows())[0])
    left, values, _ = np.linalg.svd(_equilibrated(matrix)[0])
    null = left[:, values <= max(rtol * values[0], values[-1])]
    return np.flatnonzero(np.linalg.norm(null, axis=1) > _NEGLIGIBLE)


def _unsolvable(E: Array, A: Array, unknowns: Array, names: Names, rtol: float) -> ModelError:
    speed = float(abs(A).sum() / (abs(E).sum() or 1)) or 1.0
    # A regular pencil is singular at few points, but may be ill-conditioned at many.
    pencils = [speed * (0.6 + 0.77j) * 10.0**power * E - A for power in (-3, -6, 3, 0)]
    if all(_solution(pencil, A[:, :0], rtol) is None for pencil in pencils):
        return singular_pencil(names.listing(_dependent_rows(pencils[-1], rtol)))
    return ModelError(
        "This descriptor model has an index above 1, so it has no ordinary state-space form: the "
        f"equations of {names.listing(_dependent_rows(unknowns, rtol))} tie together states that "
        "have derivatives, and leave an algebraic variable open until they are differentiated. "
        "Eliminate those constraints first."
    )

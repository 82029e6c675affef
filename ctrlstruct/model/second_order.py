"""A first-order model from mass, damping and stiffness matrices, with the mass left in place."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices, triangles
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, spell
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count


def from_second_order(
    M: Any,
    K: Any,
    *,
    damping: Any = None,
    forces: Any = None,
    coordinates: Iterable[Hashable] | None = None,
    symmetric: bool | None = None,
) -> Model:
    """Make a model of ``M q'' + damping q' + K q = forces u``, to which only forces can be added.

    Parameters
    ----------
    M, K : matrix
        The mass and the stiffness: dense, sparse or symbolic. M may be singular.
    damping : matrix, optional
        By default there is none.
    forces : matrix, optional
        A column for each input, and a row for each coordinate. A vector is one column.
    coordinates : iterable, optional
        A distinct name for each coordinate. The velocity of ``"q"`` is ``"q_dot"``, and that
        of a SymPy ``q(t)`` is its derivative. By default the states have only positions.
    symmetric : bool, optional
        True completes each triangular matrix to a symmetric one, and False takes all as given.
        By default, M and K that look like the halves which PyMAPDL returns are completed, and
        the damping with them. A warning says what was done with any triangular matrix.

    Returns
    -------
    Model
        Its states are the coordinates, and then their velocities. A force on a coordinate
        enters the equation of its velocity, so results name the velocity.

    Raises
    ------
    ModelError
        If the shapes do not fit, or an entry is not finite.

    See Also
    --------
    as_model : A first-order model, with or without E.
    from_equations : A model from nonlinear equations, with or without a mass matrix.

    Notes
    -----
    ``E = [[I, 0], [0, M]]``, ``A = [[0, I], [-K, -damping]]`` and ``B = [[0], [forces]]``.
    The first block of equations is kinematic, and is never actuated.

    Examples
    --------
    >>> pair = cs.from_second_order(np.diag([1, 2]), [[2, -1], [-1, 1]], coordinates=["a", "b"])
    >>> pair.states
    ('a', 'b', 'a_dot', 'b_dot')
    >>> cs.minimum_inputs(pair, forbidden="a_dot").states
    ('b_dot',)
    """
    found = parts(M, K, damping, forces, symmetric)
    if coordinates is not None:
        given, n = Names.given(coordinates).take(), len(found["unactuated"])
        if len(given) != n:
            raise ModelError(
                f"M has {count(n, 'row')}, but there are {count(len(given), 'coordinate')}."
            )
        found["names"] = Names.given([*given, *map(_velocity, given)])
    return build_model(**found)


def parts(
    M: Any, K: Any, damping: Any, forces: Any, symmetric: bool | None = False
) -> dict[str, Any]:
    """Return the arguments of `build_model`. They share no memory with the given matrices."""
    given = {"M": M, "K": K} | ({} if damping is None else {"damping": damping})
    square = {name: matrices.read_matrix(matrix, name) for name, matrix in given.items()}
    n = square["M"].shape[0]
    for name, matrix in square.items():
        if matrix.shape != (n, n):
            raise ModelError(f"{name} must have shape {(n, n)}, but it has shape {matrix.shape}.")
    M, K, damping = map(triangles.completed(square, symmetric).get, ("M", "K", "damping"))
    stored = set(map(matrices.storage_of, square.values()))
    sparse, identity = "sparse" in stored, sp.eye_array(n, dtype=np.int8, format="csr")
    found = {
        "E": _blocks([[identity, None], [None, M]], sparse),
        "A": _blocks([[None, identity], [_negated(K), _negated(damping)]], sparse),
        "unactuated": range(n),
    }
    if forces is not None and (forces := matrices.read_matrix(forces, "forces")).shape[1]:
        if forces.shape[0] != n:
            raise ModelError(
                f"forces must have {count(n, 'row')}, one for each coordinate, "
                f"but it has {forces.shape[0]:,}."
            )
        found["B"] = _blocks([[sp.csr_array(forces.shape, dtype=np.int8)], [forces]], sparse)
    return found


def _negated(matrix: Matrix | None) -> Matrix | None:
    if matrix is None or matrices.is_free(matrix):
        return matrix
    is_unsigned = matrices.storage_of(matrix) != "symbolic" and matrix.dtype.kind == "u"
    return -(matrix.astype(float) if is_unsigned else matrix)


def _blocks(rows: list[list[Matrix | None]], sparse: bool) -> Matrix:
    """Join blocks of one shape. Those of type int8 are our own, and take the others' type."""
    blocks = [block for row in rows for block in row if block is not None]
    given = [block for block in blocks if getattr(block, "dtype", None) != np.int8]
    height, width = blocks[0].shape
    is_mixed = len(set(map(matrices.is_free, given))) > 1
    if is_mixed or "symbolic" in map(matrices.storage_of, given):
        from ctrlstruct.model.symbolic.sympy_matrices import matrix_of

        entries = {
            (down * height + row, across * width + column): entry
            for down, line in enumerate(rows)
            for across, block in enumerate(line)
            if block is not None
            for (row, column), entry in matrices.convert(block, "symbolic").todok().items()
        }
        return matrix_of((len(rows) * height, len(rows[0]) * width), entries)
    dtype = np.result_type(*(block.dtype for block in given))
    cast = [[x if x is None else sp.csr_array(x, dtype=dtype) for x in row] for row in rows]
    joined = sp.csr_array(sp.block_array(cast, format="csr"))
    return joined if sparse else joined.toarray()


def _velocity(coordinate: Any) -> Hashable:
    if getattr(coordinate, "is_Function", False) and len(coordinate.free_symbols) == 1:
        velocity: Hashable = coordinate.diff()
        return velocity
    return f"{spell(coordinate)}_dot"

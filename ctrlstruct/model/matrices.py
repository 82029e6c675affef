"""One matrix at a time: checking it, finding its nonzeros, and joining it to others.

A checked matrix is stored in one of three ways. Dense and sparse ones hold finite numbers
in native byte order, or booleans, where True is a free parameter.
"""

import copy
from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral, Number
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.support.arrays import Floats, Ints, Matrix, Sparse, is_instance
from ctrlstruct.support.compilation import TINY_WORK, compiled, is_loaded, kernel
from ctrlstruct.support.errors import ModelError, not_finite
from ctrlstruct.support.limits import MAX_INDICES, MAX_STATES

Storage: TypeAlias = Literal["dense", "sparse", "symbolic"]

_SQUARE = "A", "E", "M", "K", "damping", "mass"  # a vector is refused for these,
_TALL = "B", "forces", "disturbances"  # and is one column for these
_CHUNK_SIZE = 2**15  # entries that stay in the cache between two passes
_STARS = "*", "∗", "⋆", "×"  # how papers print a free parameter


def is_matrix(value: Any) -> bool:
    """Whether `value` is of a type that `read_matrix` takes."""
    return isinstance(value, np.ndarray | list | tuple) or sp.issparse(value) or _is_sympy(value)


def storage_of(matrix: Matrix) -> Storage:
    """Return how a checked matrix is stored."""
    if isinstance(matrix, np.ndarray):
        return "dense"
    return "sparse" if sp.issparse(matrix) else "symbolic"


def is_free(matrix: Matrix) -> bool:
    """Whether a checked matrix has no values, so that each nonzero is a free parameter."""
    return storage_of(matrix) != "symbolic" and bool(matrix.dtype == bool)


def precision(matrix: Matrix) -> float | None:
    """Return the relative accuracy of entries that are coarser than doubles."""
    is_single = storage_of(matrix) != "symbolic" and matrix.dtype.char in "fF"
    return float(np.finfo(np.float32).eps) if is_single else None


def augment_hint(value: Any) -> str:
    """Return advice for a result that was given in place of a model or a matrix, or nothing."""
    is_choice = hasattr(value, "input_matrix") or hasattr(value, "actuators")
    advice = " To get the model with the chosen signals, use augment(model, result)."
    return advice if is_choice else ""


def read_matrix(value: Any, name: str) -> Matrix:
    """Check a user's matrix, sharing its memory where it is already in canonical form.

    A vector is one column for a matrix like B, and one row for a matrix like C.
    """
    if not is_matrix(value):
        raise TypeError(
            f"{name} must be an array, a nested list, a sparse matrix or a SymPy matrix, "
            f"not {type(value).__name__}.{augment_hint(value)}"
        )
    if sp.issparse(value):
        return _read_sparse(_two_dimensional(value, name), name)
    if not _is_sympy(value):
        value = _with_stars(_two_dimensional(_to_array(value, name), name))
        if value.dtype != object:
            return _read_dense(value, name)
    from ctrlstruct.model.symbolic import sympy_matrices

    return sympy_matrices.read_matrix(value, name)


def drop_small(matrix: Matrix, tol: float) -> Matrix:
    """Return the matrix with zeros wherever ``abs(x) <= tol``."""
    if tol == 0 or is_free(matrix):
        return matrix
    if storage_of(matrix) == "dense":
        return np.where(np.abs(matrix) <= tol, 0, matrix)
    if storage_of(matrix) == "sparse":
        kept = matrix.copy()
        kept.data[np.abs(kept.data) <= tol] = 0
        kept.eliminate_zeros()
        return kept
    from ctrlstruct.model.symbolic import sympy_matrices

    return sympy_matrices.drop_small(matrix, tol)


def nonzeros(matrix: Matrix) -> Sparse:
    """Return where a checked matrix is nonzero, as a boolean CSR array with its own memory."""
    if storage_of(matrix) == "sparse":
        indices, indptr = matrix.indices, matrix.indptr
    elif storage_of(matrix) == "dense":
        present = matrix != 0
        indices = np.broadcast_to(np.arange(matrix.shape[1], dtype=np.int32), matrix.shape)[present]
        indptr = np.append(0, np.count_nonzero(present, axis=1).cumsum())
    else:
        rows, indices = np.array(sorted(matrix.todok()), dtype=np.intp).reshape(-1, 2).T
        indptr = np.searchsorted(rows, np.arange(matrix.shape[0] + 1))
    indptr = indptr.astype(np.int32) if len(indices) else np.zeros(len(indptr), dtype=np.int32)
    return _unchecked(np.ones(len(indices), bool), indices.astype(np.int32), indptr, matrix.shape)


def convert(matrix: Matrix, storage: Storage) -> Matrix:
    """Return a numeric matrix in the given storage. A symbolic one stays symbolic."""
    if storage_of(matrix) in (storage, "symbolic"):
        return matrix
    if storage == "dense":
        return matrix.toarray()
    if storage == "sparse":
        return sp.csr_array(matrix)
    from ctrlstruct.model.symbolic import sympy_matrices

    return sympy_matrices.from_sparse(sp.coo_array(matrix))


def to_numbers(matrix: Matrix, name: str, who_needs: str) -> NDArray[Any]:
    """Return a new dense array of doubles, which is complex only if an entry is."""
    if is_free(matrix) and matrix.sum():
        raise ModelError(f"{name} is a pattern without values, but {who_needs} numbers.")
    if storage_of(matrix) == "symbolic":
        from ctrlstruct.model.symbolic.sympy_matrices import value_of

        entries, matrix = matrix.todok(), np.zeros(matrix.shape, dtype=complex)
        for (row, column), entry in entries.items():
            if (value := value_of(entry)) is None:
                raise ModelError(
                    f"{name}[{row}, {column}] is {entry}, but {who_needs} numbers. "
                    "Substitute values for the symbols first."
                )
            matrix[row, column] = value
    sparse = storage_of(matrix) == "sparse"
    if np.iscomplexobj(matrix) and not (matrix.data if sparse else matrix).imag.any():
        matrix = matrix.real
    dense = convert(matrix.astype(complex if np.iscomplexobj(matrix) else float), "dense")
    return _read_dense(dense, name)


def zeros(rows: int, columns: int, storage: Storage) -> Matrix:
    """Return a zero matrix in the given storage."""
    if storage == "dense":
        return np.zeros((rows, columns))
    arrays = np.zeros(0), np.zeros(0, dtype=np.int32), np.zeros(rows + 1, dtype=np.int32)
    return convert(_unchecked(*arrays, (rows, columns)), storage)


def transpose(matrix: Matrix) -> Matrix:
    """Return the transpose in the same storage, without conjugating."""
    return matrix.T.tocsr() if storage_of(matrix) == "sparse" else matrix.T


def take_columns(matrix: Matrix, columns: Ints) -> Matrix:
    """Return some columns in the same storage. They may repeat."""
    taken = matrix[:, columns.tolist()]
    if storage_of(taken) == "sparse":
        taken.sort_indices()
    return taken


def take_rows(matrix: Matrix, rows: Ints) -> Matrix:
    """Return some rows in the same storage. They may repeat."""
    return matrix[rows.tolist(), :]


def append_columns(left: Matrix, right: Matrix) -> Matrix:
    """Return ``[left right]``, stored as `left` is, and without values if `left` has none.

    Symbols in `right`, or free parameters beside numbers, make the result symbolic.
    """
    is_mixed = is_free(right) and not is_free(left) and left.shape[1]
    if is_mixed or "symbolic" in (storage_of(left), storage_of(right)):
        return convert(left, "symbolic").row_join(convert(right, "symbolic"))
    values = right.data if storage_of(right) == "sparse" else right
    if is_free(left) or is_free(right):
        dtype = np.dtype(bool)
    elif np.isin(values, (0, 1, -1)).all() and not (
        np.iscomplexobj(values) or left.dtype.kind == "u"
    ):
        dtype = left.dtype  # plain wiring must not hide the precision of the other entries
    else:
        dtype = np.result_type(left.dtype, right.dtype)
    left, right = left.astype(dtype), convert(right.astype(dtype), storage_of(left))
    if storage_of(left) == "sparse":
        return sp.csr_array(sp.hstack([left, right], format="csr"))
    return np.hstack([left, right])


def _unchecked(data: NDArray[Any], indices: Ints, indptr: Ints, shape: tuple[int, ...]) -> Sparse:
    """Wrap arrays that are known to fit. SciPy's checks would be a third of a quick solve."""
    matrix = copy.copy(_empty_csr(*shape))
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


@lru_cache(maxsize=32)
def _empty_csr(rows: int, columns: int) -> Sparse:
    empty = sp.csr_array((rows, columns))
    empty.indptr = None  # so that the cache holds nothing large
    return empty


def _is_sympy(value: Any) -> bool:
    return is_instance(value, "sympy", "MatrixBase") or is_instance(value, "sympy", "MatrixExpr")


def _two_dimensional(array: Any, name: str) -> Any:
    if array.ndim == 2:
        return array
    if array.shape == (0,):
        return np.zeros((0, 0))
    if array.ndim == 1 and name not in _SQUARE:
        return array.reshape((-1, 1) if name in _TALL else (1, -1))
    raise ModelError(f"{name} must be a 2-D matrix, but it has shape {array.shape}.")


def _to_array(value: Any, name: str) -> NDArray[Any]:
    if isinstance(value, np.ndarray):
        if np.ma.is_masked(value):
            raise ModelError(f"{name} has masked entries. Fill them first, with {name}.filled(0).")
        return np.asarray(value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise ModelError(f"{name} is ragged: {_first_uneven_row(value)}.") from None
    if array.dtype.kind in "US" or (array.dtype.kind == "f" and _rounds_integers(value, array)):
        return np.array(value, dtype=object)
    return array


def _with_stars(array: NDArray[Any]) -> NDArray[Any]:
    """Read "*" as a free parameter: a pattern if the rest is 0, and otherwise each a symbol."""
    if array.dtype.kind not in "OU":
        return array
    entries = [x.strip() if isinstance(x, str) else x for x in array.ravel().tolist()]
    is_star = [isinstance(x, str) and x in _STARS for x in entries]
    is_zero = [isinstance(x, str | Number) and x in (0, "0") for x in entries]
    if np.logical_or(is_star, is_zero).all() and (any(is_star) or "0" in entries):
        return np.reshape(is_star, array.shape)
    if not any(is_star):
        return array
    from sympy import Dummy

    mixed = np.where(is_zero, 0, array.astype(object).ravel())
    mixed[is_star] = [Dummy("p") for _ in range(sum(is_star))]
    return mixed.reshape(array.shape)


def _rounds_integers(value: Sequence[Any], array: NDArray[Any]) -> bool:
    """Whether making floats of a nested list has changed one of its large integers."""
    large = np.abs(array) >= 2**53
    entries = np.array(value, dtype=object)[large] if large.any() else ()
    return any(isinstance(entry, Integral) and int(entry) != float(entry) for entry in entries)


def _first_uneven_row(rows: Sequence[Any]) -> str:
    lengths = [len(row) if isinstance(row, list | tuple | np.ndarray) else None for row in rows]
    for index, length in enumerate(lengths):
        if length is None:
            return f"row {index} is a single value among lists"
        if length != lengths[0]:
            return f"row {index} has length {length}, but row 0 has length {lengths[0]}"
    return "an entry is itself a list"


def _working_type(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """Choose a type that holds every value exactly, and in which sums do not wrap round."""
    if dtype.kind not in "biufc":
        raise ModelError(f"{name} must hold numbers, but its entries are of type {dtype}.")
    if dtype.kind in "iu" and dtype.itemsize < 8:
        return np.dtype(np.int64)
    return np.dtype(np.float32) if dtype.char == "e" else dtype.newbyteorder("=")


def _read_dense(array: NDArray[Any], name: str) -> NDArray[Any]:
    array = array.astype(_working_type(array.dtype, name), copy=False)
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise not_finite(name, (row, column), array[row, column])
    return array


def _read_sparse(matrix: Any, name: str) -> Sparse:
    if max(matrix.shape) > MAX_STATES or 2 * (sum(matrix.shape) + matrix.nnz) > MAX_INDICES:
        raise ModelError(
            f"{name} is too large, with shape {matrix.shape} and {matrix.nnz:,} entries. The "
            f"limits are {MAX_STATES:,} states, and {MAX_INDICES // 2:,} rows, columns and "
            "entries in all."
        )
    if is_surely_canonical(matrix):
        return _unchecked(matrix.data, matrix.indices, matrix.indptr, matrix.shape)
    dtype = _working_type(matrix.dtype, name)
    if matrix.format in ("csr", "csc"):
        _check_indices(matrix, name)
        # A new object, so that a stale claim to canonical form is not believed.
        arrays = matrix.data.astype(dtype, copy=False), matrix.indices, matrix.indptr
        matrix = (sp.csr_array if matrix.format == "csr" else sp.csc_array)(arrays, matrix.shape)
    else:
        entries = matrix.tocoo()  # widened first, because conversion sums duplicates
        values = entries.data.astype(dtype, copy=False)
        matrix = sp.csr_array((values, (entries.row, entries.col)), shape=matrix.shape)
    matrix = matrix.tocsr()
    if matrix.has_canonical_format and _finite_and_nonzero(matrix.data):
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        at = int(np.argmin(np.isfinite(matrix.data)))
        row = np.searchsorted(matrix.indptr, at, side="right") - 1
        raise not_finite(name, (row, matrix.indices[at]), matrix.data[at])
    return matrix


def _finite_and_nonzero(values: NDArray[Any]) -> bool:
    pieces = (values[at : at + _CHUNK_SIZE] for at in range(0, len(values), _CHUNK_SIZE))
    return all(np.isfinite(piece).all() and (piece != 0).all() for piece in pieces)


def _check_indices(matrix: Any, name: str) -> None:
    """SciPy accepts index arrays that would send a compiled loop out of bounds."""
    width = matrix.shape[1 if matrix.format == "csr" else 0]
    indices, indptr = matrix.indices, matrix.indptr
    magnitudes = indices.view(indices.dtype.str.replace("i", "u"))  # a negative one is huge
    if (indptr[1:] < indptr[:-1]).any() or (len(indices) and magnitudes.max() >= width):
        raise ModelError(f"{name} is corrupt: its index arrays do not fit its shape.")


def is_surely_canonical(matrix: Any) -> bool:
    """Whether a sparse matrix is sound CSR, sorted, with distinct, finite, nonzero doubles.

    False may also mean that the question was not worth loading the compiler for.
    """
    if matrix.format != "csr" or len(matrix.indices) <= TINY_WORK or not is_loaded():
        return False
    indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
    kinds = (indptr, np.int32), (indices, np.int32), (data, np.float64)
    return (
        all(array.dtype == kind and array.ndim == 1 and array.flags.carray for array, kind in kinds)
        and len(indptr) == matrix.shape[0] + 1
        and (indptr[0], indptr[-1], len(data)) == (0, len(indices), len(indices))
        and compiled(_check)(indptr, indices, data, matrix.shape[1])
    )


@kernel
def _check(indptr: Ints, indices: Ints, data: Floats, columns: int) -> bool:
    """Check CSR arrays without a branch. Sorted indices fall only where a row begins."""
    faults = falls = 0
    for row in range(len(indptr) - 1):
        faults += indptr[row] > indptr[row + 1]
    for edge in range(len(indices)):
        faults += (indices[edge] < 0) | (indices[edge] >= columns)
        faults += (data[edge] == 0) | (data[edge] - data[edge] != 0)
    if faults:
        return False
    for edge in range(len(indices) - 1):
        falls += indices[edge] >= indices[edge + 1]
    for row in range(len(indptr) - 1):
        first = min(indptr[row], len(indices) - 1)
        is_fall = indices[np.uint64(max(first - 1, 0))] >= indices[np.uint64(first)]
        falls -= is_fall & (first > 0) & (indptr[row] < indptr[row + 1])
    return falls == 0

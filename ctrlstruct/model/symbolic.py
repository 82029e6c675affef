"""SymPy matrices. A checked one is immutable, and stores exactly its nonzero entries."""

from decimal import Decimal
from fractions import Fraction
from numbers import Number
from typing import Any

import numpy as np
import sympy

from ctrlstruct.arrays import Matrix
from ctrlstruct.errors import ModelError, not_finite
from ctrlstruct.model.zero_test import is_zero

_NOT_FINITE = sympy.nan, sympy.oo, -sympy.oo, sympy.zoo


def read_matrix(value: Any, name: str) -> Matrix:
    """Check a SymPy matrix or an array of objects, and drop the entries that are really zero."""
    if isinstance(value, np.ndarray):
        entries = {at: _expression(entry, name, at) for at, entry in np.ndenumerate(value)}
    else:
        if not all(isinstance(size, int | sympy.Integer) for size in value.shape):
            raise ModelError(f"{name} must have a definite size, but its shape is {value.shape}.")
        entries = (value if isinstance(value, sympy.MatrixBase) else value.as_explicit()).todok()
    for at, entry in entries.items():
        if not isinstance(entry, sympy.Expr) or entry.is_Matrix:
            raise ModelError(f"{name}{list(at)} is {entry}, which is not a scalar expression.")
        if _is_unbounded(entry):
            raise not_finite(name, at, entry)
    zero = {entry for entry in set(entries.values()) if is_zero(entry)}
    return _matrix(value.shape, {at: entry for at, entry in entries.items() if entry not in zero})


def drop_small(matrix: Matrix, tol: float) -> Matrix:
    """Return the matrix without the constant entries that have ``abs(x) <= tol``."""

    def is_small(entry: Any) -> bool:
        return bool(entry.is_number and entry.evalf().is_finite and abs(complex(entry)) <= tol)

    kept = {at: entry for at, entry in matrix.todok().items() if not is_small(entry)}
    return _matrix(matrix.shape, kept)


def from_sparse(matrix: Any) -> Matrix:
    """Convert a COO array. Each True becomes a parameter of its own."""
    places = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
    values = (sympy.Dummy("p") if matrix.dtype == bool else _number(x) for x in matrix.data)
    return _matrix(matrix.shape, dict(zip(places, values, strict=True)))


def _matrix(shape: tuple[int, ...], entries: dict[Any, Any]) -> Matrix:
    return sympy.ImmutableMatrix(sympy.SparseMatrix(*shape, entries))


def _is_unbounded(entry: Any) -> bool:
    """Look for NaN or infinity among the values, but not in conditions or limits."""
    if entry.is_Add or entry.is_Mul or entry.is_Pow:
        return any(map(_is_unbounded, entry.args))
    return entry in _NOT_FINITE


def _expression(entry: Any, name: str, at: tuple[int, ...]) -> Any:
    if isinstance(entry, sympy.Basic):
        return entry
    if not isinstance(entry, Number):  # sympify would run a string as code
        raise ModelError(f"{name}{list(at)} is {entry!r}, which is not a number or a SymPy term.")
    return _number(entry)


def _number(value: Any) -> Any:
    if isinstance(value, Decimal) and value.is_finite():
        value = Fraction(value)
    return sympy.sympify(value, strict=True)

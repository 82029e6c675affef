"""SymPy matrices. A checked one is immutable, and stores exactly its nonzero entries."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Number
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from ctrlstruct.model.symbolic.signatures import is_zero
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError, not_finite

_NOT_FINITE = sympy.nan, sympy.oo, -sympy.oo, sympy.zoo, sympy.DiracDelta(0)


def read_matrix(value: Any, name: str) -> Matrix:
    """Check a SymPy matrix or an array of objects, and drop the entries that are really zero."""
    if isinstance(value, np.ndarray):
        entries = dict(np.ndenumerate(value))
    else:
        if not all(isinstance(size, int | sympy.Integer) for size in value.shape):
            raise ModelError(f"{name} must have a definite size, but its shape is {value.shape}.")
        entries = (value if isinstance(value, sympy.MatrixBase) else value.as_explicit()).todok()
    entries = {at: scalar(entry, f"{name}{list(at)}") for at, entry in entries.items()}
    for at, entry in entries.items():
        if is_unbounded(entry):
            raise not_finite(name, at, entry)
    zero = {entry for entry in set(entries.values()) if is_zero(entry)}
    return matrix_of(value.shape, {at: entry for at, entry in entries.items() if entry not in zero})


def drop_small(matrix: Matrix, tol: float) -> Matrix:
    """Return the matrix without the constant entries that have ``abs(x) <= tol``."""

    def is_small(entry: Any) -> bool:
        return (value := value_of(entry)) is not None and abs(value) <= tol

    kept = {at: entry for at, entry in matrix.todok().items() if not is_small(entry)}
    return matrix_of(matrix.shape, kept)


def value_of(entry: Any) -> complex | None:
    """Return an entry as a number, or None if it has symbols or cannot be evaluated."""
    try:
        return complex(entry) if entry.is_number else None
    except TypeError:
        return None


def from_sparse(matrix: Any) -> Matrix:
    """Convert a COO array. Each True becomes a parameter of its own."""
    places = zip(matrix.row.tolist(), matrix.col.tolist(), strict=True)
    values = (sympy.Dummy("p") if matrix.dtype == bool else _number(x) for x in matrix.data)
    return matrix_of(matrix.shape, dict(zip(places, values, strict=True)))


def matrix_of(shape: tuple[int, ...], entries: dict[Any, Any]) -> Matrix:
    """Return the matrix with the given entries, keyed by row and column."""
    return sympy.ImmutableMatrix(sympy.SparseMatrix(*shape, entries))


def is_unbounded(entry: Any) -> bool:
    """Look for NaN or infinity among the values, but not in conditions or limits."""
    parts = {entry}
    while parts and parts.isdisjoint(_NOT_FINITE):
        parts = {arg for p in parts if p.is_Add or p.is_Mul or p.is_Pow for arg in p.args}
    return bool(parts)


def scalar(value: Any, where: str) -> Any:
    """Return a number or a scalar expression as a SymPy term."""
    if isinstance(value, Number) and not isinstance(value, sympy.Basic):
        value = _number(value)  # and nothing else: sympify would run a string as code
    if not isinstance(value, sympy.Expr) or value.is_Matrix:
        raise ModelError(f"{where} is {value!r}, which is not a number or a SymPy term.")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, Decimal) and value.is_finite():
        value = Fraction(value)
    return sympy.sympify(value, strict=True)


def stand_ins(entries: Iterable[Any]) -> NDArray[Any]:
    """Return the value of each constant that a float can hold, and 1 for every other entry."""
    values = np.array([value_of(entry) or 1 for entry in entries], dtype=complex)
    values[~np.isfinite(values)] = 1
    return values if values.imag.any() else values.real


def solve(matrix: Mapping[tuple[int, int], Any], sides: Sequence[Any]) -> list[Any] | None:
    """Return the solution, or None if the matrix is singular. SymPy's solvers expand too much."""
    n = len(sides)
    rows: list[dict[int, Any]] = [{n: side} for side in sides]
    for (index, column), entry in matrix.items():
        rows[index][column] = entry
    pivots = []
    for column in range(n):
        usable = (
            row for row in sorted(rows, key=len) if not is_zero(row.get(column, sympy.S.Zero))
        )
        if (pivot := next(usable, None)) is None:
            return None
        rows = [row for row in rows if row is not pivot]
        size = pivot.pop(column)
        pivots.append({at: entry / size for at, entry in pivot.items()})
        for row in rows:
            if (factor := row.pop(column, 0)) != 0:
                row.update({at: row.get(at, 0) - factor * x for at, x in pivots[-1].items()})
    solution = [sympy.S.Zero] * n + [sympy.S.NegativeOne]
    for column in reversed(range(n)):
        solution[column] = -sympy.Add(*(x * solution[at] for at, x in pivots[column].items()))
    return solution[:n]

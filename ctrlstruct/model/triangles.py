"""Symmetric matrices of which only one triangle is given, as finite-element programs store them."""

import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import warn

_MIRROR, _AS_GIVEN = Option("symmetric", True), Option("symmetric", False)
_SKEW = 1e-6  # relative; assembling in single precision leaves less
_TESTED_ROWS = 200  # every principal block of a semidefinite matrix is semidefinite too
_ROUNDING = 1e-2  # how far rounded entries may push an eigenvalue of a scaled block below 0


def completed(square: dict[str, Matrix], symmetric: bool | None) -> dict[str, Matrix]:
    """Return M, K and any damping, with both triangles if they are halves of symmetric matrices.

    A triangular K beside lumped masses may also be a one-way coupling, as in a platoon. It counts
    as a half only if it is the upper one, as in PyMAPDL, and the whole is semidefinite.
    """
    if symmetric not in (None, True, False):
        raise TypeError(f"symmetric must be True, False or None, not {symmetric!r}.")
    if symmetric is not None:
        return {name: mirrored(x) if symmetric else x for name, x in square.items()}
    forms = {name: _form(matrix) for name, matrix in square.items()}
    halves = [name for name, form in forms.items() if form in ("upper", "lower")]
    sides = {forms["M"], forms["K"]} - {"diagonal"}
    if not halves or "other" in sides or sides == {"upper", "lower"}:  # as with a fluid inside
        return square
    subject = f"Only one triangle is filled in {' and '.join(halves)}"
    is_pair = "M" in halves and len(sides) == 1
    if is_pair or (sides == {"upper"} and _is_semidefinite(square["K"])):
        choice = f"{subject}, as in PyMAPDL's symmetric matrices, so it is mirrored. To confirm, "
        warn(Text(choice, "use ", _MIRROR, ". If the coupling is one-way, use ", _AS_GIVEN, "."))
        return completed(square, True)
    choice = f"{subject}, which is taken as a one-way coupling. To confirm, use "
    warn(Text(choice, _AS_GIVEN, ". If it is half of a symmetric matrix, use ", _MIRROR, "."))
    return square


def warn_of_halves(A: Matrix, E: Matrix) -> None:
    """Warn if -A and E look like halves of a conductivity and a capacity. A cascade may, too."""
    is_pair = (side := _form(E)) in ("upper", "lower") and _form(A) == side
    if is_pair and _is_semidefinite(E) and _is_semidefinite(-1.0 * A):
        warn(
            f"A and E are both {side} triangular, and are taken as given. If each is half of a "
            "symmetric matrix, as PyMAPDL returns them, fill in the other half first."
        )


def mirrored(matrix: Matrix) -> Matrix:
    """Return the symmetric matrix of which this is one triangle. Any other stays as it is."""
    if _form(matrix) not in ("upper", "lower"):
        return matrix
    other = (sp.triu(matrix, 1) + sp.tril(matrix, -1)).T
    return matrices.convert(sp.csr_array(matrix) + other, matrices.storage_of(matrix))


def _form(matrix: Matrix) -> str:
    """Return diagonal, upper, lower, symmetric or other. No program halves symbols or patterns."""
    if matrices.storage_of(matrix) == "symbolic" or matrices.is_free(matrix):
        return "other"
    if matrix.shape[0] != matrix.shape[1]:
        return "other"
    rows, columns = matrices.nonzeros(matrix).nonzero()
    above, below = (rows < columns).any(), (rows > columns).any()
    if above and below:
        skew = abs(1.0 * matrix - matrix.T).max()
        return "symmetric" if skew <= _SKEW * abs(matrix).max() else "other"
    return "upper" if above else "lower" if below else "diagonal"


def _is_semidefinite(half: Matrix) -> bool:
    """Whether the whole of a triangle may be positive semidefinite, going by its first rows."""
    whole = sp.csr_array(mirrored(half).real, dtype=float)
    coupled = np.flatnonzero(np.diff(whole.indptr) > (whole.diagonal() != 0))[:_TESTED_ROWS]
    block = whole[coupled][:, coupled].toarray()
    if (block.diagonal() <= 0).any():
        return False
    scale = np.sqrt(block.diagonal())
    return bool(np.linalg.eigvalsh(block / scale / scale[:, None]).min(initial=0) > -_ROUNDING)

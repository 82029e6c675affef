"""From what a file holds to a model: second-order matrices, E, and the roles of signals."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.files import doubts
from ctrlstruct.files.exports import finite_elements
from ctrlstruct.files.request import MEANINGS, SECOND_ORDER, Parts
from ctrlstruct.model import matrices
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.roles import as_forces
from ctrlstruct.model.second_order import from_second_order
from ctrlstruct.support.advice import Option
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError


def first_order(parts: Parts, *, transpose: bool) -> Parts:
    """Return the arguments of `build_model`, with the square matrices transposed if asked."""
    parts = _with_plant(finite_elements.assembled(parts))
    roles = [role for role in ("A", "E", "M", "K", "damping") if role in parts]
    square = {role: matrices.read_matrix(parts[role], role) for role in roles}
    parts = parts | {k: matrices.transpose(m) if transpose else m for k, m in square.items()}
    for key in "unactuated", "unmeasured":
        if len(parts.get(key, ())) and parts[key][-1] >= parts["A"].shape[0]:
            raise ModelError(f"The file is corrupt: its list {key!r} names an unknown state.")
    if "M" in parts:
        return _from_second_order(parts)
    if "E" in parts and parts["E"].shape not in ((0, 0), parts["A"].shape):
        raise doubts.ask(
            f"The descriptor matrix E has shape {parts['E'].shape}, but A has shape "
            f"{parts['A'].shape}.",
            "If this E is something else, leave it out with",
            Option("select", {"E": None}),
        )
    return parts


def with_loop(model: Model, loop: Parts) -> Model:
    """Append the disturbances Bw and the performance outputs Cz, with any feedthrough."""
    if not loop:
        return model
    p, m = model.D.shape
    model = read_model(model, disturbances=loop.get("Bw"), performance=loop.get("Cz"), keep="all")
    spans = {"y": slice(p), "z": slice(p, None), "u": slice(m), "w": slice(m, None)}
    for role in sorted(loop.keys() - {"Bw", "Cz"}):
        block, at = matrices.read_matrix(loop[role], role), (spans[role[1]], spans[role[2]])
        if block.shape != (shape := model.D[at].shape):
            raise ModelError(f"{role} must have shape {shape}, but it has shape {block.shape}.")
        if "symbolic" in map(matrices.storage_of, (block, model.D)):
            raise ModelError(f"{role} can be selected only for a model with numbers.")
        D = matrices.convert(model.D, "dense").astype(np.result_type(model.D.dtype, block.dtype))
        D[at] = matrices.convert(block, "dense")
        model = replace(model, D=matrices.convert(D, matrices.storage_of(model.A)))
    return model


def fold(model: Model) -> Model:
    """Divide a nonsingular diagonal E into the rows of A and B, unless an entry would be lost."""
    E, n = model.E, len(model.names)
    if E is None or len(model.unactuated):
        return model
    pattern = matrices.nonzeros(E)
    if pattern.nnz != n or not pattern.diagonal().all():
        return model
    if matrices.is_free(E) or matrices.storage_of(E) == "symbolic":
        diagonal = np.array(list(matrices.convert(E, "symbolic").diagonal()), dtype=object)
    else:
        diagonal = E.diagonal()
    if (diagonal == 1).all():
        return replace(model, E=None)
    try:
        with np.errstate(all="ignore"):
            A, B = _divided(model.A, diagonal), _divided(model.B, diagonal)
        folded = build_model(A, B, model.C, model.D)
    except ModelError:  # an overflow
        return model
    for before, after in (model.A, folded.A), (model.B, folded.B):
        if matrices.nonzeros(before).nnz != matrices.nonzeros(after).nnz:
            return model
    return replace(model, **folded.matrices, E=None)


def _with_plant(parts: Parts) -> Parts:
    """Return parts that have either M and K, or A. A lone stiffness or mass is read as A."""
    square = [role for role in ("K", "M", "damping") if role in parts]
    if not square or square[:2] == ["K", "M"]:
        return parts
    rest = {key: part for key, part in parts.items() if key not in SECOND_ORDER}
    matrix = matrices.read_matrix(parts[square[0]], "K")
    if square[0] == "K" and "E" in parts:
        doubts.say("This is a stiffness matrix K, so the model is E dx/dt = -K x + B u.")
        return rest | {"A": matrix if matrices.is_free(matrix) else -matrix}
    doubts.say(
        f"This is a {MEANINGS[square[0]]} matrix, not a state matrix. It is read as A, which "
        "serves structural questions only.",
        "For the dynamics, open the stiffness matrix and give the mass with",
        Option("M"),
    )
    return rest | {"A": matrix}


def _from_second_order(parts: Parts) -> Parts:
    coordinates = parts["names"].take() if parts.get("names") else None
    model = from_second_order(
        parts["M"], parts["K"], damping=parts.get("damping"), coordinates=coordinates
    )
    n = len(model.unactuated)
    found = {key: value for key, value in parts.items() if key not in SECOND_ORDER}
    found |= {"A": model.A, "E": model.E, "names": model.names, "unactuated": model.unactuated}
    if parts.get("B") is not None:
        found["B"] = as_forces(matrices.read_matrix(parts["B"], "B"), model)
    given = {role: matrices.read_matrix(parts[role], "C") for role in ("C", "Cv") if role in parts}
    Cp, Cv = (given[x] if x in given and given[x].shape[0] else None for x in ("C", "Cv"))
    if Cp is not None and Cv is not None:
        if Cp.shape != Cv.shape:
            raise ModelError(
                f"The outputs of the coordinates have shape {Cp.shape}, but those of the "
                f"velocities have shape {Cv.shape}."
            )
        found["C"] = matrices.append_columns(Cp, Cv)
    elif Cv is not None:
        width = Cv.shape[1]
        found["C"] = matrices.take_columns(_with_zeros(Cv, n), np.roll(np.arange(width + n), n))
    elif Cp is not None and Cp.shape[1] == n:
        found["C"] = _with_zeros(Cp, n)
    return found


def _with_zeros(matrix: Matrix, columns: int) -> Matrix:
    return matrices.append_columns(matrix, sp.csr_array((matrix.shape[0], columns), dtype=np.int8))


def _divided(matrix: Matrix, diagonal: Any) -> Matrix:
    if matrices.is_free(matrix):
        return matrix
    if diagonal.dtype == object or matrices.storage_of(matrix) == "symbolic":
        import sympy

        entries = matrices.convert(matrix, "symbolic").todok().items()
        divisors = diagonal.tolist()
        return sympy.SparseMatrix(*matrix.shape, {at: x / divisors[at[0]] for at, x in entries})
    if matrices.storage_of(matrix) == "dense":
        return matrix / diagonal[:, None]
    divided = matrix.copy()
    divided.data = matrix.data / np.repeat(diagonal, np.diff(matrix.indptr))
    return divided

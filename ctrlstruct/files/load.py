"""`load`: from a file, and perhaps further ones with single matrices, to a model."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ctrlstruct.files import guards, registry, sets
from ctrlstruct.files.formats.finite_elements import assemble
from ctrlstruct.files.guards import ask, say
from ctrlstruct.files.record import LOOP, MEANINGS, SECOND_ORDER, Contents, Kind, Request, Select
from ctrlstruct.model import matrices, roles, triangles
from ctrlstruct.model.adapters import recognise
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, aligned, is_frame
from ctrlstruct.model.roles import spread_rows
from ctrlstruct.model.second_order import from_second_order
from ctrlstruct.model.signals import SignalReader
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError

_FILE = (str, os.PathLike)


def load(
    path: str | os.PathLike[str],
    *,
    kind: Kind | None = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    M: Any = None,
    damping: Any = None,
    symmetric: bool | None = None,
    select: Select | None = None,
    transpose: bool = False,
    directed: bool | None = None,
    encoding: str | None = None,
    columns: Sequence[str | int] | None = None,
) -> Model:
    r"""Read a model from a file.

    The formats are MAT, npy, npz, MatrixMarket, Harwell-Boeing, the matrices of Abaqus, Nastran
    and OpenFAST, matrices and edge lists in CSV, TSV, text and xlsx, Pajek, GML, GraphML, GEXF
    and SIF. Each may be gzipped or zipped. One file of a set, such as ``rod.A`` beside ``rod.B``
    and ``rod.E``, opens the whole set.

    A matrix is A itself, and the edge ``u v`` means that u drives v. Where the file could mean
    two things, a warning says what was read, or an error names the option to give.

    Parameters
    ----------
    path : str or path
        The file.
    kind : {"matrix", "edges"}, optional
        What a table holds. Needed only where it could be either.
    B, C : str, path or matrix, optional
        The input or output matrix, or a further file with it. It replaces the file's own, and
        its D. For a second-order model, it may have a row (a column) for each coordinate.
    E : str, path or matrix, optional
        The matrix in ``E dx/dt = A x + B u``, or a file with it.
    M, damping : str, path or matrix, optional
        The matrices in ``M q'' + damping q' + K q = B u``, or files with them. With `M`, `path`
        holds the stiffness K.
    symmetric : bool, optional
        Whether a triangular M, K or damping is half of a symmetric matrix, as in
        `from_second_order`. True also completes a triangular A and E.
    select : str or dict, optional
        The variable, struct, object or sheet that holds A; or names for any of A, B, C, D and E,
        as in ``{"B": "B1"}``, where None leaves a matrix out. A second-order model has M, K,
        damping and Cv, the outputs of the velocities, in place of A and E. The keys
        ``"disturbances"`` and ``"performance"`` name the matrices Bw and Cz, and ``"Dzu"``,
        ``"Dyw"`` and ``"Dzw"`` their feedthrough.
    transpose : bool, default False
        Whether to transpose A and E, as for an adjacency matrix whose rows are the sources.
    directed : bool, optional
        Whether a network's edges run one way, whatever the file says.
    encoding : str, optional
        The code page of text that is not Unicode.
    columns : sequence of str or int, optional
        The source, the target and perhaps the weight in a list of edges, by their headings or by
        their positions from 0.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If the file is damaged, ambiguous or too large.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs a library that is not installed.

    See Also
    --------
    save : Write a model.
    as_model : A model from matrices in memory.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("tanks.csv").write_text("source,target\nupper,lower\nlower,drain\n")
    >>> cs.minimum_inputs(cs.load("tanks.csv")).states
    ('upper',)
    """
    if not isinstance(path, _FILE):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}.")
    further = {"E": E, "M": M, "damping": damping, "B": B, "C": C}
    given = {role: value for role, value in further.items() if value is not None}
    origins = {role: x if isinstance(x, _FILE) else Option(role) for role, x in given.items()}
    request = Request(
        kind, select, directed, encoding, columns, given=frozenset(given), transpose=transpose
    )
    with guards.reading(path):
        contents = sets.read(Path(path), request)
        _make_room(contents, request.given)
    for role in [role for role in given if role not in ("B", "C")]:
        with guards.reading(origins[role]):
            contents.take(role, _square(role, given[role], contents.names, encoding))
    with guards.reading(path):
        _to_first_order(contents, symmetric, transpose=transpose)
        found = contents.matrices
        loop = {role: found.pop(role) for role in LOOP.values() if role in found}
        model = _build(contents)
    for role in [role for role in "BC" if role in given]:
        signals = Contents({role: given[role]})
        if isinstance(given[role], _FILE):
            signals = read_signals(given[role], model, encoding, role)
        contents.take(role, signals)
        with guards.reading(origins[role]):
            model = _with_signals(model, role, signals)
    with guards.reading(path):
        model = replace(_with_loop(model, loop), accuracy=contents.accuracy)
    return model if contents.keeps_E or "E" in given else _folded(model)


def read_signals(path: Any, model: Model, encoding: str | None, role: str = "B") -> Contents:
    """Read B or C. It may leave out the filters' states, or list the coordinates alone."""
    states, pairs = model.names, roles.state_places(model).coordinates
    n, is_output = len(states), role == "C"
    plant = np.arange(n - model.filter_states)
    parts = [pairs.states, pairs.velocities] if pairs else []
    if model.filter_states:
        parts.append(plant)
    with guards.reading(path):
        for part in parts:
            names = Names(range(len(part))) if states.are_positions else states.subset(part)
            with suppress(ModelError):
                contents = _signals(path, names, encoding, role)
                break
        else:
            contents, part = _signals(path, states, encoding, role), None
        matrix = matrices.read_matrix(contents.matrices[role], role)
        if is_output and part is not None and matrix.shape[1] == len(part):  # maybe velocities
            matrix = _spread_columns(matrix, part, n)
        elif pairs and not pairs.take_forces and part is pairs.velocities:  # sensors, in the dual
            matrix = spread_rows(matrix, part, n)
        columns = SignalReader(model, outputs=is_output).matrix(matrix, role)
    contents.matrices[role] = matrices.transpose(columns) if is_output else columns
    return contents


def _signals(path: Any, states: Names, encoding: str | None, role: str) -> Contents:
    request = Request("matrix", encoding=encoding, states=states, role=role)
    contents = registry.read_further(path, request)
    if contents.names and not states.are_positions and contents.names.take() != states.take():
        raise ModelError("The states must be named and ordered as those of A.")
    return contents


def _with_signals(model: Model, role: str, contents: Contents) -> Model:
    """Replace the actuators with those of B, or the sensors with those of C."""
    signals, posed = ("inputs", model) if role == "B" else ("outputs", transposed(model))
    posed = roles.without_inputs(posed, ~np.isin(posed.inputs, posed.disturbances))
    model = posed if role == "B" else transposed(posed)
    kept = getattr(model, signals)
    model = read_model(model, **{role: contents.matrices[role]}, keep="all")
    parts = recognise.parts(model) | {role: getattr(model, role).copy()}
    if names := getattr(contents, signals):
        parts[signals] = [*kept, *names]
    return build_model(**parts)


def _square(role: str, value: Any, names: Names | None, encoding: str | None) -> Contents:
    """Read E, M or the damping. If its rows have names, put them in the order of `names`."""
    if is_frame(value):
        names = names or Names.given(value.index)
        return Contents({role: aligned(value, role, names, names)})
    if not isinstance(value, _FILE):
        return Contents({role: matrices.read_matrix(value, role).copy()})
    contents = registry.read_further(value, Request("matrix", encoding=encoding, role=role))
    matrix, theirs = contents.matrices[role], contents.names
    if not theirs or not names or names.are_positions:
        return contents
    if set(theirs.take()) != set(names.take()):
        raise ModelError("Its rows must have the same names as those of the first file.")
    order = np.array([theirs.locate(name) for name in names.take()])
    for _ in "rows", "columns":
        matrix = matrices.take_columns(matrices.transpose(matrix), order)
    return replace(contents, matrices={role: matrix})


def _make_room(contents: Contents, given: frozenset[str]) -> None:
    """Drop what further matrices replace, and refuse those that do not go with the file."""
    found = contents.matrices
    if not (contents.disturbances or contents.performance):  # those must stay
        if "B" in given:
            found["B"] = found["D"] = contents.inputs = None
        if "C" in given:
            found["C"] = found["Cv"] = found["D"] = contents.outputs = None
        found = contents.matrices = {role: x for role, x in found.items() if x is not None}
    present = found.keys() | given
    if "E" in present and "M" in present:
        raise ModelError(
            "A model has either E or, if it is of second order, M. It cannot have both."
        )
    if "damping" in given and "M" not in present:
        raise ask(Text(Option("damping"), " needs the mass too."), "Give it with", Option("M"))
    if "M" in given and "K" not in found:
        if "A" not in found:
            held = next(MEANINGS[role] for role in MEANINGS if role in found)
            raise ModelError(
                f"This is a {held} matrix, but the first file must hold the stiffness."
            )
        found["K"] = found.pop("A")


def _to_first_order(contents: Contents, symmetric: bool | None, *, transpose: bool) -> None:
    """Leave A and perhaps E as the square matrices, transposed if that is asked for."""
    assemble(contents)
    found = contents.matrices
    if not found.keys().isdisjoint(MEANINGS) and not found.keys() >= {"K", "M"}:
        _read_as_A(found)
    for role in [role for role in ("A", "E", "M", "K", "damping") if role in found]:
        matrix = matrices.read_matrix(found[role], role)
        found[role] = matrices.transpose(matrix) if transpose else matrix
    if "M" in found:
        _from_second_order(contents, symmetric)
    elif "E" in found and found["E"].shape not in ((0, 0), found["A"].shape):
        shapes = f"E has shape {found['E'].shape}, but A has shape {found['A'].shape}"
        lead = "If this E is something else, leave it out with"
        raise ask(f"The descriptor matrix {shapes}.", lead, Option("select", {"E": None}))
    elif symmetric:
        found |= {role: triangles.mirrored(found[role]) for role in "AE" if role in found}
    elif symmetric is None and "E" in found:
        triangles.warn_of_halves(found["A"], found["E"])
    for key in "unactuated", "unmeasured":
        if len(listed := getattr(contents, key)) and listed[-1] >= found["A"].shape[0]:
            raise ModelError(f"The file is corrupt: its list {key!r} names an unknown state.")
    if contents.filter_states and contents.filter_states not in range(found["A"].shape[0]):
        raise ModelError("The file is corrupt: its number of filter states does not fit A.")
    contents.matrices = {role: x for role, x in found.items() if role not in SECOND_ORDER}


def _read_as_A(found: dict[str, Any]) -> None:
    """Take a stiffness without a mass, or a mass without a stiffness, as the state matrix."""
    lone = next(role for role in MEANINGS if role in found)
    found["A"] = A = matrices.read_matrix(found[lone], "K")
    if lone == "K" and "E" in found:
        say("This is a stiffness matrix K, so the model is E dx/dt = -K x + B u.")
        found["A"] = A if matrices.is_free(A) else -A
    else:
        say(
            f"This is a {MEANINGS[lone]} matrix, not a state matrix. It is read as A, which "
            "serves structural questions only.",
            "For the dynamics, open the stiffness matrix and give the mass with",
            Option("M"),
        )
    for role in MEANINGS:
        found.pop(role, None)


def _from_second_order(contents: Contents, symmetric: bool | None) -> None:
    """Add A and E, and widen B and C from the coordinates to the states."""
    found = contents.matrices
    names = contents.names.take() if contents.names else None
    M, K, damping = map(found.get, ("M", "K", "damping"))
    model = from_second_order(M, K, damping=damping, coordinates=names, symmetric=symmetric)
    n = len(model.unactuated)
    found.update(A=model.A, E=model.E)
    contents.names = model.names
    contents.unactuated = model.unactuated
    if "B" in found:
        found["B"] = SignalReader(model).in_full(matrices.read_matrix(found["B"], "B"))
    given = {role: matrices.read_matrix(found[role], "C") for role in ("C", "Cv") if role in found}
    Cp, Cv = (given[x] if x in given and given[x].shape[0] else None for x in ("C", "Cv"))
    if Cp is not None and Cv is not None:
        if Cp.shape != Cv.shape:
            raise ModelError(
                f"The outputs of the coordinates have shape {Cp.shape}, but those of the "
                f"velocities have shape {Cv.shape}."
            )
        found["C"] = matrices.append_columns(Cp, Cv)
    elif Cv is not None:
        found["C"] = _spread_columns(Cv, np.arange(Cv.shape[1]) + n, Cv.shape[1] + n)
    elif Cp is not None and Cp.shape[1] == n:
        found["C"] = _spread_columns(Cp, np.arange(n), 2 * n)


def _spread_columns(matrix: Matrix, columns: Any, n: int) -> Matrix:
    return matrices.transpose(spread_rows(matrices.transpose(matrix), columns, n))


def _build(contents: Contents) -> Model:
    """Check the contents, after widening the scalar D = 0 that MATLAB allows for any size."""
    parts = vars(contents) | contents.matrices
    del parts["matrices"], parts["keeps_E"]
    D = parts.get("D")
    if isinstance(D, np.ndarray) and D.size == 1 and D.item() == 0:
        model = build_model(**{key: part for key, part in parts.items() if key != "D"})
        if model.D.shape != D.shape:
            return model
    return build_model(**parts)


def _with_loop(model: Model, loop: dict[str, Matrix]) -> Model:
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


def _folded(model: Model) -> Model:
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

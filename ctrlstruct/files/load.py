"""`load`: from a file, and perhaps further ones with single matrices, to a model."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ctrlstruct.files import descriptor, doubts, formats, sets
from ctrlstruct.files.request import LOOP, MEANINGS, Kind, Parts, Request, Select
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.adapters import recognise
from ctrlstruct.model.convert import read_model, transposed
from ctrlstruct.model.model import Model, build_model
from ctrlstruct.model.names import Names, aligned, is_frame
from ctrlstruct.model.roles import spread_rows
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError


def load(
    path: str | os.PathLike[str],
    *,
    kind: Kind | None = None,
    B: Any = None,
    C: Any = None,
    E: Any = None,
    M: Any = None,
    damping: Any = None,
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
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}.")
    further = {"E": E, "M": M, "damping": damping, "B": B, "C": C}
    given = {role: value for role, value in further.items() if value is not None}
    request = Request(
        kind, select, directed, encoding, columns, given=frozenset(given), transpose=transpose
    )
    with doubts.reading(path):
        parts = sets.read(Path(path), request)
        keeps_E = parts.pop("keeps_E", False) or "E" in given
        parts = _without_replaced(parts, request.given)
    for role in [role for role in given if role not in ("B", "C")]:
        with doubts.reading(_source(role, given[role])):
            parts[role] = _square(role, given[role], parts.get("names"), encoding)
    with doubts.reading(path):
        parts = descriptor.first_order(parts, transpose=transpose)
        loop = {role: parts.pop(role) for role in LOOP.values() if role in parts}
        model = _build(parts)
    for role in [role for role in "BC" if role in given]:
        value, names = given[role], None
        if _is_file(value):
            value, names = read_signals(value, model, encoding, role)
        with doubts.reading(_source(role, given[role])):
            model = _with_signals(model, role, value, names)
    with doubts.reading(path):
        model = descriptor.with_loop(model, loop)
    return model if keeps_E else descriptor.fold(model)


def read_signals(
    path: str | os.PathLike[str], model: Model, encoding: str | None, role: str = "B"
) -> tuple[Matrix, list[str] | None]:
    """Read B or C for a model's states, and the names of its signals if it has any.

    For a second-order model, the file may instead have a row (a column) for each coordinate.
    """
    states, kinematic = model.names, np.asarray(model.unactuated, dtype=int)
    n, is_output = len(states), role == "C"
    with doubts.reading(path):
        parts: Parts = {}
        for half in (
            (kinematic, np.setdiff1d(np.arange(n), kinematic)) if n == 2 * len(kinematic) else ()
        ):
            names = Names(range(n // 2)) if states.are_positions else states.subset(half)
            with suppress(ModelError):
                parts = parts or _signals(path, names, encoding, role) | {"half": half}
        parts = parts or _signals(path, states, encoding, role)
        matrix = matrices.read_matrix(parts[role], role)
        if is_output and "half" in parts and 2 * matrix.shape[1] == n:  # positions or velocities
            matrix = matrices.transpose(spread_rows(matrices.transpose(matrix), parts["half"], n))
        columns = roles.read_signals(model, matrix, role, outputs=is_output)
    if is_output:
        return matrices.transpose(columns), parts.get("outputs")
    return columns, parts.get("inputs")


def _signals(path: str | os.PathLike[str], states: Names, encoding: str | None, role: str) -> Parts:
    request = Request("matrix", encoding=encoding, states=states, role=role)
    parts = formats.read_matrix(path, request)
    theirs = parts.get("names")
    if theirs and not states.are_positions and theirs.take() != states.take():
        raise ModelError("The states must be named and ordered as those of A.")
    return parts


def _with_signals(model: Model, role: str, matrix: Any, names: list[str] | None) -> Model:
    """Replace the actuators with those of B, or the sensors with those of C."""
    signals, posed = ("inputs", model) if role == "B" else ("outputs", transposed(model))
    posed = roles.without_inputs(posed, ~np.isin(posed.inputs, posed.disturbances))
    model = posed if role == "B" else transposed(posed)
    kept = getattr(model, signals)
    model = read_model(model, **{role: matrix}, keep="all")
    parts: Parts = {role: getattr(model, role).copy()} | (
        {signals: [*kept, *names]} if names else {}
    )
    return build_model(**recognise.parts(model) | parts)


def _square(role: str, value: Any, names: Names | None, encoding: str | None) -> Any:
    """Read E, M or the damping. If its rows have names, put them in the order of `names`."""
    if is_frame(value):
        names = names or Names.given(value.index)
        return aligned(value, role, names, names)
    if not _is_file(value):
        return matrices.read_matrix(value, role).copy()
    parts = formats.read_matrix(value, Request("matrix", encoding=encoding, role=role))
    matrix, theirs = parts[role], parts.get("names")
    if not theirs or not names or names.are_positions:
        return matrix
    if set(theirs.take()) != set(names.take()):
        raise ModelError("Its rows must have the same names as those of the first file.")
    order = np.array([theirs.locate(name) for name in names.take()])
    for _ in "rows", "columns":
        matrix = matrices.take_columns(matrices.transpose(matrix), order)
    return matrix


def _without_replaced(parts: Parts, given: frozenset[str]) -> Parts:
    """Drop what further matrices replace, and refuse those that do not go with the file."""
    replaced = {"B": ("B", "D", "inputs"), "C": ("C", "Cv", "D", "outputs")}
    has_roles = parts.get("disturbances") or parts.get("performance")  # which must stay
    dropped = {key for role in given for key in replaced.get(role, ()) if not has_roles}
    parts = {key: part for key, part in parts.items() if key not in dropped}
    present = parts.keys() | given
    if "E" in present and "M" in present:
        raise ModelError(
            "A model has either E or, if it is of second order, M. It cannot have both."
        )
    if "damping" in given and "M" not in present:
        raise ModelError(
            Text(Option("damping"), " needs the mass too. Give it with ", Option("M"), ".")
        )
    if "M" in given and "K" not in parts:
        if "A" not in parts:
            held = next(MEANINGS[role] for role in MEANINGS if role in parts)
            raise ModelError(
                f"This is a {held} matrix, but the first file must hold the stiffness."
            )
        parts["K"] = parts.pop("A")
    return parts


def _is_file(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _source(role: str, value: Any) -> Any:
    return value if _is_file(value) else Option(role)


def _build(parts: Parts) -> Model:
    """Check the parts, after widening the scalar D = 0 that MATLAB allows for any size."""
    D = parts.get("D")
    if isinstance(D, np.ndarray) and D.size == 1 and D.item() == 0:
        model = build_model(**{key: part for key, part in parts.items() if key != "D"})
        if model.D.shape != D.shape:
            return model
    return build_model(**parts)

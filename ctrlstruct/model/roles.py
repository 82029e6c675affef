"""Where signals may enter a model, and in which role.

An input may be a disturbance, and an output a performance output. A kinematic equation, such as
x' = v, defines a velocity, so no actuator can enter it. Outputs are the inputs of the dual.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model, actuator_columns
from ctrlstruct.model.names import Coordinates, Names
from ctrlstruct.support.advice import Call, Option, Text, Unbroken
from ctrlstruct.support.arrays import Ints, Mask, Matrix
from ctrlstruct.support.errors import ModelError

_NONE = np.empty(0, dtype=np.intp)


def as_words(given: Any) -> list[str] | None:
    """Return one name or several as a list, and None for anything else."""
    if isinstance(given, str):
        return [given]
    if not isinstance(given, Iterable) or isinstance(given, Mapping):
        return None
    if getattr(given, "ndim", 1) != 1 or hasattr(given, "tocsr"):
        return None
    words = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    return list(map(str, words)) if all(isinstance(word, str) for word in words) else None


def with_inputs(model: Model, B: Matrix, names: Sequence[str], D: Matrix | None = None) -> Model:
    """Return a checked model with more inputs, by default without feedthrough."""
    D = matrices.zeros(len(model.outputs), len(names), "sparse") if D is None else D
    B, D = matrices.append_columns(model.B, B), matrices.append_columns(model.D, D)
    model = replace(model, B=B, D=D, inputs=(*model.inputs, *names))
    if matrices.storage_of(B) != "symbolic":
        return model
    return replace(model, **{k: matrices.convert(x, "symbolic") for k, x in model.matrices.items()})


def numbered(model: Model, stem: str, size: int) -> tuple[str, ...]:
    """Return the first names of the form ``stem[i]`` that no signal of the model has."""
    taken = {*model.inputs, *model.outputs}
    return tuple(islice((x for i in count() if (x := f"{stem}[{i}]") not in taken), size))


def without_inputs(model: Model, dropped: Mask | bool = True) -> Model:
    """Return a checked model without the marked inputs; a single truth value marks all."""
    if not np.any(dropped):
        return model
    kept = np.flatnonzero(~np.broadcast_to(dropped, len(model.inputs)))
    inputs = tuple(model.inputs[column] for column in kept)
    left = set(inputs)
    return replace(
        model,
        B=matrices.take_columns(model.B, kept),
        D=matrices.take_columns(model.D, kept),
        inputs=inputs,
        disturbances=tuple(name for name in model.disturbances if name in left),
    )


def without_disturbances(model: Model) -> Model:
    """Return a checked model whose inputs are its actuators."""
    if not model.disturbances:
        return model
    rest = without_inputs(model, np.isin(model.inputs, model.disturbances))
    return replace(rest, hidden_inputs=model.disturbances)


def without_performance(model: Model) -> Model:
    """Return a checked model whose outputs are its sensors."""
    if not model.performance:
        return model
    kept = np.flatnonzero(~np.isin(model.outputs, model.performance))
    outputs = tuple(model.outputs[row] for row in kept)
    C, D = (matrices.take_rows(matrix, kept) for matrix in (model.C, model.D))
    return replace(
        model, C=C, D=D, outputs=outputs, performance=(), hidden_outputs=model.performance
    )


def ambiguity_advice(model: Model, given: Any, role: str) -> str:
    """Return advice if a vector for a role could be positions or a mask of the model's signals."""
    noun, own = ("input", model.inputs) if role == "disturbances" else ("output", model.outputs)
    flat = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(flat, list | tuple) or not flat:
        return ""
    is_mask = set(map(type, flat)) == {bool} and len(flat) == len(own)
    are_positions = set(map(type, flat)) == {int} and len(set(flat)) == len(flat)
    if not (is_mask or (are_positions and set(flat) < set(range(len(own))))):
        return ""
    return f"To pick from the model's own {noun}s, give their names, such as {own[0]!r}."


def positions(signals: Sequence[str], names: Sequence[str]) -> Ints:
    """Return where `names` are among `signals`, in the order of `names`."""
    position = {signal: index for index, signal in enumerate(signals)}
    return np.array([position[name] for name in names], dtype=np.intp)


def with_kinematic(model: Model, kinematic: Any) -> Model:
    """Return a checked model with the marks that the argument `kinematic` of `as_model` sets."""
    if kinematic is None:
        return model
    if not isinstance(kinematic, bool | np.bool_):
        marked = np.unique(model.names.locate_all(kinematic))
    elif not kinematic:
        marked = _NONE
    elif model.dt or matrices.is_free(model.A):
        raise ModelError(
            "kinematic=True looks for rows that say x' = v, which needs values and continuous "
            "time. For this model, list the states whose equations can take no input."
        )
    else:
        marked = np.union1d(model.unactuated, _velocity_rows(model)).astype(int)
    return replace(model, unactuated=tuple(marked.tolist()))


def unmarked_kinematic(model: Model) -> Ints:
    """Return the rows that only say x' = v, in a model that has no kinematic equations marked.

    Networks and matrices of only 0 and 1 have none, since a 1 there is just an edge. A sparse
    matrix counts as a network, unless half of its rows give the positions of the other half.
    """
    A, storage = model.A, matrices.storage_of(model.A)
    is_marked, is_network = len(model.unactuated) or len(model.unmeasured), model.names.keyed
    if is_marked or is_network or model.dt or matrices.is_free(A):
        return _NONE
    if storage == "dense" and 1 not in np.count_nonzero(A, axis=1):  # the usual case, quickly
        return _NONE
    if storage == "sparse":
        if 2 * np.count_nonzero(np.diff(A.indptr) == 1) != A.shape[0]:
            return _NONE
        rows = _velocity_rows(model)
        if not np.array_equal(np.sort(np.r_[rows, A.indices[A.indptr[rows]]]), range(A.shape[0])):
            return _NONE
    elif not len(rows := _velocity_rows(model)):
        return _NONE
    values = np.array(A.values()) if storage == "symbolic" else A.data if sp.issparse(A) else A
    return rows if ((values - 1 != 0) & (values != 0)).any() else _NONE


def kinematic_notes(names: Names, suspected: Ints, entered: Ints) -> list[str]:
    """Return a note if new inputs have `entered` any rows from `unmarked_kinematic`."""
    used = np.intersect1d(suspected, entered)
    if not len(used):
        return []
    equations = "equation only says" if len(used) == 1 else "equations only say"
    return [
        Text("This answer allows an input on ", names.listing(used), f", whose {equations} ")
        + Text(Unbroken("x' = v"), ". No actuator can act on an equation that defines a velocity. ")
        + Text("To rule these out, use ", Call("as_model", (Option("kinematic", True),)), ".")
    ]


def spread_rows(matrix: Matrix, rows: Ints, n: int) -> Matrix:
    """Return the matrix of n rows that has those of `matrix` at `rows`, and zeros elsewhere."""
    source = np.full(n, len(rows))
    source[rows] = np.arange(len(rows))
    zero = sp.csr_array((matrix.shape[1], 1), dtype=np.int8)
    padded = matrices.append_columns(matrices.transpose(matrix), zero)
    return matrices.transpose(matrices.take_columns(padded, source))


def state_places(model: Model) -> Names:
    """Return the states as places for inputs, which know the model's coordinates, if it has any."""
    take_forces = bool(len(model.unactuated))
    marked = np.asarray(model.unactuated if take_forces else model.unmeasured, dtype=np.intp)
    if not len(marked):
        return model.names
    rows, columns, _ = _lone_entries(model.A if take_forces else matrices.transpose(model.A))
    is_pair = np.isin(rows, marked) & ~np.isin(columns, marked)
    states, velocities = rows[is_pair], columns[is_pair]
    plant = np.arange(len(model.names) - model.filter_states)
    if len(states) < len(marked) == len(plant) / 2:  # as after sampling: only the order tells
        states, velocities = marked, np.setdiff1d(plant, marked)
    if not len(states):
        return model.names
    return replace(model.names, coordinates=Coordinates(states, velocities, take_forces))


def _velocity_rows(model: Model) -> Ints:
    """Return the rows that set one derivative equal to another state, with no actuator in them."""
    rows, states, values = _lone_entries(model.A)
    if model.E is None:
        rows = rows[(states != rows) & (values - 1 == 0)]
    else:
        others, derivatives, factors = _lone_entries(model.E)
        rows, a, e = np.intersect1d(rows, others, return_indices=True)
        rows = rows[(states[a] != derivatives[e]) & (values[a] - factors[e] == 0)]
    if len(rows) and model.inputs:
        rows = rows[np.diff(matrices.nonzeros(actuator_columns(model)).indptr)[rows] == 0]
    return np.asarray(rows)


def _lone_entries(matrix: Matrix) -> tuple[Ints, Ints, Any]:
    """Return the row, the column and the value of each nonzero that is alone in its row."""
    storage = matrices.storage_of(matrix)
    pattern = matrix if storage == "sparse" else matrices.nonzeros(matrix)
    rows = np.flatnonzero(np.diff(pattern.indptr) == 1)
    columns = pattern.indices[pattern.indptr[rows]]
    if storage == "symbolic":
        return rows, columns, np.array([matrix[at] for at in zip(rows, columns, strict=True)])
    values = matrix.data[pattern.indptr[rows]] if storage == "sparse" else matrix[rows, columns]
    return rows, columns, values * 1.0

"""Read the user's faults, and make them inputs of the model."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.core.candidates import ones_at
from ctrlstruct.model import matrices, roles
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, is_frame, is_labelled, locate_labels
from ctrlstruct.model.signals import SignalReader
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints, Matrix, is_instance
from ctrlstruct.support.errors import ModelError, warn


@dataclass(frozen=True, eq=False)
class Faults:
    """Each fault is one of the model's inputs, a term in an output, or else its own column."""

    names: Names
    states: Names
    columns: Matrix  # of B, and zero for the faults in the next two
    inputs: dict[int, str]  # by the position of the fault
    outputs: dict[int, str]

    @classmethod
    def read(cls, model: Model, faults: Any, tol: float) -> "Faults":
        """Read the argument `faults`, for a model that has all its signals."""
        labels, places = _labelled(model, faults)
        if not labels:
            raise ModelError(Text(Option("faults"), " is empty: name at least one."))
        n = len(model.names)
        inputs, outputs, columns = {}, {}, []
        for at, (label, place) in enumerate(zip(labels, places, strict=True)):
            kind, where = _meaning(model, place)
            column = sp.csr_array((n, 1), dtype=int)
            if kind == "input":
                inputs[at] = where
            elif kind == "output":
                outputs[at] = where
            elif kind == "state":
                column = _state_column(model, where)
            else:
                column = SignalReader(model).mapping({label: place}, "fault")[0]
            if column.shape[1] != 1:
                raise ModelError(f"The fault {label!r} must be one column. Name each on its own.")
            columns.append(matrices.drop_small(column, tol))
        for name in set(outputs.values()) & set(model.performance):
            raise ModelError(f"The fault {name!r} is a performance output, which is not measured.")
        joined = reduce(matrices.append_columns, columns)
        return cls(Names.given(labels, noun="fault"), model.names, joined, inputs, outputs)

    def posed(self, model: Model) -> Model:
        """Return the model with only its sensors, its other disturbances, and last the faults."""
        model, size = roles.without_performance(model), len(self.names)
        by_order = self.states.are_positions or model.names.are_positions
        rows = np.arange(len(self.states))
        if not by_order:
            rows = locate_labels(self.states.take(), replace(model.names, keyed=True), "faults")
        # A sensor that is not in use cannot show its fault.
        read = {at: name for at, name in self.outputs.items() if name in model.outputs}
        sensors = roles.positions(model.outputs, list(read.values()))
        D = ones_at(sensors, np.array(list(read), dtype=np.intp), (len(model.outputs), size))
        B = roles.spread_rows(self.columns, rows, len(model.names))

        own = Names(model.inputs, keyed=True, noun="input")
        order: Ints = len(own) + np.arange(size)
        order[list(self.inputs)] = [own.locate(name) for name in self.inputs.values()]
        unknown = tuple(name for name in model.disturbances if name not in self.inputs.values())
        order = np.r_[roles.positions(model.inputs, unknown), order]
        labels = roles.numbered(model, "fault", size)
        model = roles.with_inputs(model, B, labels, D)
        B, D = (matrices.take_columns(part, order) for part in (model.B, model.D))
        return replace(model, B=B, D=D, inputs=unknown + labels, disturbances=unknown)


def _labelled(model: Model, faults: Any) -> tuple[list[Hashable], list[Any]]:
    """Return the faults' names, and for each the name or the column that says where it acts."""
    if is_frame(faults) or is_labelled(faults):
        if all(isinstance(place, bool | np.bool_) for _, place in faults.items()):  # a mask
            faults = [name for name, is_named in faults.items() if is_named]
        elif not (is_instance(faults, "pandas", "Series") and faults.index.dtype.kind == "i"):
            return list(faults.keys()), [place for _, place in faults.items()]
    if isinstance(faults, set | frozenset):
        faults = sorted(faults, key=str)
    given = [faults] if isinstance(faults, str) or not np.iterable(faults) else list(faults)
    if not all(isinstance(each, Hashable) for each in given):
        raise TypeError("faults must be names, or a mapping from a name to each column.")
    if not any(isinstance(each, str) for each in given):  # positions, nodes, symbols or a mask
        states = faults if isinstance(faults, tuple | None) else given  # a tuple may be one node
        given = list(model.names.take(model.names.locate_all(states)))
    return given, given


def _meaning(model: Model, place: Any) -> tuple[str, Any]:
    """Return whether a place is an input, an output, a state or a column, and which."""
    if not isinstance(place, Hashable):
        return "column", place
    signals = {"input": model.inputs, "output": model.outputs}
    kinds = [kind for kind, names in signals.items() if isinstance(place, str) and place in names]
    with suppress(ModelError):
        model.names.locate(place)
        kinds.append("state")
    if len(kinds) > 1:
        spellings = " or ".join(f"'{kind}:{place}'" for kind in kinds)
        raise ModelError(f"The fault {place!r} is ambiguous. Write {spellings}.")
    if kinds or not isinstance(place, str):
        return kinds[0] if kinds else "column" if np.iterable(place) else "state", place
    kind, _, name = place.partition(":")
    if name and (kind == "state" or name in signals.get(kind, ())):
        return kind, name
    states = () if model.names.are_positions else model.states
    known = tuple(dict.fromkeys((*model.inputs, *model.outputs, *states)))
    locate_labels([place], Names(known, keyed=True, noun="name") or model.names, "faults")
    raise AssertionError("An unknown name was found.")


def _state_column(model: Model, state: Hashable) -> Matrix:
    (row,) = locate_labels([state], model.names, "faults")
    if row in model.unactuated:
        warn(
            f"The fault {model.names.text(row)} enters an equation that only says x' = v. "
            "A faulty force enters the equation of the velocity, so name that."
        )
    return ones_at(np.array([row]), np.array([0]), (len(model.names), 1))

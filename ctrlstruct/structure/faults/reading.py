"""Read the user's faults, and make them inputs of the model."""

from collections.abc import Hashable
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
from ctrlstruct.support.advice import Call, Option, Text
from ctrlstruct.support.arrays import Matrix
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
            kind = _kind(model, place) if isinstance(place, Hashable) else "column"
            column = sp.csr_array((n, 1), dtype=int)
            if kind == "an input":
                inputs[at] = place
            elif kind == "an output":
                outputs[at] = place
            elif kind == "a state":
                column = _state_column(model, place)
            else:
                column = SignalReader(model).mapping({label: place}, "fault")[0]
            if column.shape[1] != 1:
                raise ModelError(f"The fault {label!r} must be one column. Name each on its own.")
            columns.append(matrices.drop_small(column, tol))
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
        order = len(own) + np.arange(size)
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
        return list(faults.keys()), [place for _, place in faults.items()]
    if isinstance(faults, set | frozenset) or not (isinstance(faults, str) or np.iterable(faults)):
        faults = sorted(faults, key=str) if np.iterable(faults) else [faults]
    given = [faults] if isinstance(faults, str) else list(faults)
    if not all(isinstance(each, Hashable) for each in given):
        raise TypeError("faults must be names, or a mapping from a name to each column.")
    if not any(isinstance(each, str) for each in given):  # positions, nodes, symbols or a mask
        states = faults if isinstance(faults, tuple) else given  # a tuple may be one node
        given = list(model.names.take(model.names.locate_all(states)))
    return given, given


def _kind(model: Model, place: Hashable) -> str:
    """Say what a name stands for. A tuple that is no state is a column."""
    kinds = []
    if isinstance(place, str):
        signals = {"an input": model.inputs, "an output": model.outputs}
        kinds = [kind for kind, names in signals.items() if place in names]
    try:
        model.names.locate(place)
        kinds.append("a state")
    except ModelError:
        if isinstance(place, tuple):
            return "column"
        if not kinds and isinstance(place, str) and (model.inputs or model.outputs):
            states = () if model.names.are_positions else model.states
            every = tuple(dict.fromkeys((*model.inputs, *model.outputs, *states)))
            locate_labels([place], Names(every, keyed=True, noun="name"), "faults")
        if not kinds:
            locate_labels([place], model.names, "faults")
    if len(kinds) > 1:
        raise ModelError(
            Text(f"The fault {place!r} is ambiguous: it is {' and '.join(kinds)}. ")
            + Text("Give them different names with ", Call("as_model"), ".")
        )
    if place in model.performance:
        raise ModelError(f"The fault {place!r} is a performance output, which is not measured.")
    return kinds[0]


def _state_column(model: Model, state: Hashable) -> Matrix:
    row = model.names.locate(state)
    if row in model.unactuated:
        warn(
            f"The fault {model.names.text(row)} enters an equation that only says x' = v. "
            "A faulty force enters the equation of the velocity, so name that."
        )
    return ones_at(np.array([row]), np.array([0]), (len(model.names), 1))

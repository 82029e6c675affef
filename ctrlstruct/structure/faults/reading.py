"""Read the user's faults, and make them inputs of the model."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
        found: dict[str, dict[int, Any]] = {"input": {}, "output": {}, "state": {}, "column": {}}
        for at, place in enumerate(places):
            kind, where = _meaning(model, place)
            found[kind][at] = where
        for name in set(found["output"].values()) & set(model.performance):
            raise ModelError(f"The fault {name!r} is a performance output, which is not measured.")
        named = np.array([model.names.locate(x) for x in found["state"].values()], dtype=np.intp)
        rows = roles.state_places(model).as_forces(named)
        if len(kinematic := np.intersect1d(rows, model.unactuated).astype(np.intp)):
            warn(
                f"A fault on {model.names.listing(kinematic)} enters an equation that only says "
                "x' = v. A faulty force enters the equation of the velocity, so name that."
            )
        at_states = np.array(list(found["state"]), dtype=np.intp)
        columns = ones_at(rows, at_states, (len(model.names), len(labels)))
        if given := {labels[at]: column for at, column in found["column"].items()}:
            more = SignalReader(model).mapping(given, "fault")[0]
            if more.shape[1] != len(given):
                raise ModelError("Each fault must be one column, with a name of its own.")
            columns = matrices.append_columns(columns, matrices.drop_small(more, tol))
            order = np.arange(len(labels))
            order[list(found["column"])] = np.arange(len(labels), columns.shape[1])
            columns = matrices.take_columns(columns, order)
        names = Names.given(labels, noun="fault")
        return cls(names, model.names, columns, found["input"], found["output"])

    def posed(self, model: Model) -> Model:
        """Return the model with only its sensors, its other disturbances, and last the faults."""
        model, size = roles.without_performance(model), len(self.names)
        by_order = self.states.are_positions or model.names.are_positions
        rows: Ints = np.arange(len(self.states))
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
    if kinds:
        return kinds[0], place
    if not isinstance(place, str):
        return "column" if np.iterable(place) else "state", place
    kind, _, name = place.partition(":")
    if name and (kind == "state" or name in signals.get(kind, ())):
        return kind, name
    states = () if model.names.are_positions else model.states
    known = tuple(dict.fromkeys((*model.inputs, *model.outputs, *states)))
    if known:  # this raises the error, with the nearest names
        locate_labels([place], Names(known, keyed=True, noun="name"), "faults")
    return "state", place

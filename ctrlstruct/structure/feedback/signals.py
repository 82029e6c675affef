"""A model's actuators and sensors, and the links between them in the user's names."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import PlantGraph
from ctrlstruct.algorithms.pencil import SingularPencilError
from ctrlstruct.core.candidates import read_side
from ctrlstruct.model.matrices import nonzeros, read_matrix
from ctrlstruct.model.model import Model, jacobian_notes
from ctrlstruct.model.names import Names, aligned, is_frame
from ctrlstruct.support.advice import Call, Text
from ctrlstruct.support.arrays import Ints, Sparse
from ctrlstruct.support.errors import ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_NOMINAL_STATES
from ctrlstruct.support.side import ACTUATORS

Link = tuple[Hashable, Hashable]  # a sensor, and the actuator that hears it
_FORMS = 'a matrix of actuators by sensors, a list of tuples (sensor, actuator), or "diagonal"'


@dataclass(frozen=True, eq=False)
class LoopSignals:
    """What a question about feedback keeps of a model."""

    graph: PlantGraph
    states: Names
    actuators: Names
    sensors: Names
    model: Model | None  # a copy, if it is small enough for its own numbers to be looked at
    notes: list[str]

    @classmethod
    def of(cls, given: Any, tol: float) -> "LoopSignals":
        """Read any kind of model."""
        model = read_side(given, ACTUATORS, tol=tol)
        sides = ("B", "actuators", model.inputs), ("C", "sensors", model.outputs)
        for matrix, devices, names in sides:
            if not names:
                raise ModelError(
                    Text(
                        f"The model has no {'inputs' if matrix == 'B' else 'outputs'} that are ",
                        f"{devices}, so there can be no feedback. Give it a matrix {matrix}, or ",
                        "let ",
                        Call("minimum_inputs" if matrix == "B" else "minimum_sensors"),
                        " choose some.",
                    )
                )
        try:
            graph = PlantGraph.of(*map(nonzeros, model.matrices.values()))
        except SingularPencilError as error:
            raise singular_pencil(model.names.listing(error.args[0])) from None
        signals_of = Names(model.inputs, noun="actuator"), Names(model.outputs, noun="sensor")
        is_small = max(*model.B.shape, len(model.outputs)) <= MAX_NOMINAL_STATES
        copy = (
            replace(model, **{k: x.copy() for k, x in model.matrices.items()}) if is_small else None
        )
        return cls(graph, model.names, *signals_of, copy, jacobian_notes(model))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of actuators and of sensors."""
        return len(self.actuators), len(self.sensors)

    def pattern(self, given: Any, subject: str) -> Sparse:
        """Read a set of links, as a pattern of actuators by sensors."""
        if isinstance(given, str):
            if given != "diagonal":
                raise ModelError(f"{subject} must be {_FORMS}, but it is {given!r}.")
            if len(self.actuators) != len(self.sensors):
                raise ModelError(
                    '"diagonal" needs as many actuators as sensors, but the model has '
                    f"{len(self.actuators):,} and {len(self.sensors):,}. List the pairs instead."
                )
            return sp.eye_array(len(self.sensors), dtype=bool, format="csr")
        if not (
            hasattr(given, "shape") and getattr(given, "dtype", np.dtype(bool)).kind not in "OU"
        ):
            if not isinstance(given, Iterable) or isinstance(given, Mapping):
                raise TypeError(f"{subject} must be {_FORMS}, not {type(given).__name__}.")
            given = list(given)
            if all(map(_is_pair, given)):
                at = self.locate(given, subject)
                return sp.csr_array((np.ones(len(given), dtype=bool), at), shape=self.shape)
        return nonzeros(read_matrix(self.matrix(given, subject), subject))

    def matrix(self, given: Any, subject: str) -> Any:
        """Check that a matrix has an entry for each link. A data frame is read by its labels."""
        if is_frame(given):
            return aligned(given, subject, self.actuators, self.sensors)
        if (
            shape := np.shape(given if hasattr(given, "shape") else np.array(given, object))
        ) != self.shape:
            raise ModelError(
                f"{subject} must have shape {self.shape}, a row for each actuator and a column for "
                f"each sensor, but it has shape {shape}. To name links, give a list of tuples "
                "(sensor, actuator)."
            )
        return given

    def locate(self, links: Iterable[Any], subject: str) -> tuple[Ints, Ints]:
        """Return the row and the column of each link."""
        found = []
        for link in links:
            if isinstance(link, str) or np.shape(np.array(link, dtype=object)) != (2,):
                raise ModelError(f"In {subject}, {link!r} is not a pair (sensor, actuator).")
            try:
                found.append((self.actuators.locate(link[1]), self.sensors.locate(link[0])))
            except ModelError as error:
                raise ModelError(
                    f"In {subject}, the pair (sensor, actuator) {link!r}: {error}"
                ) from None
        rows, columns = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return rows, columns

    def links(self, K: Sparse) -> tuple[Link, ...]:
        """Return the names of a pattern's links."""
        rows, columns = K.nonzero()
        return tuple(zip(self.sensors.take(columns), self.actuators.take(rows), strict=True))


def _is_pair(entry: Any) -> bool:
    """Tell a link from a row of a matrix, which is a list of numbers or holds truth values."""
    if isinstance(entry, tuple):
        return not any(isinstance(part, bool | np.bool_) for part in entry)
    return np.iterable(entry) and any(isinstance(part, str) and part != "*" for part in entry)

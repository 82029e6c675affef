"""A model's actuators and sensors, and the links between them in the user's names."""

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.feedback import PlantGraph
from ctrlstruct.algorithms.pencil import SingularPencilError
from ctrlstruct.core.candidates import read_side
from ctrlstruct.model.matrices import nonzeros, read_matrix
from ctrlstruct.model.model import Model, jacobian_notes
from ctrlstruct.model.names import Names, aligned, is_frame, within
from ctrlstruct.support.advice import Text, Unbroken, joined
from ctrlstruct.support.arrays import Ints, Matrix, Sparse
from ctrlstruct.support.errors import ModelError, singular_pencil
from ctrlstruct.support.limits import MAX_LISTED_NAMES, MAX_NOMINAL_STATES
from ctrlstruct.support.side import ACTUATORS, SENSORS

Link = tuple[Hashable, Hashable]  # a sensor, and the actuator that hears it
UNCHECKED = "The model's own numbers were not checked."
_FORMS = 'a matrix of actuators by sensors, a list of tuples (sensor, actuator), or "diagonal"'


@dataclass(frozen=True, eq=False)
class LoopSignals:
    """What a question about feedback keeps of a model."""

    graph: PlantGraph
    states: Names
    actuators: Names
    sensors: Names
    model: Model | None  # a copy, if it is small enough for its own numbers to be looked at
    is_sampled: bool
    notes: list[str]

    @classmethod
    def of(cls, given: Any, tol: float) -> "LoopSignals":
        """Read any kind of model."""
        model = read_side(given, ACTUATORS, tol=tol)
        for side, signals in (ACTUATORS, model.inputs), (SENSORS, model.outputs):
            if not signals:
                lack = f"The model has no {side.signal}s that are {side.device}s, so no feedback. "
                advice = f"Give it a matrix {side.pick('B', 'C')}, or see ", side.call("minimum")
                raise ModelError(Text(lack, *advice, "."))
        try:
            graph = PlantGraph.of(*map(nonzeros, model.matrices.values()))
        except SingularPencilError as error:
            raise singular_pencil(model.names.listing(error.args[0])) from None
        names = Names(model.inputs, noun="actuator"), Names(model.outputs, noun="sensor")
        notes, kept = [*jacobian_notes(model), UNCHECKED], None
        if max(*model.B.shape, len(model.outputs)) <= MAX_NOMINAL_STATES:
            notes, kept = notes[:-1], deepcopy(model)
        return cls(graph, model.names, *names, kept, bool(model.dt), notes)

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
        if isinstance(given, np.ndarray) and given.dtype.kind in "OU":
            given = given.tolist()
        if not hasattr(given, "shape"):
            if not isinstance(given, Iterable) or isinstance(given, Mapping):
                raise TypeError(f"{subject} must be {_FORMS}, not {type(given).__name__}.")
            if all(map(_is_pair, given := list(given))):
                at = self.locate(given, subject)
                return sp.csr_array((np.ones(len(given), dtype=bool), at), shape=self.shape)
        if is_frame(given):
            given = aligned(given, subject, self.actuators, self.sensors)
        return nonzeros(self.fitting(read_matrix(given, subject), subject))

    def fitting(self, matrix: Matrix, subject: str) -> Matrix:
        """Refuse a matrix that has not an entry for each link."""
        if matrix.shape != self.shape:
            raise ModelError(
                f"{subject} must have shape {self.shape}, a row for each actuator and a column for "
                f"each sensor, but it has shape {matrix.shape}. "
                "To name links, give tuples (sensor, actuator)."
            )
        return matrix

    def locate(self, links: Iterable[Any], subject: str) -> tuple[Ints, Ints]:
        """Return the row and the column of each link."""
        found = []
        for link in links:
            if isinstance(link, str) or np.shape(np.array(link, dtype=object)) != (2,):
                raise ModelError(f"In {subject}, {link!r} is not a pair (sensor, actuator).")
            with within(f"{subject}, the pair (sensor, actuator) {link!r}"):
                found.append((self.actuators.locate(link[1]), self.sensors.locate(link[0])))
        rows, columns = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return rows, columns

    def links(self, K: Sparse) -> tuple[Link, ...]:
        """Return the names of a pattern's links."""
        rows, columns = K.nonzero()
        return tuple(zip(self.sensors.take(columns), self.actuators.take(rows), strict=True))

    def listing(self, K: Sparse) -> str:
        """Return a pattern's links as a phrase that is cut short if long."""
        pairs = np.transpose(K.nonzero())[:MAX_LISTED_NAMES].tolist()
        texts = [f"{self.sensors.text(y)} -> {self.actuators.text(u)}" for u, y in pairs]
        more = f" and {K.nnz - len(texts):,} more" if K.nnz > len(texts) else ""
        return (joined(", ", map(Unbroken, texts)) or "none") + more


def _is_pair(entry: Any) -> bool:
    """Tell a link from a row of a matrix, which is a list of numbers or holds truth values."""
    if isinstance(entry, tuple):
        return not any(isinstance(part, bool | np.bool_) for part in entry)
    return np.iterable(entry) and any(isinstance(part, str) and part != "*" for part in entry)

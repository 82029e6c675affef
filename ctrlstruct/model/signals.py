"""Read new columns of B, or rows of C: from a matrix, a data frame, or a mapping by name.

They may leave out the states of filters. If they speak only of a second-order model's
coordinates, a column is a force and a row is a displacement.
"""

from collections.abc import Hashable, Iterable, Mapping
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import (
    aligned,
    as_series,
    by_label,
    is_frame,
    is_labelled,
    locate_labels,
    spell,
)
from ctrlstruct.model.roles import spread_rows, state_places
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count


class SignalReader:
    """Reads a model's new inputs or, with `outputs`, its new outputs. Either come as columns."""

    def __init__(self, model: Model, *, outputs: bool = False) -> None:
        self._names = model.names
        self._outputs = outputs
        self._plant_states = np.arange(len(model.names) - model.filter_states)
        self._coordinates: Ints = np.empty(0, dtype=np.intp)
        self._targets: Ints = self._coordinates  # the state that each coordinate stands for
        self._or_shorter = ""
        if pairs := state_places(model).coordinates:
            self._or_shorter = f" (or {len(pairs.states):,}, one for each coordinate)"
            self._coordinates = pairs.states
            self._targets = pairs.velocities if pairs.take_forces != outputs else pairs.states

    def matrix(self, given: Any, name: str, advice: str = "") -> Matrix:
        """Read a matrix, or a Series or a frame by its labels. `advice` ends an error of size."""
        if is_labelled(given) or is_frame(given):
            frame = (given.T if self._outputs else given) if is_frame(given) else given.to_frame()
            rows = locate_labels(frame.index, self._names, name)
            values = matrices.read_matrix(aligned(frame, name, None), name)
            return spread_rows(values, self._meant(rows), len(self._names))
        matrix = matrices.read_matrix(given, name)
        if matrix.shape == (0, 0):  # MATLAB's []
            return matrices.zeros(len(self._names), 0, "sparse")
        matrix = self.in_full(matrices.transpose(matrix) if self._outputs else matrix)
        if matrix.shape[0] != len(self._names):
            lines = count(len(self._names), "column" if self._outputs else "row")
            raise ModelError(
                f"{name} must have {lines}, one for each state{self._or_shorter}, but it has "
                f"{matrix.shape[0]:,}. {advice}".strip()
            )
        return matrix

    def mapping(
        self, given: Mapping[Any, Any], noun: str, advice: str = ""
    ) -> tuple[Matrix, list[Hashable], Ints]:
        """Return a column for each channel, its name, and how many channels each key has.

        `advice` ends the error for a single number in place of a column.
        """
        devices = [self._channels(x, f"The {noun} {name!r}", advice) for name, x in given.items()]
        widths = np.array(list(map(len, devices)), dtype=np.intp)
        labels = channel_names(given, widths)
        if len(set(labels)) < len(labels):
            raise ModelError(f"A {noun} is named like a channel of another, as in 'name[0]'.")
        channels = zip(labels, (channel for device in devices for channel in device), strict=True)
        columns = [self._column(channel, f"{noun} {label!r}") for label, channel in channels]
        is_mixed = len(set(map(matrices.is_free, columns))) != 1
        if is_mixed or "symbolic" in map(matrices.storage_of, columns):
            empty = matrices.zeros(len(self._names), 0, "symbolic" if columns else "sparse")
            return reduce(matrices.append_columns, columns, empty), labels, widths
        matrix = sp.csr_array(sp.hstack(list(map(sp.csc_array, columns)), format="csc"))
        return matrix, labels, widths

    def in_full(self, columns: Matrix) -> Matrix:
        """Return checked columns with a row for each state, if they are in a shorter form."""
        for rows in self._plant_states, self._targets:
            if 0 < columns.shape[0] == len(rows) < len(self._names):
                return spread_rows(columns, rows, len(self._names))
        return columns

    def _meant(self, named: Ints) -> Ints:
        """Return the states that the labels of a signal stand for."""
        if not np.isin(named, self._coordinates).all():
            return named
        return self._targets[np.searchsorted(self._coordinates, named)]

    def _channels(self, given: Any, subject: str, advice: str) -> list[Any]:
        """Return the columns of an input, or the rows of an output."""
        if isinstance(given, Real | np.bool_):
            line = "row" if self._outputs else "column"
            raise TypeError(f"{subject} must be a {line}, not one value. {advice}".strip())
        if is_labelled(given):
            return [given]
        if isinstance(given, list | tuple) and given and all(map(is_labelled, given)):
            return list(given)
        matrix = given if is_frame(given) else matrices.read_matrix(given, subject)
        if min(matrix.shape) <= 1:
            return [as_series(matrix)]
        if is_frame(matrix):
            return [column for _, column in (matrix.T if self._outputs else matrix).items()]
        columns = matrices.transpose(matrix) if self._outputs else matrix
        return [matrices.take_columns(columns, np.array([k])) for k in range(columns.shape[1])]

    def _column(self, given: Any, subject: str) -> Matrix:
        """Read one channel that is written out, or given as the weights of some states."""
        n = len(self._names)
        if not is_labelled(given):
            column = self.in_full(matrices.transpose(given) if given.shape[0] == 1 else given)
            if column.shape != (n, 1):
                raise ModelError(
                    f"The {subject} must have length {n:,}, one entry for each state"
                    f"{self._or_shorter}, but has length {np.prod(column.shape):,}."
                )
            return column
        if not len(given):
            return matrices.zeros(n, 1, "sparse")
        named, values = by_label(given, self._names, f"the {subject}")
        rows = self._meant(named)
        weights = matrices.read_matrix([[x] for x in values], f"The weights of the {subject}")
        if weights.shape != (len(rows), 1):
            raise ModelError(f"The {subject} must give each state one weight.")
        if matrices.storage_of(weights) == "symbolic":
            return spread_rows(weights, rows, n)
        column = sp.csc_array((weights[:, 0], (rows, np.zeros_like(rows))), shape=(n, 1))
        column.eliminate_zeros()
        return column


def channel_names(names: Iterable[Hashable], widths: Ints) -> list[Hashable]:
    """Return a name for each channel: that of its device, and a number if there are several."""
    return [
        name if width == 1 else f"{spell(name)}[{number}]"
        for name, width in zip(names, widths.tolist(), strict=True)
        for number in range(width)
    ]

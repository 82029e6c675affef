"""Stiffness, mass and damping matrices whose rows are named by node and degree of freedom."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import doubts
from ctrlstruct.files.guards import at_line
from ctrlstruct.files.request import Parts
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

DOFS = 1000  # more than any node has, so that node * DOFS + dof identifies a coordinate
_SUPPORT = 1e36  # the stiffness that Abaqus gives to a fixed coordinate


class DofEntries(NamedTuple):
    """A matrix that has no size yet, since another may have coordinates that it lacks."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[Any]

    def mirrored(self, last_line: int) -> "DofEntries":
        """Return the symmetric matrix of which these entries are one triangle."""
        rows, columns, values = self
        off = rows != columns
        if len(rows) and max(rows.max(), columns.max()) not in rows[~off]:
            cause = "The last coordinate has no diagonal entry, so the file is truncated."
            raise at_line(last_line, cause)
        return DofEntries(
            np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.r_[values, values[off]]
        )


def _name(node: int, dof: int) -> str:
    """Return the name of a coordinate. An equation that is only numbered has the last dof."""
    return f"equation{node}" if dof == DOFS - 1 else f"node{node}_dof{dof}"


def assembled(parts: Parts) -> Parts:
    """Turn all `DofEntries` into matrices on the same coordinates, without those that are fixed."""
    listed = {role: part for role, part in parts.items() if isinstance(part, DofEntries)}
    if not listed:
        return parts
    main = listed.get("K") or listed.get("A")
    if main is None and parts.keys() & {"K", "A"}:
        raise ModelError("Its rows have no node numbers, so those of the other file cannot match.")
    keys = np.unique(np.concatenate([ends for part in listed.values() for ends in part[:2]]))
    names = Names(tuple(_name(*divmod(key, DOFS)) for key in keys.tolist()))
    free = np.arange(len(keys))
    if main is not None:
        fixed = np.isin(
            keys, main.rows[(main.rows == main.columns) & (main.values.real >= _SUPPORT)]
        )
        if fixed.all():
            raise ModelError("No coordinate is free to move.")
        if fixed.any():
            free = np.flatnonzero(~fixed)
            doubts.say(
                f"A stiffness of 1e36 marks a support, so the model leaves out "
                f"{count(int(fixed.sum()), 'coordinate')}: {names.listing(np.flatnonzero(fixed))}."
            )
    found = {"names": names.subset(free)}
    for role, (rows, columns, values) in listed.items():
        places = np.searchsorted(keys, rows), np.searchsorted(keys, columns)
        matrix = sp.csr_array((values, places), shape=(len(keys),) * 2)
        if matrix.nnz < len(values):
            doubts.say(f"Some entries of {role} are listed more than once. They add up.")
        found[role] = matrix[free][:, free]
    return parts | found

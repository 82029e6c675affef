"""Read the variables of a MAT file of version 7.3, which is HDF5 with every array transposed."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards
from ctrlstruct.files.variables.variable import Variable, Variables
from ctrlstruct.support.errors import ModelError

_NUMERIC = {"double", "single", "logical"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def variables(group: Any, scope: str = "") -> Variables:
    """List the variables of an open h5py file, with the fields of each struct."""
    found: Variables = {}
    for key in group:
        # MATLAB writes no links, and one could lead to another file.
        if key.startswith("#") or type(group.get(key, getlink=True)).__name__ != "HardLink":
            continue
        node, name = group[key], scope + key
        form = _class(node)
        if form == "struct" and hasattr(node, "keys"):
            found |= variables(node, f"{name}.")
        elif "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            found[name] = Variable("matrix", shape, partial(_sparse, node, shape))
        elif form in _NUMERIC:
            found[name] = Variable("matrix", _shape(node), partial(_dense, node))
        elif form == "char" or (form == "cell" and _holds_text(node)):
            found[name] = Variable("text", _shape(node), partial(_strings, node))
        elif form:
            found[name] = Variable("cell array" if form == "cell" else form)
        else:  # the fields of a struct array have no class
            found[scope[:-1] or name] = Variable("struct array")
    return found


def _class(node: Any) -> str:
    form = node.attrs.get("MATLAB_class", "")
    return form.decode() if isinstance(form, bytes) else str(form)


def _is_empty(node: Any) -> bool:
    """Whether a dataset holds the shape of an empty array in place of values."""
    return bool(node.attrs.get("MATLAB_empty", 0))


def _shape(node: Any) -> tuple[int, ...]:
    return (0, 0) if _is_empty(node) else node.shape[::-1]


def _holds_text(cell: Any) -> bool:
    """Judge a cell array by its first element."""
    first = cell if _is_empty(cell) else cell.file[cell[(0,) * cell.ndim]]
    return _is_empty(first) or _class(first) == "char"


def _values(dataset: Any, form: str = "") -> NDArray[Any]:
    guards.check_bytes(dataset.size * max(8, dataset.dtype.itemsize), "A matrix")
    if dataset.external or dataset.is_virtual:
        raise ModelError("A matrix is stored in another file, which MATLAB never does.")
    values = np.asarray(dataset[()])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.astype(bool) if form == "logical" else values


def _dense(node: Any) -> NDArray[Any]:
    return np.zeros((0, 0)) if _is_empty(node) else _values(node, _class(node)).T


def _sparse(node: Any, shape: tuple[int, int]) -> Any:
    guards.check_states(max(shape))
    starts = _values(node["jc"]).astype(np.int64)
    if not starts[-1]:
        return sp.csc_array(shape)
    rows, values = _values(node["ir"]).astype(np.int64), _values(node["data"], _class(node))
    return sp.csc_array((values, rows, starts), shape=shape)


def _strings(node: Any) -> list[str]:
    """Return the rows of a char array or the strings of a cell; anything else is empty."""
    if _class(node) not in ("char", "cell") or _is_empty(node):
        return []
    if _class(node) == "cell":
        return ["".join(_strings(node.file[reference])) for reference in _values(node).flat]
    rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in _values(node).T]
    return rows if len(rows) == 1 else [row.rstrip() for row in rows]

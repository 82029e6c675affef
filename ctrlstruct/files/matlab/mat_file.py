"""Read MAT files of every version, and write version 5, which MATLAB and Octave both open."""

import io
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ctrlstruct.files import guards
from ctrlstruct.files.matlab import objects, version5, version73
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.files.saved import header
from ctrlstruct.files.variables import system
from ctrlstruct.files.variables.variable import Variable, Variables
from ctrlstruct.model.model import Model
from ctrlstruct.support.errors import ModelError

_VERSION_5 = b"\x00\x01IM", b"\x01\x00MI"
_VERSION_73 = b"\x00\x02IM", b"\x02\x00MI"
_MOST_CELLS = 20_000  # cell arrays are slow to write, and the header has the names anyway


def is_mat(data: bytes, suffix: str) -> bool:
    """Whether this is a binary MAT file. Version 4 has no header, only a small first number."""
    is_version_4 = suffix == ".mat" and b"\0\0" in (data[:2], data[2:4])
    return data[124:128] in _VERSION_5 + _VERSION_73 or is_version_4


def read(data: bytes, request: Request) -> Parts:
    """Read a system from the variables."""
    with guards.decoding("MAT file"):
        if data[124:128] in _VERSION_73:
            guards.require("h5py", "hdf5", "a MAT file of version 7.3")
            import h5py

            with h5py.File(io.BytesIO(data), "r") as file:
                return system.read(objects.openable(version73.variables(file), data), request)
        found = version5.variables(data) if data[124:128] in _VERSION_5 else _version_4(data)
        return system.read(objects.openable(found, data), request)


def write(model: Model, file: BinaryIO) -> None:
    """Write the matrices and the header, and the names and timebase as MATLAB's ``ss`` has them."""
    import scipy.io

    content: dict[str, Any] = {header.NAME: header.encode(model)}
    content["Ts"] = -1.0 if model.dt is True else float(model.dt or 0)
    states = header.describe(model)["states"] or ()
    for name, labels in {"State": states, "Input": model.inputs, "Output": model.outputs}.items():
        if 0 < len(labels) <= _MOST_CELLS:
            texts = [str(label).encode(errors="replace").decode() for label in labels]
            content[f"{name}Name"] = np.array(texts, dtype=object)
    # A comes last, so that a file cut off between two variables cannot pass for a whole model.
    content |= {role: _storable(getattr(model, role), role) for role in reversed(model.matrices)}
    scipy.io.savemat(file, content, do_compression=True, oned_as="column")


def _storable(matrix: Any, role: str) -> Any:
    """Convert to a type that MATLAB has: its sparse matrices are double or logical."""
    if matrix.dtype == bool or (not sp.issparse(matrix) and matrix.dtype.char not in "gG"):
        return matrix
    wide = matrix.astype(complex if matrix.dtype.kind == "c" else float)
    if (wide.astype(matrix.dtype) != matrix).sum():
        raise ModelError(f"A MAT file would round entries of {role}. Save as .npz instead.")
    return wide


def _version_4(data: bytes) -> Variables:
    import scipy.io

    found: Variables = {}
    for name, shape, form in scipy.io.whosmat(io.BytesIO(data)):
        guards.check_states(max(shape))
        if name:

            def value(name: str = name) -> Any:
                array = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
                return [row.rstrip() for row in array] if array.dtype.kind == "U" else array

            found[name] = Variable("text" if form == "char" else "matrix", shape, value)
    return found

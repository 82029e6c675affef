"""Read npy and npz files, never their pickles, and write npz."""

import io
import math
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards, saved
from ctrlstruct.files.record import ROLES, Contents, Format, Request
from ctrlstruct.files.source import Source, open_zip, read_member
from ctrlstruct.files.variables import system
from ctrlstruct.files.variables.plants import CONTAINERS, Variable, Variables
from ctrlstruct.model.model import Model
from ctrlstruct.support.errors import ModelError

_CSR = "data", "indices", "indptr", "shape"


def _read_npy(source: Source, request: Request) -> Contents:
    with guards.decoding("npy file"):
        return Contents({request.role: _array(source.data)})


def _read_npz(source: Source, request: Request) -> Contents:
    """Read a system from named arrays, or the one matrix of ``scipy.sparse.save_npz``."""
    data = source.data
    archive = open_zip(data)
    members = {name[:-4]: read_member(archive, name) for name in archive.namelist()}
    found: Variables = {}
    with guards.decoding("npz file"):
        if saved.HEADER in members:
            text = _array(members.pop(saved.HEADER)).item().decode()
            saved.decode(text)  # a newer version may have arrays that make no sense here
            found[saved.HEADER] = Variable("text", None, lambda: [text])
        if {"format", "shape", "data"} <= members.keys():
            for member in members.values():
                _array(member)
            found[request.role] = Variable("matrix", None, lambda: sp.load_npz(io.BytesIO(data)))
            return system.read(found, request)
        for role in ROLES:
            if f"{role}_indptr" in members:
                *arrays, size = (_array(members.pop(f"{role}_{part}")) for part in _CSR)
                shape = tuple(size.tolist())
                found[role] = Variable("matrix", shape, partial(sp.csr_array, tuple(arrays), shape))
        for name, member in members.items():
            shape, _, dtype, _ = _layout(member)
            form = "pickle" if dtype.hasobject else "text" if dtype.kind in "US" else "matrix"
            read = _texts if form == "text" else _array
            found[name] = Variable(form, shape, partial(read, member))
        return system.read(found, request)


def _write_npz(model: Model, file: BinaryIO) -> None:
    """Write each matrix as one array, or as the four of its CSR form, and the header."""
    arrays: dict[str, Any] = {saved.HEADER: np.array(saved.encode(model).encode())}
    for role, matrix in model.matrices.items():
        if sp.issparse(matrix):
            arrays |= {f"{role}_{part}": getattr(matrix, part) for part in _CSR}
        else:
            arrays[role] = matrix
    np.savez_compressed(file, **arrays)


def _layout(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether the order is Fortran's, the type, and where the values start."""
    stream, npy = io.BytesIO(data), np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    return *read(stream), stream.tell()


def _array(data: bytes) -> NDArray[Any]:
    shape, is_fortran, dtype, start = _layout(data)
    if dtype.hasobject:
        raise ModelError(f"The array is a pickle. {CONTAINERS['pickle']}")
    size = math.prod(shape)
    guards.check_bytes(size * dtype.itemsize, f"An array of shape {shape}")
    values = np.frombuffer(data, dtype, size, start).copy()
    return values.reshape(shape, order="F" if is_fortran else "C")


def _texts(data: bytes) -> list[str]:
    texts = _array(data).ravel().tolist()
    return [text.decode(errors="replace") if isinstance(text, bytes) else text for text in texts]


NPY = Format(_read_npy, lambda file: file.data.startswith(b"\x93NUMPY"), is_text=False)
NPZ = Format(
    _read_npz, Source.is_zip, is_text=False, options=["select"], write=_write_npz, suffix=".npz"
)

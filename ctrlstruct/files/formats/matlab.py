"""Read MAT files of every version, and write version 5, which MATLAB and Octave both open.

SciPy's reader of version 5 can crash the interpreter on a damaged file, unpacks without limit, and
does not tell a logical matrix from numbers. This one knows only matrices, text and structs.
"""

import io
import math
import os
import struct
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards, saved
from ctrlstruct.files.record import Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.files.variables import system
from ctrlstruct.files.variables.plants import MODELS, Variable, Variables
from ctrlstruct.model.model import Model
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_FILE_BYTES

_VERSION_5 = b"\x00\x01IM", b"\x01\x00MI"
_VERSION_73 = b"\x00\x02IM", b"\x02\x00MI"
_MOST_CELLS = 20_000  # cell arrays are slow to write, and the header has the names anyway

_HEADER_BYTES = 128
# The numbers that version 5 gives to types of element, and to classes of array.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_NUMERIC = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_LOGICAL, _COMPLEX = 0x200, 0x800

# Version 7.3 is HDF5, which names the classes.
_NUMERIC_CLASSES = {"double", "single", "logical"}
_NUMERIC_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}

_PROGRAM = Path(__file__).with_name("unpack_object.py")
_MOST_EXPANSION = 4000  # zlib's greatest ratio, times the copies that are made on the way
_SECONDS, _BYTES_PER_SECOND = 60, 10**5  # so generous that only a reader that hangs is stopped


def _is_mat(source: Source) -> bool:
    """Whether this is a binary MAT file. Version 4 has no header, only a small first number."""
    data = source.data
    is_version_4 = source.suffix == ".mat" and b"\0\0" in (data[:2], data[2:4])
    return data[124:128] in _VERSION_5 + _VERSION_73 or is_version_4


def _read(source: Source, request: Request) -> Contents:
    data = source.data
    with guards.decoding("MAT file"), ExitStack() as files:
        if data[124:128] in _VERSION_73:
            guards.require("h5py", "hdf5", "a MAT file of version 7.3")
            import h5py

            found = _version_73(files.enter_context(h5py.File(io.BytesIO(data), "r")))
        else:
            found = version_5(data) if data[124:128] in _VERSION_5 else _version_4(data)
        for name, variable in found.items():
            if variable.form in MODELS:
                read = partial(_properties, data, name, variable.form)
                found[name] = variable._replace(read=read)
        return system.read(found, request)


def _write(model: Model, file: BinaryIO) -> None:
    """Write the matrices and the header, and the names and timebase as MATLAB's ``ss`` has them."""
    import scipy.io

    content: dict[str, Any] = {saved.HEADER: saved.encode(model)}
    content["Ts"] = -1.0 if model.dt is True else float(model.dt or 0)
    states = saved.describe(model)["states"] or ()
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

    def read(name: str) -> Any:
        array = scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]
        return [row.rstrip() for row in array] if array.dtype.kind == "U" else array

    found: Variables = {}
    for name, shape, form in scipy.io.whosmat(io.BytesIO(data)):
        guards.check_states(max(shape))
        if name:
            kind = "text" if form == "char" else "matrix"
            found[name] = Variable(kind, shape, partial(read, name))
    return found


class _DataElement(NamedTuple):
    type: int
    data: memoryview
    order: str

    def numbers(self) -> NDArray[Any]:
        return np.frombuffer(self.data, self.order + _STORED[self.type])

    def word(self) -> str:
        return bytes(self.data).decode("latin-1")


class _Array(NamedTuple):
    name: str
    flags: int
    shape: tuple[int, ...]
    content: list[_DataElement]

    @property
    def form(self) -> int:
        return self.flags & 0xFF


def version_5(data: bytes) -> Variables:
    """List the variables of version 5, 6 or 7, with the fields of each struct."""
    order = "<" if data[126:128] == b"IM" else ">"
    found: Variables = {}
    unpacked = 0
    for element in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if element.type == _COMPRESSED:
            _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(element.data, 8))
            unpacked += size
            guards.check_bytes(unpacked, "Unpacked, the file")
            stream = zlib.decompressobj()
            content = stream.decompress(element.data, size + 16)
            if not stream.eof:
                raise ValueError("a compressed variable is not as long as it says")
            element = _DataElement(_ARRAY, memoryview(content)[8:], order)
        array = _array(element)
        if array.name:  # the one without a name is MATLAB's own store of objects
            found |= _flatten(array.name, array)
    return found


def _elements(data: memoryview, order: str) -> Iterator[_DataElement]:
    at = 0
    while at < len(data):
        type_, size = struct.unpack_from(order + "II", data, at)
        if type_ >> 16:  # up to four bytes share their tag
            type_, size, start, end = type_ & 0xFFFF, type_ >> 16, at + 4, at + 8
        else:
            start = at + 8
            end = start + size + (0 if type_ == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError("a variable runs past the end")
        yield _DataElement(type_, data[start : start + size], order)
        at = end


def _array(element: _DataElement) -> _Array:
    if element.type != _ARRAY:
        raise ValueError(f"an element of type {element.type} stands where an array should")
    if not element.data:
        return _Array("", min(_NUMERIC), (0, 0), [])
    first, *rest = _elements(element.data, element.order)
    flags = int(first.numbers()[0])
    if flags & 0xFF == _OPAQUE:
        return _Array(rest[0].word(), flags, (), rest[2:])
    shape = tuple(rest[0].numbers().tolist())
    if min(shape) < 0:
        raise ValueError("a size is negative")
    return _Array(rest[1].word(), flags, shape, rest[2:])


def _flatten(name: str, array: _Array) -> Variables:
    size = math.prod(array.shape)
    if array.form == _STRUCT and size == 1:
        length, packed, *values = array.content
        step, words = int(length.numbers()[0]), packed.word()
        found: Variables = {}
        for at, value in enumerate(values):
            field = words[at * step : (at + 1) * step].partition("\0")[0]
            found |= _flatten(f"{name}.{field}", _array(value))
        return found
    if array.form == _STRUCT and not size:
        return {}
    if array.form in (_OBJECT, _OPAQUE):
        return {name: Variable(array.content[0].word())}
    if array.form in _NUMERIC or array.form == _SPARSE:
        return {name: Variable("matrix", array.shape, partial(_matrix, array))}
    if array.form == _CELL and array.content:
        first = _array(array.content[0])
        if first.form != _CHAR and 0 not in first.shape:
            return {name: Variable("cell array")}
    if array.form in (_CHAR, _CELL):
        return {name: Variable("text", array.shape, partial(_strings, array))}
    return {name: Variable("struct array" if array.form == _STRUCT else "function")}


def _matrix(array: _Array) -> Any:
    if array.form != _SPARSE:
        size = math.prod(array.shape)
        guards.check_bytes(8 * size, "A matrix")
        values = _values(array.flags, array.content, _NUMERIC[array.form]) if size else np.zeros(0)
        return values.reshape(array.shape, order="F")
    guards.check_states(max(array.shape))
    rows, starts = (element.numbers().astype(np.int64) for element in array.content[:2])
    content, stored = array.content[2:], int(starts[-1])
    if array.flags & _LOGICAL and len(content[0].data) < 8 * stored:
        content = [content[0]._replace(type=2)]  # MATLAB writes bytes, and calls them doubles
    values = _values(array.flags, content, "f8")[:stored]
    return sp.csc_array((values, rows[:stored], starts), shape=array.shape)


def _values(flags: int, content: list[_DataElement], dtype: str) -> NDArray[Any]:
    real = content[0].numbers().astype(bool if flags & _LOGICAL else dtype)
    if not flags & _COMPLEX:
        return real
    values = real.astype(np.result_type(real, np.complex64))
    values.imag = content[1].numbers().reshape(values.shape)
    return values


def _strings(array: _Array) -> list[str]:
    """Return the rows of a char array or the strings of a cell; anything else is empty."""
    if array.form == _CELL:
        return ["".join(_strings(_array(element))) for element in array.content]
    if array.form != _CHAR or not math.prod(array.shape):
        return []
    element, rows = array.content[0], array.shape[0]
    if element.type == _UTF8:
        text = bytes(element.data).decode()
    else:
        text = element.numbers().astype("<u2").tobytes().decode("utf-16-le")
    if rows == 1:
        return [text]
    return [text[row::rows].rstrip() for row in range(min(rows, len(text)))]


def _version_73(group: Any, scope: str = "") -> Variables:
    """List the variables, and structs' fields, of an h5py file. Every array is transposed in it."""
    found: Variables = {}
    for key in group:
        # MATLAB writes no links, and one could lead to another file.
        if key.startswith("#") or type(group.get(key, getlink=True)).__name__ != "HardLink":
            continue
        node, name = group[key], scope + key
        form = _class(node)
        if form == "struct" and hasattr(node, "keys"):
            found |= _version_73(node, f"{name}.")
        elif "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
            found[name] = Variable("matrix", shape, partial(_hdf5_sparse, node, shape))
        elif form in _NUMERIC_CLASSES:
            found[name] = Variable("matrix", _shape(node), partial(_hdf5_dense, node))
        elif form == "char" or (form == "cell" and _holds_text(node)):
            found[name] = Variable("text", _shape(node), partial(_hdf5_strings, node))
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


def _hdf5_values(dataset: Any, form: str = "") -> NDArray[Any]:
    guards.check_bytes(dataset.size * max(8, dataset.dtype.itemsize), "A matrix")
    if dataset.external or dataset.is_virtual:
        raise ModelError("A matrix is stored in another file, which MATLAB never does.")
    values = np.asarray(dataset[()])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return values.astype(bool) if form == "logical" else values


def _hdf5_dense(node: Any) -> NDArray[Any]:
    return np.zeros((0, 0)) if _is_empty(node) else _hdf5_values(node, _class(node)).T


def _hdf5_sparse(node: Any, shape: tuple[int, int]) -> Any:
    guards.check_states(max(shape))
    starts = _hdf5_values(node["jc"]).astype(np.int64)
    if not starts[-1]:
        return sp.csc_array(shape)
    rows = _hdf5_values(node["ir"]).astype(np.int64)
    values = _hdf5_values(node["data"], _class(node))
    return sp.csc_array((values, rows, starts), shape=shape)


def _hdf5_strings(node: Any) -> list[str]:
    """Return the rows of a char array or the strings of a cell; anything else is empty."""
    if _class(node) not in ("char", "cell") or _is_empty(node):
        return []
    if _class(node) == "cell":
        return ["".join(_hdf5_strings(node.file[link])) for link in _hdf5_values(node).flat]
    rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in _hdf5_values(node).T]
    return rows if len(rows) == 1 else [row.rstrip() for row in rows]


class _NoReaderError(ModuleNotFoundError, ModelError):
    """Also a `ModelError`, which is what programs catch for an object that cannot be read."""


def _properties(data: bytes, name: str, form: str) -> Variables:
    """Open an object with mat-io in another process: it can crash, and unpacks without limit."""
    try:
        guards.require("matio", "matlab", f"{name}, a MATLAB {form} object,", package="mat-io")
    except ModuleNotFoundError as error:
        raise _NoReaderError(f"{error} {_export(name, form)}") from None
    memory = 2**30 + min(_MOST_EXPANSION * len(data), 4 * MAX_FILE_BYTES)
    # It must find the libraries that we find, but nothing in the working folder.
    searched = (path for path in sys.path if isinstance(path, str))  # imports ignore the rest
    paths = os.pathsep.join(path for path in searched if path not in ("", os.getcwd()))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    environment["PYTHONWARNINGS"] = "ignore"
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "object.mat"), Path(folder, "plain.mat")
        source.write_bytes(data)
        try:
            done = subprocess.run(
                [sys.executable, "-P", _PROGRAM, source, target, str(memory)],
                input=name.encode(),
                capture_output=True,
                env=environment,
                timeout=_SECONDS + len(data) / _BYTES_PER_SECOND,
            )
        except subprocess.TimeoutExpired:
            raise _unreadable(name, form, "it takes too long") from None
        if done.returncode:
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise _unreadable(name, form, last if done.returncode == 1 else "its reader crashed")
        found = version_5(target.read_bytes())
    if "refusal" in found:
        raise ModelError(f"{name}, a MATLAB {form} object, {found['refusal'].read()[0]}")
    return found


def _unreadable(name: str, form: str, cause: str) -> ModelError:
    return ModelError(
        f"{name}, a MATLAB {form} object, is corrupt or has an unknown layout ({cause}). "
        + _export(name, form)
    )


def _export(name: str, form: str) -> str:
    roles = "M,s.C,s.K,s.B,s.F,s.G,s.D" if form == "mechss" else "A,s.B,s.C,s.D,s.E"
    call = "dssdata" if form == "ss" else f"{form}data"
    states = f" s.StateName = {name}.StateName;" if form == "ss" else ""
    return (
        "If it has no delays, MATLAB can also export it with:\n"
        f"[s.{roles},s.Ts] = {call}({name});{states} save('model.mat','s')"
    )


MAT = Format(_read, _is_mat, is_text=False, options=["select"], write=_write, suffix=".mat")

"""Read the variables of a MAT file of version 5, 6 or 7.

SciPy's reader can crash the interpreter on a damaged file, unpacks without limit, and does not
tell a logical matrix from numbers. This one knows only matrices, text and structs.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards
from ctrlstruct.files.variables.plants import Variable, Variables

HEADER_BYTES = 128

# The numbers that the format gives to types of element, and to classes of array.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORED |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_ARRAY, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_NUMERIC = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_LOGICAL, _COMPLEX = 0x200, 0x800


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


def variables(data: bytes) -> Variables:
    """List the variables, with the fields of each struct."""
    order = "<" if data[126:128] == b"IM" else ">"
    found: Variables = {}
    unpacked = 0
    for element in _elements(memoryview(data)[HEADER_BYTES:], order):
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

"""`save`: write a whole model, or nothing."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ctrlstruct.files import guards, numpy_files
from ctrlstruct.files.matlab import mat_file
from ctrlstruct.files.saved import csv_layout, header
from ctrlstruct.model.convert import read_model
from ctrlstruct.model.matrices import storage_of
from ctrlstruct.model.model import Model
from ctrlstruct.support.errors import ModelError

_WRITERS = {".mat": mat_file.write, ".npz": numpy_files.write, ".csv": csv_layout.write}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a file from which `load` reads it back whole.

    The file holds the matrices, the names of the states, inputs and outputs, the timebase,
    which signals are disturbances or performance outputs, and which equations can take no
    input. If writing fails, a file that was there before stays as it was.

    Parameters
    ----------
    model : model
        As in `as_model`.
    path : str or path
        The file. Its suffix chooses the format: ``.mat``, ``.npz`` or ``.csv``.

    Raises
    ------
    ModelError
        If the format cannot hold the model. Only CSV holds symbols, and no format holds
        expressions.
    OSError
        If the file cannot be written.

    See Also
    --------
    load : Read it back.

    Examples
    --------
    >>> cs.save(cs.as_model([[0, 1], [-2, -3]], [0, 1], states=["x", "v"]), "mass.mat")
    >>> cs.load("mass.mat").states
    ('x', 'v')
    """
    checked = read_model(model, keep="all")
    write = writer_for(path)
    with guards.within(os.fspath(path)):
        if write is not csv_layout.write:
            if storage_of(checked.A) == "symbolic":
                raise ModelError("Only CSV holds symbols. Use .csv, or save zero_pattern(model).")
            guards.check_bytes(_bytes_to_read(checked), "The model")
        with replacing(path) as file:
            write(checked, file)
            guards.check_bytes(file.seek(0, os.SEEK_END), "The file")  # or `load` would refuse it


def writer_for(path: str | os.PathLike[str]) -> Callable[[Model, BinaryIO], None]:
    """Return the writer that a suffix asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ModelError(f"{path}: The name must end in .mat, .npz or .csv, to choose the format.")
    return _WRITERS[suffix]


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a new file beside `path`, which takes its place only once it is complete."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    draft = target.with_name(f".ctrlstruct-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.is_file():
                open(target, "ab").close()  # renaming alone would ignore a write protection
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def _bytes_to_read(model: Model) -> int:
    """Return a bound on the unpacked size of a binary file, as `load` counts it."""
    size = 2**24 + 3 * len(header.encode(model))
    for matrix in model.matrices.values():
        width = max(8, matrix.dtype.itemsize)
        is_dense = storage_of(matrix) == "dense"
        size += width * matrix.size if is_dense else (width + 8) * (matrix.nnz + max(matrix.shape))
    return size

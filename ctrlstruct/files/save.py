"""`save`: write a whole model, or nothing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ctrlstruct.files import guards
from ctrlstruct.files.registry import writer_for
from ctrlstruct.model.convert import read_model


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model to a file from which `load` reads it back whole.

    The file holds the matrices, the names of the states, inputs and outputs, the timebase,
    which signals are disturbances or performance outputs, which equations can take no input, and
    which states belong to filters. If writing fails, a file that was there before stays as it was.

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
    with guards.within(os.fspath(path)), replacing(path) as file:
        write(checked, file)
        guards.check_bytes(file.seek(0, os.SEEK_END), "The file")  # or `load` would refuse it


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

"""Open MATLAB's ``ss`` objects with mat-io, in a process of their own.

Its compiled reader can crash on a damaged file, and unpacks without limit.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from ctrlstruct.files import guards
from ctrlstruct.files.matlab import version5
from ctrlstruct.files.variables.variable import MODELS, Variables
from ctrlstruct.support.errors import ModelError

_PROGRAM = Path(__file__).with_name("unpack_object.py")
_MOST_EXPANSION = 4000  # zlib's greatest ratio, times the copies that are made on the way
_SECONDS, _BYTES_PER_SECOND = 60, 10**5


class _NoReaderError(ModuleNotFoundError, ModelError):
    """Also a `ModelError`, which is what programs catch for an object that cannot be read."""


def openable(variables: Variables, data: bytes) -> Variables:
    """Make each model object read as its properties."""
    return {
        name: variable._replace(read=partial(_properties, data, name, variable.form))
        if variable.form in MODELS
        else variable
        for name, variable in variables.items()
    }


def _properties(data: bytes, name: str, form: str) -> Variables:
    try:
        guards.require("matio", "matlab", f"{name}, a MATLAB {form} object,", package="mat-io")
    except ModuleNotFoundError as error:
        raise _NoReaderError(f"{error} {_export(name, form)}") from None
    memory = 2**30 + min(_MOST_EXPANSION * len(data), 4 * guards.MOST_BYTES)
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
        found = version5.variables(target.read_bytes())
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

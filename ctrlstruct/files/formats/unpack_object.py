"""A program that writes one object of a MAT file again, as plain variables named by their roles.

Its arguments are the two files and a limit on memory; the object's name is its standard input.
"""

import io
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

_FIRST_ORDER = {"A": "a", "B": "b", "C": "c", "D": "d", "E": "e"}
_SECOND_ORDER = {"M": "m", "damping": "c", "K": "k", "B": "b", "C": "f", "Cv": "g", "D": "d"}


def rewrite(source: str, target: str, name: str) -> None:
    """Write the properties, or else the variable ``refusal`` with the end of a sentence."""
    import matio

    _check_links(source)
    top, *fields = name.split(".")
    found = matio.load_from_mat(source, variable_names=[top], raw_data=True, spmatrix=False)
    value = found[top]
    for field in fields:
        value = value[0, 0][field]
    scipy.io.savemat(target, _plain(value), oned_as="column")


def _check_links(source: str) -> None:
    """Refuse HDF5 that leads to other files, which MATLAB never writes."""
    import h5py

    def leads_out(name: str, link: Any) -> bool | None:
        if not isinstance(link, h5py.HardLink):
            return True
        node = file[name]
        return (isinstance(node, h5py.Dataset) and bool(node.external or node.is_virtual)) or None

    if h5py.is_hdf5(source):
        with h5py.File(source) as file:
            if file.visititems_links(leads_out):
                raise ValueError("a part is stored in another file")


def _plain(system: Any) -> dict[str, Any]:
    outer = system.properties
    if hasattr(outer["Data_"], "shape"):
        return {"refusal": "is an array of models. In MATLAB, save one, such as sys(:, :, 1)."}
    data = outer["Data_"].properties
    delays = data["Delay"][0, 0]
    # The matrices of a model with internal delays have further signals, even if those are zero.
    if delays["Internal"].size or delays["Input"].any() or delays["Output"].any():
        return {
            "refusal": "has delays, which A, B, C and D cannot hold. In MATLAB, turn them into "
            "states first: with absorbDelay if it is sampled, or else approximately with pade."
        }
    roles = _SECOND_ORDER if "k" in data else _FIRST_ORDER
    found = {role: data[key] for role, key in roles.items() if all(data[key].shape)}
    if not found.keys() & {"A", "K"}:
        return {"refusal": "is a static gain, without states."}
    if "K" in found:
        found.setdefault("M", sp.eye_array(found["K"].shape[0], format="csc"))  # [] means I
    for matrix in filter(sp.issparse, found.values()):
        matrix.check_format()
    names = {"StateName": data.get("StateName")}
    names |= {key: outer.get(f"{key}_") for key in ("InputName", "OutputName")}
    names = {key: _cells(x) for key, x in names.items() if x is not None}
    return found | names | {"Ts": data["Ts"]}


def _cells(names: Any) -> Any:
    """Turn a MATLAB string array into a cell array of the same texts."""
    if getattr(names, "classname", None) != "string":
        return names
    # A version, the number of dimensions, the shape, each length, and then UTF-16.
    words = np.ravel(names.properties.get("any", [1, 1, 0])).astype("<u8")
    start = 2 + int(words[1])
    end = start + int(np.prod(words[2:start]))
    lengths = [2 * k if k < 2**63 else 0 for k in words[start:end].tolist()]  # or it is missing
    content = io.BytesIO(words[end:].tobytes())
    return np.array([content.read(k).decode("utf-16-le") for k in lengths], dtype=object)


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[3]), int(sys.argv[3])))
    rewrite(sys.argv[1], sys.argv[2], sys.stdin.buffer.read().decode())

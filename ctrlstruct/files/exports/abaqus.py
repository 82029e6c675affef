"""Read what Abaqus writes for ``*MATRIX OUTPUT``: node, dof, node, dof and value on each line.

With ``FORMAT=COORDINATE``, a line has two equation numbers and the value.
"""

import io
import re

import numpy as np

from ctrlstruct.files.exports.finite_elements import DOFS, DofEntries
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.files.text import NUMBER, check_lines, line_of
from ctrlstruct.support.errors import ModelError

NAME = re.compile(r"(?P<stem>.*)_(?P<role>STIF|MASS|DMPV)(?P<step>\d+)\.mtx", re.IGNORECASE)
ROLES = {"STIF": "K", "MASS": "M", "DMPV": "damping"}
# No spreadsheet spaces its commas so. Any spacing will do in a file that is called .mtx.
START = r"\s*-?\d+,\d+, -?\d+,\d+, +-?\d\.\d{6,}e[+-]\d+[ \t]*\n"

_GAP, _NODE, _DOF = r"(?:[ \t]*+,[ \t]*+|[ \t]++)", r"-?[0-9]{1,12}+", r"[0-9]{1,2}+"
_LABELLED = _GAP.join([_NODE, _DOF, _NODE, _DOF, NUMBER])
_NUMBERED = _GAP.join([_NODE, _NODE, NUMBER])


def is_abaqus(text: str, name: str) -> bool:
    """Whether a file that has no header is one of these, by its name and its first line."""
    is_labelled = name.lower().endswith(".mtx") and re.match(rf"\s*{_LABELLED}", text)
    return bool(is_labelled or NAME.fullmatch(name))


def read(text: str, request: Request) -> Parts:
    """Read one matrix, which is a stiffness unless it is wanted as something else."""
    if request.role in ("B", "C"):
        raise ModelError(f"This is a stiffness or mass matrix of Abaqus, and not {request.role}.")
    text = re.sub(r"(?m)^\*\*.*", "", text)
    is_labelled = re.match(rf"\s*{_LABELLED}", text)
    if not text.strip():
        raise ModelError("There are no entries.")
    check_lines(text, _LABELLED if is_labelled else _NUMBERED, "an entry of an Abaqus matrix")
    plain = text.replace(",", " ").replace("D", "e").replace("d", "e")
    table = np.loadtxt(io.BytesIO(plain.encode()), ndmin=2)
    ends = table[:, :-1].astype(np.int64)
    keys = ends[:, ::2] * DOFS + ends[:, 1::2] if is_labelled else ends * DOFS + DOFS - 1
    entries = DofEntries(keys[:, 0], keys[:, 1], table[:, -1])
    if _is_one_triangle(entries):
        entries = entries.mirrored(line_of(text, len(text.rstrip())))
    return {"K" if request.role == "A" else request.role: entries}


def _is_one_triangle(entries: DofEntries) -> bool:
    """Whether no entry has its mirror image. Negative, internal nodes come in any order."""
    keys, places = np.unique(np.r_[entries.rows, entries.columns], return_inverse=True)
    rows, columns = places.reshape(2, -1)
    below, above = rows > columns, rows < columns
    n = len(keys)
    return not np.isin(rows[below] * n + columns[below], columns[above] * n + rows[above]).any()

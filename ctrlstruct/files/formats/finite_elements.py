"""Read the stiffness, mass and damping that Abaqus and Nastran export. pyyeti parses op4 files.

Their rows may be named by node and degree of freedom (dof), by which several files are matched.
"""

import io
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards
from ctrlstruct.files.cells import NUMBER, check_lines, line_of, printed_accuracy, with_e
from ctrlstruct.files.guards import ask, at_line, listing, quoted, say
from ctrlstruct.files.record import Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

_DOFS = 1000  # more than any node has, so that node * _DOFS + dof identifies a coordinate
_NO_DOF = _DOFS - 1  # of an equation that is only numbered
_SUPPORT = 1e36  # the stiffness that Abaqus gives to a fixed coordinate

ABAQUS_ROLES = {"STIF": "K", "MASS": "M", "DMPV": "damping", "DMPS": "structural", "LOAD": "load"}
ABAQUS_NAME = re.compile(
    rf"(?P<stem>.*?)_?(?P<role>{'|'.join(ABAQUS_ROLES)})(?P<step>\d+)\.mtx", re.I
)
ABAQUS_LOAD = (
    "This seems to be a load file of Abaqus, which is not read. Open the STIF file, and give the "
    "forces as B."
)
STRUCTURAL = (
    "structural damping, which multiplies i q and not q', so no state-space model holds it. "
    "Export viscous damping instead; near one frequency ω, that is this matrix divided by ω."
)
_ABAQUS = r"\s*-?\d+,\d+, -?\d+,\d+, +-?\d\.\d{6,}e[+-]\d+[ \t]*\n"

_GAP, _NODE, _DOF = r"(?:[ \t]*+,[ \t]*+|[ \t]++)", r"-?[0-9]{1,12}+", r"[0-9]{1,2}+"
_LABELLED = _GAP.join([_NODE, _DOF, _NODE, _DOF, NUMBER])
_NUMBERED = _GAP.join([_NODE, _NODE, NUMBER])

# An op4 file starts with four integers and a name, in words of 4 or 8 bytes of either order.
_BINARY_OP4 = re.compile(
    rb"(?s)(\x18\0{3}|\0{3}\x18).{16}[A-Z].{7}\1|(\x30\0{3}|\0{3}\x30).{32}[A-Z].{15}\2"
)
_OP4 = r" *\d+ *-?\d+ +\d+ {7}[1-4][a-z]\w{0,7}(?: *(?:1P,)?\d+[ED]\d+\.\d+| *(?=\n))"
# Comments, grid points and other cards may come before the header of a matrix.
_CARD = r"[$+* ].*+|[a-z][a-z\d]{2,7}\*?(?:[ ,].*+)?"
_PUNCH = (
    rf"\s*+(?=\$|DMIG|GRID|BEGIN|SPOINT|CORD)(?>(?!DMIG)(?:{_CARD})?\n)*+"
    r"DMIG\*?[ \t,]+\w+[ \t,]+0[ \t,]+[1269][ \t,]+[1-4]\b"
)

# Nastran's own names: KAA, MAA and BAA, or KGG and so on. K4AA is structural damping.
_NAMES = {"K": re.compile("K(?!4).*|STIF.*"), "M": re.compile("M.*"), "damping": re.compile("B.*")}
_DAMAGED = "This DMIG card is truncated or corrupt."
_CARD_WIDTH = 72  # columns, after which only the mark of a continuation stands
_SQUARE, _SYMMETRIC = 1, 6  # forms of a DMIG matrix


class DofEntries(NamedTuple):
    """A matrix that has no size yet, since another may have coordinates that it lacks."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[Any]

    def mirrored(self, last_line: int) -> "DofEntries":
        """Return the symmetric matrix of which these entries are one triangle."""
        rows, columns, values = self
        off = rows != columns
        if len(rows) and max(rows.max(), columns.max()) not in rows[~off]:
            cause = "The last coordinate has no diagonal entry, so the file is truncated."
            raise at_line(last_line, cause)
        return DofEntries(
            np.r_[rows, columns[off]], np.r_[columns, rows[off]], np.r_[values, values[off]]
        )


def assemble(contents: Contents) -> None:
    """Turn all `DofEntries` into matrices on the same coordinates, without those that are fixed."""
    found = contents.matrices
    listed = {role: part for role, part in found.items() if isinstance(part, DofEntries)}
    if not listed:
        return
    main = listed.get("K") or listed.get("A")
    if main is None and found.keys() & {"K", "A"}:
        raise ModelError("Its rows have no node numbers, so those of the other file cannot match.")
    keys = np.unique(np.concatenate([ends for part in listed.values() for ends in part[:2]]))
    pairs = (divmod(key, _DOFS) for key in keys.tolist())
    names = Names(
        tuple(f"node{x}_dof{dof}" if dof != _NO_DOF else f"equation{x}" for x, dof in pairs)
    )
    free = np.arange(len(keys))
    if main is not None:
        is_support = (main.rows == main.columns) & (main.values.real >= _SUPPORT)
        fixed = np.isin(keys, main.rows[is_support])
        if fixed.all():
            raise ModelError("No coordinate is free to move.")
        if fixed.any():
            free = np.flatnonzero(~fixed)
            say(
                f"A stiffness of 1e36 marks a support, so the model leaves out "
                f"{count(int(fixed.sum()), 'coordinate')}: {names.listing(np.flatnonzero(fixed))}."
            )
    contents.names = names.subset(free)
    for role, (rows, columns, values) in listed.items():
        places = np.searchsorted(keys, rows), np.searchsorted(keys, columns)
        matrix = sp.csr_array((values, places), shape=(len(keys),) * 2)
        if matrix.nnz < len(values):
            say(f"Some entries of {role} are listed more than once. They add up.")
        found[role] = matrix[free][:, free]


def _is_abaqus(source: Source) -> bool:
    """Whether the commas are spaced as no spreadsheet does. In a .mtx file, any spacing will do."""
    return source.starts(rf"\s*{_LABELLED}" if source.suffix == ".mtx" else _ABAQUS)


def _read_abaqus(source: Source, request: Request) -> Contents:
    """Read ``*MATRIX OUTPUT``: node, dof, node, dof and value, or two equation numbers and a value.

    The matrix is a stiffness, unless its name or the request says otherwise.
    """
    role = "K" if request.role == "A" else request.role
    if named := ABAQUS_NAME.fullmatch(source.name):
        role = ABAQUS_ROLES[named["role"].upper()]
    if role in ("load", "structural"):
        raise ModelError(ABAQUS_LOAD if role == "load" else f"A DMPS file holds {STRUCTURAL}")
    if request.role in ("B", "C"):
        raise ModelError(f"This is a stiffness or mass matrix of Abaqus, and not {request.role}.")
    text = re.sub(r"(?m)^\*\*.*", "", source.printed_text())
    is_labelled = re.match(rf"\s*{_LABELLED}", text)
    if not text.strip():
        raise ModelError("There are no entries.")
    check_lines(text, _LABELLED if is_labelled else _NUMBERED, "an entry of an Abaqus matrix")
    plain = with_e(text.replace(",", " "))
    table = np.loadtxt(io.BytesIO(plain.encode()), ndmin=2)
    ends = table[:, :-1].astype(np.int64)
    keys = ends[:, ::2] * _DOFS + ends[:, 1::2] if is_labelled else ends * _DOFS + _NO_DOF
    entries = DofEntries(keys[:, 0], keys[:, 1], table[:, -1])
    if _is_one_triangle(entries):
        entries = entries.mirrored(line_of(text, len(text.rstrip())))
    return Contents({role: entries}, accuracy=printed_accuracy(text))


def _is_one_triangle(entries: DofEntries) -> bool:
    """Whether no entry has its mirror image. Negative, internal nodes come in any order."""
    keys, places = np.unique(np.r_[entries.rows, entries.columns], return_inverse=True)
    rows, columns = places.reshape(2, -1)
    below, above = rows > columns, rows < columns
    n = len(keys)
    return not np.isin(rows[below] * n + columns[below], columns[above] * n + rows[above]).any()


def _pyyeti(name: str) -> Any:
    """Import one of pyyeti's modules, and undo what that does to how NumPy prints arrays."""
    with np.printoptions():
        guards.require("pyyeti", "nastran", "a Nastran file")
        return import_module(f"pyyeti.nastran.{name}")


def _read_op4(source: Source, request: Request) -> Contents:
    """Read binary or formatted OUTPUT4 matrices."""
    op4 = _pyyeti("op4")
    if not source.data:
        check_lines(
            source.printed_text(), rf"{_OP4}.*|(?>[ \t]*+{NUMBER})++", "a line of an op4 file"
        )
    with tempfile.TemporaryDirectory() as folder, guards.decoding("Nastran op4 file"):
        (path := Path(folder, "matrices.op4")).write_bytes(source.data or source.text.encode())
        names, found, *_ = op4.load(str(path), into="list", sparse=True)
    guards.check_states(max(max(matrix.shape) for matrix in found))
    if len(set(names)) < len(names):
        raise ModelError("Several matrices have the same name. Write each set to its own file.")
    matrices = dict(zip(map(str.upper, names), found, strict=True))
    # Nastran writes a 1 by 1 zero in place of a matrix that the model lacks.
    squares = [k for k, x in matrices.items() if x.shape[0] == x.shape[1] > (not x.count_nonzero())]
    chosen = _chosen(matrices, squares, request)
    accuracy = printed_accuracy(source.text)
    return Contents({role: matrices[name] for role, name in chosen.items()}, accuracy=accuracy)


def _read_punch(source: Source, request: Request) -> Contents:
    """Read square DMIG matrices. pyyeti's own ``rddmig`` would make them dense."""
    parse = _pyyeti("bulk").nas_sscanf
    headers: dict[str, list[Any]] = {}
    columns: dict[str, list[tuple[int, list[Any]]]] = {}
    printed: dict[str, list[str]] = {}
    for line, (name, *words) in _dmig_cards(source.printed_text()):
        if not words[0]:
            raise at_line(line, _DAMAGED)
        name = name.upper()
        fields = [parse(word, keep_string=True) if word else "" for word in words] + [""] * 4
        if fields[0] == 0 and name not in headers:
            headers[name] = fields
        else:
            columns.setdefault(name, []).append((line, fields))
            printed.setdefault(name, []).extend(words[5::4])
    for name in [name for name in columns if name not in headers][:1]:
        raise at_line(columns[name][0][0], f"The matrix {quoted(name)} has no header card.")
    if not columns:
        raise at_line(line, "No entries follow this header, so the file is truncated.")
    squares = [name for name in columns if headers[name][1] in (_SQUARE, _SYMMETRIC)]
    chosen = _chosen(columns, squares, request)
    wants_signals = request.role in ("B", "C") or chosen.keys() & {*"BCD"}
    if wants_signals or not {*chosen.values()} <= {*squares}:
        raise ModelError("Only square DMIG matrices are read, as stiffness, mass and damping.")
    found = {role: _dmig(headers[name], columns[name]) for role, name in chosen.items()}
    values = " ".join(word for name in chosen.values() for word in printed[name])
    return Contents(found, accuracy=printed_accuracy(values))


def _dmig_cards(text: str) -> list[tuple[int, list[str]]]:
    """Return each card's first line and its fields, where pyyeti's reader would stop at a comment.

    Each line has its own form: eight fields, or four after a ``*``, in columns or between commas.
    """
    cards: list[tuple[int, list[str]]] = []
    card: list[str] = []
    for number, whole in enumerate(text.expandtabs().split("\n"), 1):
        line = whole.partition("$")[0]
        head, *fields = line.split(",") if "," in line[:_CARD_WIDTH] else [line[:8]]
        size = 4 if "*" in head else 8
        if not fields:
            fields = [line[at : at + 64 // size] for at in range(8, _CARD_WIDTH, 64 // size)]
        elif len(fields) == size + 1 and not fields[-1].strip().isdecimal():
            fields.pop()  # the mark of a continuation
        if head.strip()[:1] not in "+*" or whole.startswith("$TITLE   ="):  # results follow that
            card = []
            if head.strip(" *").upper() == "DMIG":
                cards.append((number, card))
        if line.strip():
            card += [field.strip() for field in fields] + [""] * (-len(fields) % size)
    return cards


def _dmig(header: list[Any], cards: list[tuple[int, list[Any]]]) -> DofEntries:
    """Read cards of a column's node and dof, a blank, and then node, dof, real and imaginary."""
    rows, columns, values = [], [], []
    for line, fields in cards:
        if fields[3] == "":
            raise at_line(line, _DAMAGED)
        for at in range(3, len(fields) - 3, 4):
            node, dof, real, imaginary = fields[at : at + 4]
            if node == dof == real == "" and at > 3:
                continue
            ends = [(node, dof or 0), (fields[0], fields[1] or 0)]
            is_valid = all(
                type(n) is type(d) is int and 0 < n < 10**9 and 0 <= d <= 6 for n, d in ends
            )
            if not is_valid or not all(isinstance(x, float) for x in (real, imaginary or 0.0)):
                raise at_line(line, _DAMAGED)
            rows.append(node * _DOFS + (dof or 0))
            columns.append(fields[0] * _DOFS + (fields[1] or 0))
            if header[2] in (3, 4):
                is_polar = header[4] not in (0, "")
                part = imaginary or 0.0
                real = real * np.exp(1j * np.radians(part)) if is_polar else complex(real, part)
            values.append(real)
    entries = DofEntries(np.array(rows, np.int64), np.array(columns, np.int64), np.array(values))
    return entries.mirrored(cards[-1][0]) if header[1] == _SYMMETRIC else entries


def _chosen(names: Mapping[str, Any], squares: list[str], request: Request) -> dict[str, str]:
    """Return the name of the matrix in each role: from `select`, or else by Nastran's custom."""
    select = {"A": request.select} if isinstance(request.select, str) else request.select or {}
    chosen = {role: name.upper() for role, name in select.items() if name}
    for name in [name for name in chosen.values() if name not in names][:1]:
        raise ModelError(f"There is no {name!r}. The file has {listing(names)}.")
    for role, pattern in _NAMES.items():
        if "A" in chosen or role in select or request.role not in ("A", role):
            continue
        fitting = [x for x in squares if pattern.fullmatch(x) and x not in chosen.values()]
        # A superelement has many matrices whose names start with M. That of KXX is MXX.
        fitting = [x for x in fitting if x[1:] == chosen.get("K", "")[1:]] or fitting
        if len(fitting) > 1:
            doubt = f"{role} could be any of {listing(fitting)}."
            raise ask(doubt, "Name one, as in", Option("select", {**select, role: fitting[0]}))
        chosen |= {role: fitting[0]} if fitting else {}
    if not chosen and len(names) == 1:
        chosen = {request.role: next(iter(names))}
    if not chosen.keys() & {request.role, "K", "M"}:
        doubt = f"It is unclear which of {listing(names)} to read."
        raise ask(doubt, "Name the stiffness and the mass with", Option("select"))
    if (damping := chosen.get("damping", "")).startswith("K4"):
        raise ModelError(f"{damping!r} is {STRUCTURAL}")
    unread = [name for name in squares if name not in chosen.values()]
    if unread and not select and request.role == "A":
        say(f"{listing(chosen.values())} are read, and not {listing(unread)}.")
    return chosen


ABAQUS = Format(_read_abaqus, _is_abaqus, ABAQUS_NAME.pattern)
OP4 = Format(_read_op4, lambda file: file.starts(_OP4), options=["select"])
BINARY_OP4 = replace(OP4, recognise=lambda file: _BINARY_OP4.match(file.data), is_text=False)
PUNCH = Format(_read_punch, lambda file: file.starts(_PUNCH), options=["select"])

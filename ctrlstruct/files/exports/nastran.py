"""Read Nastran's op4 files, and the DMIG cards of its punch files, with pyyeti."""

import io
import re
import tempfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ctrlstruct.files import doubts, guards
from ctrlstruct.files.exports.finite_elements import DOFS, DofEntries
from ctrlstruct.files.guards import at_line, listing
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.files.text import NUMBER, check_lines
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

# The first record has four integers and a name, in words of 4 or 8 bytes of either order.
BINARY = re.compile(
    rb"(?s)(\x18\0{3}|\0{3}\x18).{16}[A-Z].{7}\1|(\x30\0{3}|\0{3}\x30).{32}[A-Z].{15}\2"
)
OP4 = r" *\d+ *-?\d+ +\d+ {7}[1-4][a-z]\w{0,7}(?: *(?:1P,)?\d+[ED]\d+\.\d+| *(?=\n))"
# Comments, grid points and other cards may come before the header of a matrix.
_CARD = r"[$+* ].*+|[a-z][a-z\d]{2,7}\*?(?:[ ,].*+)?"
PUNCH = (
    rf"\s*+(?=\$|DMIG|GRID|BEGIN|SPOINT|CORD)(?:(?!DMIG)(?:{_CARD})?\n)*+"
    r"DMIG\*?[ \t,]+\w+[ \t,]+0[ \t,]+[1269][ \t,]+[1-4]\b"
)

# Nastran's own names: KAA, MAA and BAA, or KGG and so on. K4AA is structural damping.
_NAMES = {"K": re.compile("K(?!4).*|STIF.*"), "M": re.compile("M.*"), "damping": re.compile("B.*")}
_DAMAGED = "This DMIG card is truncated or corrupt."
_SQUARE, _SYMMETRIC = 1, 6  # forms of a DMIG matrix


def _pyyeti(name: str) -> Any:
    """Import one of pyyeti's modules, and undo what that does to how NumPy prints arrays."""
    with np.printoptions():
        guards.require("pyyeti", "nastran", "a Nastran file")
        return import_module(f"pyyeti.nastran.{name}")


def read_op4(content: bytes | str, request: Request) -> Parts:
    """Read binary or formatted OUTPUT4 matrices."""
    op4 = _pyyeti("op4")
    if isinstance(content, str):
        check_lines(content, rf"{OP4}.*|(?:[ \t]*+{NUMBER})++", "a line of an op4 file")
        content = content.encode()
    with tempfile.TemporaryDirectory() as folder, guards.decoding("Nastran op4 file"):
        (path := Path(folder, "matrices.op4")).write_bytes(content)
        names, found, *_ = op4.load(str(path), into="list", sparse=True)
    guards.check_states(max(max(matrix.shape) for matrix in found))
    if len(set(names)) < len(names):
        raise ModelError("Several matrices have the same name. Write each set to its own file.")
    matrices = dict(zip(map(str.upper, names), found, strict=True))
    # Nastran writes a 1 by 1 zero in place of a matrix that the model lacks.
    squares = [k for k, x in matrices.items() if x.shape[0] == x.shape[1] > (not x.count_nonzero())]
    return {role: matrices[name] for role, name in _chosen(matrices, squares, request).items()}


def read_punch(text: str, request: Request) -> Parts:
    """Read square DMIG matrices. pyyeti's own ``rddmig`` would make them dense."""
    bulk = _pyyeti("bulk")
    lines = [k for k, line in enumerate(text.split("\n"), 1) if line[:4].upper() == "DMIG"]
    with guards.decoding("Nastran punch file"):
        cards = bulk.rdcards(io.StringIO(text.expandtabs()), "dmig", return_var="list")
    headers: dict[str, list[Any]] = {}
    columns: dict[str, list[tuple[int, list[Any]]]] = {}
    for line, card in zip(lines, cards, strict=False):
        if len(card) < 3:
            raise at_line(line, _DAMAGED)
        name, fields = str(card[0]).upper(), card[1:] + [""] * 4
        if fields[0] == 0 and name not in headers:
            headers[name] = fields
        else:
            columns.setdefault(name, []).append((line, fields))
    for name in [name for name in columns if name not in headers][:1]:
        raise at_line(columns[name][0][0], f"The matrix {guards.quoted(name)} has no header card.")
    if not columns:
        raise at_line(lines[-1], "No entries follow this header, so the file is truncated.")
    squares = [name for name in columns if headers[name][1] in (_SQUARE, _SYMMETRIC)]
    chosen = _chosen(columns, squares, request)
    if (
        request.role in ("B", "C")
        or not {*chosen.values()} <= {*squares}
        or chosen.keys() & {*"BCD"}
    ):
        raise ModelError("Only square DMIG matrices are read, as stiffness, mass and damping.")
    return {role: _entries(headers[name], columns[name]) for role, name in chosen.items()}


def _entries(header: list[Any], cards: list[tuple[int, list[Any]]]) -> DofEntries:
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
            rows.append(node * DOFS + (dof or 0))
            columns.append(fields[0] * DOFS + (fields[1] or 0))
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
            raise doubts.ask(
                doubt, "Name one, as in", Option("select", {**select, role: fitting[0]})
            )
        chosen |= {role: fitting[0]} if fitting else {}
    if not chosen and len(names) == 1:
        return {request.role: next(iter(names))}
    if not chosen.keys() & {request.role, "K", "M"}:
        doubt = f"It is unclear which of {listing(names)} to read."
        raise doubts.ask(doubt, "Name the stiffness and the mass with", Option("select"))
    unread = [name for name in squares if name not in chosen.values()]
    if unread and not select and request.role == "A":
        doubts.say(f"{listing(chosen.values())} are read, and not {listing(unread)}.")
    return chosen

"""Read the matrices that programs print: MatrixMarket, Harwell-Boeing and OpenFAST.

Harwell-Boeing, which ANSYS writes too, is as in Duff, Grimes and Lewis, "Users' guide for the
Harwell-Boeing sparse matrix collection" (1992). SciPy's reader of it refuses symmetric matrices
and right-hand sides. Rutherford-Boeing files are read as well.
"""

import inspect
import io
import re
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import guards
from ctrlstruct.files.cells import NUMBER, check_lines, line_of, printed_accuracy, with_e
from ctrlstruct.files.guards import at_line, quoted, say
from ctrlstruct.files.record import AXES, Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.files.variables.system import distinct
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option
from ctrlstruct.support.errors import ModelError

_HEADER = re.compile(
    r"\s*%%?MatrixMarket[ \t]+matrix[ \t]+(?P<form>coordinate|array)"
    r"[ \t]+(?P<field>real|double|integer|complex|pattern)"
    r"[ \t]+(?P<symmetry>general|symmetric|skew-symmetric|hermitian)[ \t]*\n"
    r"(?>[ \t]*(?:%.*)?\n)*+(?P<size>.*)\n",
    re.IGNORECASE,
)
_INDEX = r"[0-9]{1,18}+"
_VALUES = {"pattern": [], "integer": [rf"[+-]?+{_INDEX}"], "complex": [NUMBER, NUMBER]}

_HB_START = r"(?:[ \t]*\n)*?.*\n[ \t\d]+\n *[rcpi][surhz][ae](?:[ \t]+\d+){3}"

# A Fortran format, such as (1P,4E20.12) or (3ES25.16E3), without its spaces.
_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d\d?)P,?)?(?P<per_line>[1-9]\d{0,2})?(?:I(?P<whole>[1-9]\d?)(?:\.\d+)?"
    r"|(?:E[SN]?|[DFG])(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?))?(?:E\d)?)\)"
)
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d+))?", re.ASCII)
_TITLES = {"stiffness matrix": "K", "mass matrix": "M", "damping matrix": "damping"}

_GROUPS = {"states": "continuous states", "inputs": "inputs", "outputs": "outputs"}
_PERIODIC = (
    "The rotor turns and some states are in the rotating frame, so this is one moment of a "
    "periodic system, and its modes are not the turbine's. Apply the multi-blade coordinate "
    "transform (MBC) to the files of a whole revolution, and use their average."
)


def _read_matrix_market(source: Source, request: Request) -> Contents:
    """Read one matrix with SciPy, after checking what its reader would let through."""
    import scipy.io

    text = source.text
    header = _HEADER.match(text)
    if header is None:
        raise at_line(1, "The MatrixMarket header is incomplete, or is not that of a matrix.")
    form, field, symmetry = (header[name].lower() for name in ("form", "field", "symmetry"))
    line, size = line_of(text, header.start("size")), header["size"].split()
    is_sparse = form == "coordinate"
    if len(size) != 2 + is_sparse or not all(re.fullmatch(_INDEX, word) for word in size):
        raise at_line(line, f"{quoted(header['size'])} is not the size of a matrix.")
    rows, columns = map(int, size[:2])
    guards.check_states(max(rows, columns), line)
    if not rows or not columns or (symmetry != "general" and rows != columns):
        raise at_line(line, f"A {symmetry} matrix cannot be {rows} by {columns}.")

    # SciPy ignores the rest of a number that it cannot read: "0,5" would be zero.
    body = re.sub("%.*", "", text[header.end() :])
    words = r"[ \t]++".join([_INDEX] * 2 * is_sparse + _VALUES.get(field, [NUMBER]))
    check_lines(body, words, f"a {field} entry", first=line + 1)
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    declared = int(size[2]) if is_sparse else rows * columns if symmetry == "general" else triangle
    found = body.count("\n") - len(re.findall(r"\n(?=[ \t]*\n)", "\n" + body))
    if found != declared:
        raise at_line(line, f"{declared:,} entries are declared, but {found:,} follow.")

    mirrored = "symmetric" if field == "pattern" and symmetry != "general" else symmetry
    banner = f"%%MatrixMarket matrix {form} {field} {mirrored}\n" + "%\n" * (line - 2)
    body = with_e(body).replace("+", "")
    stream = io.BytesIO(f"{banner}{' '.join(size)}\n{body}".encode())
    as_array = "spmatrix" in inspect.signature(scipy.io.mmread).parameters  # since SciPy 1.15
    with guards.decoding("MatrixMarket file"):
        matrix = scipy.io.mmread(stream, **({"spmatrix": False} if as_array else {}))
    if is_sparse:
        listed, matrix = matrix.nnz, matrix.tocsr()
        if matrix.nnz < listed and field != "pattern":
            mirror = "" if symmetry == "general" else f", or on both sides of a {symmetry} matrix"
            say(f"Some entries are listed more than once{mirror}. They add up.")
    matrix = matrix.astype(bool) if field == "pattern" else matrix
    return Contents({request.role: matrix}, accuracy=printed_accuracy(body))


def _read_harwell_boeing(source: Source, request: Request) -> Contents:
    """Read the matrix, in the role that its title states. For B, read any right-hand sides."""
    text = source.printed_text()
    lines = text.rstrip().split("\n")
    header = re.match(_HB_START, text, re.IGNORECASE)
    at = header[0].count("\n") - 2 if header else 0  # the title
    title, counts, sizes, formats = [*lines[at : at + 4], ""][:4]
    cards = [int(word[:18]) for word in [*counts.split()[1:5], "0", "0", "0", "0"][:4]]
    form, *numbers = sizes.upper().split()[:4]
    field, symmetry, storage = form[0], form[1], form[2]
    if storage == "E" or not all(x.isdecimal() and len(x) < 18 for x in numbers):
        raise at_line(at + 3, "This is not the size of an assembled matrix.")
    rows, columns, stored = map(int, numbers)
    guards.check_states(max(rows, columns), at + 3)
    if not rows or not columns or (symmetry in "SHZ" and rows != columns):
        raise at_line(at + 3, f"A matrix of this type cannot be {rows} by {columns}.")
    starts = np.cumsum([at + 4 + bool(cards[3]), *cards]).tolist()
    if starts[-1] != len(lines):
        cause = f"The header declares {starts[-1]:,} lines, so the file is truncated or corrupt."
        raise at_line(min(len(lines), starts[-1] + 1), cause)
    layouts = list(_FORMAT.finditer(formats.upper().replace(" ", "")))
    if len(layouts) < 2 + (field != "P") + bool(cards[3]):
        raise at_line(at + 4, f"{quoted(formats)} lacks the Fortran format of some part.")

    def section(k: int, size: int | None, most: int | None = None) -> NDArray[Any]:
        layout = layouts[min(k, len(layouts) - 1)]
        return _numbers(lines[starts[k] : starts[k + 1]], starts[k] + 1, layout, size, most)

    def accuracy(k: int) -> float | None:
        return printed_accuracy(" ".join(lines[starts[k] : starts[k + 1]]))

    pointers, indices = section(0, columns + 1, stored + 1), section(1, stored, rows)
    if pointers[0] or pointers[-1] != stored or (np.diff(pointers) < 0).any():
        raise at_line(starts[0] + 1, "The column pointers that start here are out of order.")
    values = np.ones(stored, bool) if field == "P" else section(2, stored * (1 + (field == "C")))
    values = values.view(complex) if field == "C" else values
    matrix = sp.csc_array((values, indices, pointers), shape=(rows, columns))
    if symmetry in "SHZ":
        below, above = sp.tril(matrix, -1), sp.triu(matrix, 1)
        if below.nnz and above.nnz:
            raise at_line(starts[1] + 1, "A symmetric matrix must list only one triangle.")
        other = (below + above).T
        other = other.conj() if symmetry == "H" and field == "C" else other
        matrix = matrix - other if symmetry == "Z" and field != "P" else matrix + other
    if cards[3] and field != "C" and (kind := re.match(r" *F\w* +(\d{1,9})", lines[at + 4], re.I)):
        loads = section(3, None)[: rows * int(kind[1])]
        if request.role == "B" and len(loads) == rows * int(kind[1]):
            return Contents({"B": loads.reshape(-1, rows).T}, accuracy=accuracy(3))
        if request.role == "A" and loads.any() and "B" not in request.given:
            lead = "To use it, give this file again as"
            say("The right-hand side is left out.", lead, Option("B"))
    role = next((role for words, role in _TITLES.items() if words in title.lower()), request.role)
    return Contents({role: matrix}, accuracy=accuracy(2))


def _numbers(
    lines: list[str], first: int, layout: re.Match[str], size: int | None, most: int | None
) -> NDArray[Any]:
    """Read `size` numbers. With `most`, they count from 1 to that, and are returned from 0."""
    per_line, width = int(layout["per_line"] or 1), int(layout["width"] or layout["whole"])
    decimals = int(layout["decimals"] or 0)
    scale = int(layout["scale"] or 0) if layout["width"] else 0
    text = with_e(" ".join(lines)).lower()
    words, values = text.split(), None
    has_points = not decimals or text.count(".") == len(words)
    if has_points and (not scale or text.count("e") == len(words)) and size in (None, len(words)):
        with suppress(ValueError):
            values = np.array(words, dtype=float)
    if values is None:  # the fields touch, or mean what they do only by the format
        fields = (x[k : k + width] for x in lines for k in range(0, per_line * width, width))
        words = [word for field in fields if (word := field.replace(" ", ""))]
        values = np.array([_fortran_number(word, decimals, scale) for word in words])
    wrong = ~np.isfinite(values)
    if most is not None:
        wrong |= (values < 1) | (values > most) | (values != np.floor(values))
    for at in np.flatnonzero(wrong)[:1].tolist():
        what = "a finite number" if most is None else f"a whole number from 1 to {most:,}"
        raise at_line(first + at // per_line, f"{quoted(words[at])} is not {what}.")
    if size not in (None, len(values)):
        raise at_line(first, f"{size:,} numbers should start here, but {len(values):,} do.")
    return values if most is None else values.astype(np.int64) - 1


def _fortran_number(word: str, decimals: int, scale: int) -> float:
    """Read a field, or return NaN. `decimals` stand in for a point, and `scale` for an exponent."""
    if not (found := _FORTRAN.fullmatch(word)):
        return np.nan
    exponent = int(found[2] or found[3] or -scale)
    return float(f"{found[1]}e{exponent if '.' in word else exponent - decimals}")


class _Channel(NamedTuple):
    """A state, an input or an output, as a table of OpenFAST describes it."""

    rotating: str  # T or F
    order: str  # of the differential equations of its module, if the table has that column
    name: str


def _read_openfast(source: Source, request: Request) -> Contents:
    """Read A, B, C, D and the names of their rows from the ``.lin`` file of a linearization."""
    text = source.printed_text()
    sizes = {}
    for key, group in _GROUPS.items():
        stated = re.search(rf"Number of {group}:[ \t]*([0-9]{{1,9}})\b", text)
        sizes[key] = int(stated[1]) if stated else 0
    if not sizes["states"]:
        raise ModelError("This OpenFAST file declares no continuous states.")
    found = {
        role: _openfast_matrix(text, role, sizes[down], sizes[across])
        for role, (down, across) in AXES.items()
        if role != "E" and sizes[down] and sizes[across]
    }
    channels = [_channels(text, group, sizes[key]) for key, group in _GROUPS.items()]
    states, inputs, outputs = (distinct([x.name for x in group]) or None for group in channels)
    speed = re.search(rf"Rotor Speed:[ \t]*({NUMBER})", text)
    if speed and float(with_e(speed[1])) and any(x.rotating == "T" for x in channels[0]):
        say(_PERIODIC)
    contents = Contents(found, Names.given(states) if states else None, inputs, outputs)
    contents.unactuated = _displacements(channels[0], found)
    contents.accuracy = printed_accuracy(text[text.rindex("A:") :])
    return contents


def _channels(text: str, group: str, size: int) -> list[_Channel]:
    table = re.search(rf"Order of {group}:\s*(.*)\n\s*-.*\n((?>\s*+[0-9]+ .*\n)*+)", text)
    if not table or not size:
        return []
    order = r"([0-9]+) +" if "Derivative Order" in table[1] else "()"
    rows = re.findall(rf"(?m)^.*?\s([TF]) +{order}(\S.*?)[ \t]*$", table[2])
    if len(rows) != size:
        cause = f"This table describes {len(rows):,} {group}, and not {size:,}."
        raise at_line(line_of(text, table.start()), cause)
    return list(map(_Channel._make, rows))


def _displacements(states: list[_Channel], found: dict[str, NDArray[Any]]) -> list[int]:
    """Return the kinematic equations. A module of order 2 lists displacements, then their rates."""
    rows, first = [], 0
    for (order, _), module in groupby(states, lambda state: (state.order, state.name.split()[0])):
        size = len(list(module))
        if order == "2" and size % 2 == 0:
            rows += [at for at in range(first, first + size // 2) if found["A"][at, at + size // 2]]
        first += size
    return [at for at in rows if "B" not in found or not found["B"][at].any()]


def _openfast_matrix(text: str, role: str, rows: int, columns: int) -> NDArray[Any]:
    block = re.search(rf"(?m)^ *{role}: *(\d+) x (\d+)[ \t]*\n((?>(?!.*:).*\n)*+)", text)
    if block is None:
        cause = f"The file ends without the matrix {role}, so it is truncated."
        raise at_line(line_of(text, len(text.rstrip())), cause)
    line = line_of(text, block.start())
    row = rf"{NUMBER}(?>[ \t]++{NUMBER}){{{columns - 1}}}+"
    check_lines(block[3], row, f"a row of {columns:,} numbers", first=line + 1)
    words = with_e(block[3]).split()
    if (block[1], block[2], len(words)) != (str(rows), str(columns), rows * columns):
        raise at_line(line, f"{role} should be {rows} by {columns}: it is truncated or corrupt.")
    return np.array(words, dtype=float).reshape(rows, columns)


MATRIX_MARKET = Format(_read_matrix_market, lambda x: x.starts(r"\s*%%?MatrixMarket"), r"\.mtx")
HARWELL_BOEING = Format(_read_harwell_boeing, lambda file: file.starts(_HB_START))
OPENFAST = Format(_read_openfast, lambda file: file.starts(r"\s*Linearized model:"))

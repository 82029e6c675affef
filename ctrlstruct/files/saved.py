"""What `save` writes: a header of all but the matrices, and the CSV layout of a whole model.

The CSV file has sections that state their length. Binary files hold the header as JSON.
"""

import csv
import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Integral, Real
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp

from ctrlstruct.files import cells, guards
from ctrlstruct.files.guards import at_line, quoted
from ctrlstruct.files.record import AXES, Contents, Format, Request
from ctrlstruct.files.source import Source
from ctrlstruct.model import matrices
from ctrlstruct.model.model import Model
from ctrlstruct.model.names import Names, spell
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError

HEADER = "ctrlstruct"  # the variable of a binary file that holds the header
LATEST = 4  # of the format versions
# What each later version adds, with the values of a model that does not need it. A model is
# written in the oldest version that holds it, so that as many releases as possible read it.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"descriptor": False, "unactuated": [], "unmeasured": [], "accuracy": None, "varying": None},
    3: {"disturbances": [], "performance": []},
    4: {"filter_states": 0},
}

_TITLE = "ctrlstruct model"
_START = re.compile(rf'"?{_TITLE}"?[,;\t]')
_INTEGER = re.compile(r"-?[0-9]+")
_DIVIDES = re.compile(r'[,;\t\r\n"]')  # in a spreadsheet of any country
_BEFORE_FORMULA = re.compile(r'([,;\t])[ "]*[=+\-@]')
_TIMEBASES = {"unspecified": None, "discrete": True}
_TYPES = {"bool", "int64", "uint64", "float32", "float64", "complex64", "complex128"}
_ROLES = "disturbances", "performance"
_LONGEST_NAME = 32_000  # about what a spreadsheet's cell holds


def describe(model: Model) -> dict[str, Any]:
    """Return the header as plain values."""
    names, dt = model.names, model.dt
    states = None if names.are_positions else [_plain(state) for state in model.states]
    if states is not None:
        Names.given(states)  # distinct symbols may be spelled alike
    later = {
        "descriptor": model.E is not None,
        "unactuated": _runs(model.unactuated),
        "unmeasured": _runs(model.unmeasured),
        "accuracy": None if model.accuracy is None else float(model.accuracy),
        "varying": model.varying,
        "disturbances": list(model.disturbances),
        "performance": list(model.performance),
        "filter_states": model.filter_states,
    }
    needed = (v for v, added in _ADDED.items() if any(later[key] != added[key] for key in added))
    version = max(needed, default=1)
    return {
        "version": version,
        "states": states,
        "keyed": names.keyed,
        "inputs": list(model.inputs),
        "outputs": list(model.outputs),
        "dt": dt if dt is None or dt is True else float(dt) or 0,
        "name": model.name,
    } | {key: later[key] for v, added in _ADDED.items() if v <= version for key in added}


def _interpret(header: dict[str, Any]) -> Contents:
    """Return what a header stands for, with None for each matrix that the file must hold."""
    _check_version(header["version"])
    facts = dict(header)
    for version, added in _ADDED.items():
        facts |= added if version > header["version"] else {}
    for noun, value in ("accuracy", facts["accuracy"]), ("sampling time", facts["dt"]):
        if value is not None and not 0 <= value < float("inf"):
            raise ModelError(f"The {noun} must be finite and at least 0, but it is {value}.")
    fields = {key: facts[key] for key in ("name", "filter_states", "accuracy")}
    fields |= {key: list(map(str, facts[key])) for key in ("inputs", "outputs", *_ROLES)}
    fields |= {key: _positions(facts[key]) for key in ("unactuated", "unmeasured")}
    return Contents(
        dict.fromkeys("ABCDE" if facts["descriptor"] else "ABCD"),
        None if facts["states"] is None else Names.given(facts["states"], keyed=facts["keyed"]),
        dt=0 if facts["dt"] == 0 else facts["dt"],
        varying=None if facts["varying"] is None else str(facts["varying"]),
        keeps_E=True,
        **fields,
    )


def encode(model: Model) -> str:
    """Return the header of a binary file as JSON, or refuse a model that would not read back."""
    if matrices.storage_of(model.A) == "symbolic":
        raise ModelError("Only CSV holds symbols. Use .csv, or save zero_pattern(model).")
    header = json.dumps(describe(model))
    size = 2**24 + 3 * len(header)  # a bound on the unpacked size, as `load` counts it
    for matrix in model.matrices.values():
        width = max(8, matrix.dtype.itemsize)
        is_dense = matrices.storage_of(matrix) == "dense"
        size += width * matrix.size if is_dense else (width + 8) * (matrix.nnz + max(matrix.shape))
    guards.check_bytes(size, "The model")
    return header


def decode(text: str) -> Contents:
    """Read what `encode` wrote."""
    with guards.decoding("file's header"):
        return _interpret(json.loads(text))


def _check_version(version: int) -> None:
    """Refuse a layout that this release does not know."""
    if version not in range(1, LATEST + 1):
        raise ModelError(
            f"The file has format version {version}, but this release of ctrlstruct reads only "
            f"versions up to {LATEST}. Upgrade ctrlstruct to open it."
        )


def _runs(positions: Sequence[int]) -> list[list[int]]:
    """Return the first position and the length of each stretch without gaps."""
    ordered = np.unique(np.asarray(positions, dtype=int))
    stretches = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [[int(stretch[0]), len(stretch)] for stretch in stretches if len(stretch)]


def _positions(runs: list[list[int]]) -> Sequence[int]:
    stretches, end = [], 0
    for first, length in runs:
        if first < end or length < 1:
            raise ModelError("The equations that take no input are out of order.")
        guards.check_states(end := first + length)
        stretches.append(range(first, end))
    return stretches[0] if len(stretches) == 1 else tuple(chain(*stretches))


def _plain(state: Any) -> str | int:
    if isinstance(state, str) or (hasattr(state, "free_symbols") and not state.is_number):
        return spell(state)
    if isinstance(state, Integral) and not isinstance(state, bool):
        return int(state)
    raise ModelError(
        f"A file holds names that are text or integers, but one state is {state!r}. Rename them "
        "first, as in as_model(model, states=[str(s) for s in as_model(model).states])."
    )


def _write_csv(model: Model, file: BinaryIO) -> None:
    """Write UTF-8 with a byte-order mark, which Excel needs to show the names properly."""
    facts = describe(model)
    names = chain(facts["states"] or (), facts["inputs"], facts["outputs"], [facts["name"]])
    _write_rows(_rows(model, facts), _delimiter(names), file)


def write_table(columns: dict[str, Any], file: BinaryIO) -> None:
    """Write a result's columns under their headings, with its names protected as in a model."""
    lists = [x.tolist() if isinstance(x, np.ndarray) else x for x in columns.values()]
    shown = [[_escaped(heading), *map(_cell, x)] for heading, x in zip(columns, lists, strict=True)]
    _write_rows(zip(*shown, strict=True), _delimiter(chain(*shown)), file)


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return _escaped(", ".join(map(str, value)))
    if isinstance(value, Real | np.bool_):
        return str(value) if value == value else ""
    return "" if value is None else _escaped(str(value))


def _write_rows(rows: Iterable[Sequence[Any]], delimiter: str, file: BinaryIO) -> None:
    for at, row in enumerate(rows):
        texts = (
            '"' + x.replace('"', '""') + '"' if _DIVIDES.search(x) else x for x in map(str, row)
        )
        line = delimiter.join(texts) + "\r\n"
        try:
            file.write(line.encode("utf-8" if at else "utf-8-sig"))
        except UnicodeEncodeError:
            raise ModelError(f"A name in {row!a} is not valid Unicode, which CSV needs.") from None


def _read_csv(source: Source, request: Request) -> Contents:
    """Read a saved model, even if a spreadsheet has since padded the rows."""
    delimiter = source.raw_text.removeprefix('"')[len(_TITLE) :].removeprefix('"')[0]
    lines = io.StringIO(source.raw_text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return _contents(row for row in reader if any(row))
    except StopIteration:
        raise at_line(reader.line_num, "The file ends too soon, so it is truncated.") from None
    except ModelError as error:
        raise at_line(reader.line_num, str(error)) from None
    except (ValueError, LookupError, TypeError, OverflowError, csv.Error) as error:
        cause = f"This line is not valid in a saved model ({error})."
        raise at_line(reader.line_num, cause) from None


def _delimiter(names: Iterable[Any]) -> str:
    """Return a comma, unless a name would turn into a formula where cells end at another mark.

    Quotes protect ``a;=1+1`` from a semicolon only if they start a cell, and so follow one.
    """
    marks: set[str] = {mark for name in names for mark in _BEFORE_FORMULA.findall(str(name))}
    delimiter, *unsafe = sorted(marks, key=[",", ";", "\t"].index) or [","]
    if unsafe:
        warnings.warn(
            f"A spreadsheet that divides cells at {unsafe[0]!r} would take part of a name for a "
            f"formula. Open the file with {delimiter!r} as its separator.",
            stacklevel=4,
        )
    return delimiter


def _rows(model: Model, facts: dict[str, Any]) -> Iterator[Sequence[Any]]:
    states = range(len(model.names)) if facts["states"] is None else facts["states"]
    labels = facts | {"states": states}
    shown = {edge: list(map(_escaped, labels[edge])) for edge in ("states", "inputs", "outputs")}
    naming = "positions" if facts["states"] is None else "keys" if facts["keyed"] else "labels"
    yield _TITLE, facts["version"]
    yield "name", "" if facts["name"] is None else _escaped(facts["name"])
    yield "dt", next((word for word, dt in _TIMEBASES.items() if dt is facts["dt"]), facts["dt"])
    yield "states", len(states), naming
    yield from ([label] for label in shown["states"] if naming != "positions")
    for edge in "inputs", "outputs":
        yield edge, len(shown[edge])
        yield from ([label] for label in shown[edge])
    if facts["version"] >= 2:
        yield "descriptor", "yes" if facts["descriptor"] else "no"
        for key in "unactuated", "unmeasured":
            yield key, *(number for run in facts[key] for number in run)
        yield "accuracy", "" if facts["accuracy"] is None else facts["accuracy"]
        yield "varying", "" if facts["varying"] is None else _escaped(facts["varying"])
    for role in _ROLES if facts["version"] >= 3 else ():
        yield role, len(facts[role])
        yield from ([_escaped(label)] for label in facts[role])
    if facts["version"] >= 4:
        yield "filter_states", facts["filter_states"]
    symbolic = [x for x in model.matrices.values() if matrices.storage_of(x) == "symbolic"]
    symbols = Counter(s for x in symbolic for term in x.todok().values() for s in term.free_symbols)
    for role, matrix in model.matrices.items():
        down, across = AXES[role]
        yield from _matrix_rows(role, matrix, shown[down], shown[across], symbols)
    yield ["end"]


def _matrix_rows(
    role: str, matrix: Matrix, down: list[str], across: list[str], symbols: Counter[Any]
) -> Iterator[Sequence[Any]]:
    storage = matrices.storage_of(matrix)
    if storage == "symbolic":
        yield role, storage, "terms", len(entries := matrix.todok())
        for (row, column), term in sorted(entries.items()):
            with guards.within(f"{role}[{row}, {column}]"):
                yield down[row], across[column], _term_text(term, symbols)
    elif matrix.dtype.name not in _TYPES:
        raise ModelError(f"CSV cannot hold the {matrix.dtype} entries of {role}. Save as .npz.")
    elif storage == "sparse":
        yield role, storage, matrix.dtype.name, matrix.nnz
        entries = matrix.tocoo()
        places = zip(entries.row.tolist(), entries.col.tolist(), strict=True)
        for (row, column), value in zip(places, entries.data.tolist(), strict=True):
            yield down[row], across[column], _value_text(value)
    else:
        yield role, storage, matrix.dtype.name, len(down) if matrix.size else 0
        if matrix.size:
            yield "", *across
            for label, values in zip(down, matrix, strict=True):
                yield label, *map(_value_text, values.tolist())


def _escaped(label: str | int) -> str:
    """Put an apostrophe before text that a spreadsheet would run, or take for a number."""
    if isinstance(label, int):
        return str(label)
    if len(label) > _LONGEST_NAME:
        raise ModelError(f"The name {quoted(label)} is too long for CSV. Save as .npz.")
    is_safe = (label[:1].isalpha() or label[:1] == "_") and label.lower() not in ("true", "false")
    return label if is_safe else f"'{label}"


def _unescaped(cell: str) -> str | int:
    return int(cell) if _INTEGER.fullmatch(cell) else cell.removeprefix("'")


def _value_text(value: complex) -> str:
    if isinstance(value, bool):
        return "*" if value else "0"
    # The brackets keep a spreadsheet from reading -1+2j as a formula.
    return f"({value.real!r}{value.imag:+}j)" if isinstance(value, complex) else repr(value)


def _term_text(term: Any, symbols: Counter[Any]) -> str:
    if term.is_Dummy and symbols[term] == 1:
        return "*"
    if term.is_Integer:
        return str(term)
    if term.is_number and not term.is_Rational and term.evalf().is_finite:
        value = complex(term)
        text = _value_text(value if value.imag else value.real)
    else:
        text = _escaped(str(term))
    with suppress(ModelError):  # reported below, like any other term that would not read back
        if cells.symbolic_matrix((1, 1), {(0, 0): _term(text)})[0, 0] == term:
            return text
    raise ModelError(
        f"{quoted(str(term))} cannot be saved: a file holds integers, floats and plain symbols "
        "without assumptions, since nothing in it is evaluated. Save zero_pattern(model) instead."
    )


def _term(cell: str) -> cells.Entry:
    if _INTEGER.fullmatch(cell):
        return int(cell)
    name = cell.removeprefix("'").removeprefix("-")
    if name.isidentifier():
        return cells.Parameter(name, -1 if cell.startswith(("-", "'-")) else 1)
    return cells.entry(cell)


def _contents(rows: Iterator[list[str]]) -> Contents:
    def section(heading: str) -> list[str]:
        first, *rest = next(rows)
        if first != heading:
            raise ModelError(f"{heading!r} was expected, not {quoted(first)}.")
        return [*rest, ""]

    def labels(size: str) -> list[str | int]:
        return [_unescaped(next(rows)[0]) for _ in range(int(size))]

    version = int(section(_TITLE)[0])
    _check_version(version)
    name, dt = section("name")[0], section("dt")[0]
    facts: dict[str, Any] = {"version": version, "name": name.removeprefix("'") if name else None}
    facts["dt"] = _TIMEBASES[dt] if dt in _TIMEBASES else cells.number(dt)
    n, naming = section("states")[:2]
    guards.check_states(int(n))
    facts["keyed"] = {"positions": False, "labels": False, "keys": True}[naming]
    facts["states"] = None if naming == "positions" else labels(n)
    for heading in "inputs", "outputs":
        facts[heading] = labels(section(heading)[0])
    if version >= 2:
        facts["descriptor"] = {"yes": True, "no": False}[section("descriptor")[0]]
        for key in "unactuated", "unmeasured":
            numbers = [int(cell) for cell in section(key) if cell]
            facts[key] = list(zip(numbers[::2], numbers[1::2], strict=True))
        accuracy, varying = section("accuracy")[0], section("varying")[0]
        facts["accuracy"] = cells.number(accuracy) if accuracy else None
        facts["varying"] = varying.removeprefix("'") if varying else None
    for role in _ROLES if version >= 3 else ():
        facts[role] = labels(section(role)[0])
    if version >= 4:
        facts["filter_states"] = int(section("filter_states")[0])
    contents = _interpret(facts)
    edges = facts | {"states": facts["states"] or range(int(n))}
    for role in contents.matrices:
        down, across = AXES[role]
        storage, dtype, length = map(str.strip, section(role)[:3])
        contents.matrices[role] = _matrix(rows, storage, dtype, length, edges[down], edges[across])
    section("end")
    return contents


def _matrix(
    rows: Iterator[list[str]], storage: str, dtype: str, length: str, down: Any, across: Any
) -> Matrix:
    shape = len(down), len(across)
    if storage not in ("dense", "sparse", "symbolic") or dtype not in {*_TYPES, "terms"}:
        raise ModelError(f"{quoted(f'{storage} {dtype}')} is not a kind of matrix.")
    if storage == "dense":
        guards.check_bytes(shape[0] * shape[1] * np.dtype(dtype).itemsize, "A matrix")
        dense = np.zeros(shape, dtype)
        if dense.size and list(map(_unescaped, filter(None, next(rows)))) != list(across):
            raise ModelError("The columns are not those that the file lists above.")
        for row in range(shape[0] if dense.size else 0):
            label, *texts = next(rows)
            if _unescaped(label) != down[row] or len(texts) < shape[1] or any(texts[shape[1] :]):
                raise ModelError(f"The row {down[row]!r} with {shape[1]:,} entries was expected.")
            dense[row] = [_value(text, dtype) for text in texts[: shape[1]]]
        return dense
    row_of, column_of = _finder(down), _finder(across)
    entries: dict[tuple[int, int], Any] = {}
    for _ in range(int(length)):
        label, other, text = next(rows)[:3]
        at = row_of(_unescaped(label)), column_of(_unescaped(other))
        if at in entries:
            raise ModelError("This entry is given twice.")
        entries[at] = _term(text) if storage == "symbolic" else _value(text, dtype)
    if storage == "symbolic":
        return cells.symbolic_matrix(shape, entries)
    places = np.array(list(entries), dtype=np.int32).reshape(-1, 2).T
    return sp.csr_array((np.array(list(entries.values()), dtype), tuple(places)), shape=shape)


def _finder(names: Sequence[Any]) -> Callable[[Any], int]:
    if isinstance(names, range):
        return lambda name: names.index(int(name))
    return {name: position for position, name in enumerate(names)}.__getitem__


def _value(text: str, dtype: str) -> complex:
    if text in ("", "0", "0.0"):
        return 0
    if dtype == "bool":
        return {"*": True}[text]
    return int(text) if "int" in dtype else cells.number(text)


CSV = Format(_read_csv, lambda file: _START.match(file.raw_text), write=_write_csv, suffix=".csv")

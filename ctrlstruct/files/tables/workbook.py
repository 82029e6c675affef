"""Read an xlsx workbook: one table, or sheets named A, B, C, D and E."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlstruct.files import cells, guards
from ctrlstruct.files.record import LOOP, ROLES, Contents, Format, Request
from ctrlstruct.files.source import WORKBOOK, Source, normal, open_zip
from ctrlstruct.files.tables import delimited
from ctrlstruct.files.tables.matrix import Grid, read_square, read_tall, read_wide
from ctrlstruct.files.tables.rows import COMMENT, RawTable, Row
from ctrlstruct.files.variables import matching, plants, system
from ctrlstruct.files.variables.plants import Variable
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.limits import MAX_SHEET_CELLS

_ABOUT_STYLES = "ignore", None, Warning, re.compile(r"openpyxl\."), 0  # which we do not read
_LIKE_B = re.compile(r"B(?:\w|_\w+)")


def _read(source: Source, request: Request) -> Contents:
    sheets, likely = read_sheets(source.data)
    has_mass = any(x in sheets for name in sheets for x in plants.stiffness_names(name))
    has_mass |= isinstance(request.select, Mapping) and "K" in request.select
    found = dict.fromkeys(sheets, Variable("notes"))
    for name, sheet in sheets.items():
        if name in likely or len(name) == 1:
            found[name] = Variable("matrix", _square_shape(sheet) if has_mass else None)
        elif _LIKE_B.fullmatch(name):  # one input is one cell to a row, just as notes are
            found[name] = Variable("matrix", (len([*sheet.filled_rows()]), 1))
    chosen = matching.choose(found, request)
    main = "M" if "M" in chosen else request.role
    name = chosen.pop(main)
    with guards.within(f"sheet {name!r}"):
        is_system = bool(chosen) and request.kind is None and request.columns is None
        asked = replace(request, kind="matrix") if is_system else request
        contents = delimited.read(sheets[name], asked)
    contents.matrices[main] = contents.matrices.pop(request.role)
    for role in sorted(chosen, key=[*ROLES, *LOOP.values()].index):
        states = contents.names or Names(range(contents.matrices[main].shape[0]))
        with guards.within(f"sheet {chosen[role]!r}"):
            _add_matrix(contents, role, sheets[chosen[role]], states)
    if request.role == "A":
        periods = filter(system.LIKE_PERIOD.fullmatch, sheets)
        found |= {x: _number_in(sheets[x]) for x in periods}
        contents.dt = system.timebase(found, name, is_second_order=main == "M")
    return contents


def read_sheets(data: bytes) -> tuple[dict[str, RawTable], list[str]]:
    """Return the sheets that hold anything, and the names of those that look like the data."""
    with _opened(data, values=True) as book, _opened(data, values=False) as formulas:
        sheets = {sheet.title: _table(sheet, formulas[sheet.title]) for sheet in book.worksheets}
        shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheets = {name: table for name, table in sheets.items() if any(table.filled_rows())}
    shown = [name for name in shown if name in sheets]
    # A sheet of notes has one cell to a row.
    wide = [name for name in shown if any(len(row.filled) > 1 for row in sheets[name].head)]
    return sheets, wide or shown


def _add_matrix(contents: Contents, role: str, table: RawTable, states: Names) -> None:
    """Read the sheet of a matrix that goes with A or M."""
    found = contents.matrices
    if role == "B":
        found[role], contents.inputs = read_tall(table, states)
    elif role in ("C", "Cv"):
        found[role], outputs = read_wide(table, states)
        contents.outputs = contents.outputs or outputs
    elif role in ("Bw", "Cz"):
        found[role], _ = (read_tall if role == "Bw" else read_wide)(table, states)
    elif role in LOOP:
        found[role] = Grid.of(table).trimmed().matrix()
    elif role == "D":
        n = found["C"].shape[0] if "C" in found else 0
        found[role], inputs = read_tall(table, Names(contents.outputs or range(n)))
        if inputs and contents.inputs not in (None, inputs):
            raise ModelError("The columns must be named and ordered as those of B.")
    else:
        found[role], names = read_square(table, is_sure=True)
        if names and names.take() != states.take():
            raise ModelError("The states must be named and ordered as those of A.")


def _number_in(table: RawTable) -> Variable:
    """Return the number on a sheet, if it has one and nothing else but the sheet's own name."""
    filled = [cell for row in table.head for cell in row.filled]
    filled = [cell for cell in filled if not system.LIKE_PERIOD.fullmatch(cell)]
    if len(filled) != 1 or not cells.is_number(filled[0]):
        return Variable("notes", ())
    return Variable("matrix", (), lambda: np.array(cells.number(filled[0])))


def _square_shape(table: RawTable) -> tuple[int, ...] | None:
    try:
        with guards.held():
            return tuple(read_square(table, is_sure=True)[0].shape)
    except ModelError:
        return None


@contextmanager
def _opened(data: bytes, *, values: bool) -> Iterator[Any]:
    guards.require("openpyxl", "excel", "a workbook")
    import openpyxl

    # `catch_warnings` would undo what other threads do to the filters meanwhile.
    filters: Any = warnings.filters
    filters.insert(0, _ABOUT_STYLES)
    try:
        with guards.decoding("workbook"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
            with closing(book):
                yield book
    finally:
        with suppress(ValueError):
            filters.remove(_ABOUT_STYLES)


def _table(sheet: Any, formulas: Any) -> RawTable:
    """Return the cells from A1 on. The size that a sheet states counts only if it is square."""
    stated = sheet.max_row if sheet.max_row == sheet.max_column else 0
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    rows, comments, width = [], [], 0
    pairs = zip(sheet.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number, (values, sources) in enumerate(pairs, 1):
        texts = list(map(_text, values, sources))
        while texts and not texts[-1]:
            texts.pop()
        if COMMENT.match(next(filter(None, texts), "")):
            comments.append(Row(number, texts))
        else:
            rows.append(Row(number, texts))
            width = max(width, len(texts))
        if (len(rows) + len(comments)) * width > MAX_SHEET_CELLS:
            raise ModelError(f"Sheet {sheet.title!r} spans more than {MAX_SHEET_CELLS:,} cells.")
    while rows and not rows[-1].cells:
        rows.pop()
    if rows and max(rows[-1].line, width) == stated and len(rows) == rows[-1].line:
        # Zeros left empty in the last rows or columns show only in the stated size.
        width = stated
        if width * width <= MAX_SHEET_CELLS:
            rows += [Row(number + 1, []) for number in range(len(rows), stated)]

    def padded(rows: list[Row]) -> Iterator[Row]:
        return (Row(line, cells + [""] * (width - len(cells))) for line, cells in rows)

    return RawTable(padded(rows), padded(comments))


def _text(cell: Any, source: Any) -> str:
    if cell.value is None and source is not None and cell.data_type != "str":
        return "#FORMULA! (never calculated)"  # not zero; opening and saving the file fills it in
    return "" if cell.value is None else normal(str(cell.value)).strip()


def _is_workbook(source: Source) -> bool:
    return source.is_zip() and WORKBOOK in open_zip(source.data).namelist()


XLSX = Format(_read, _is_workbook, is_text=False, holds=None, options=["select", "columns"])

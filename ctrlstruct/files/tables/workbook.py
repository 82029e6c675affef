"""Read an xlsx workbook: one table, or sheets named A, B, C, D and E."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ctrlstruct.files import cells, doubts, guards
from ctrlstruct.files.request import LOOP, ROLES, Parts, Request
from ctrlstruct.files.tables import labelled_matrix, matrix_or_edges
from ctrlstruct.files.tables.rectangle import Grid
from ctrlstruct.files.tables.rows import COMMENT, RawTable, Row
from ctrlstruct.files.text import normal
from ctrlstruct.files.variables import annotations, plants, roles
from ctrlstruct.files.variables.variable import Variable
from ctrlstruct.model.names import Names
from ctrlstruct.support.errors import ModelError

MOST_CELLS = 50_000_000
_ABOUT_STYLES = "ignore", None, Warning, re.compile(r"openpyxl\."), 0  # which we do not read
_LIKE_B = re.compile(r"B(?:\w|_\w+)")


def read(data: bytes, request: Request) -> Parts:
    """Read a system from the sheets."""
    sheets, likely = read_sheets(data)
    has_mass = any(x in sheets for name in sheets for x in plants.stiffness_names(name))
    has_mass |= isinstance(request.select, Mapping) and "K" in request.select
    found = dict.fromkeys(sheets, Variable("notes"))
    for name, sheet in sheets.items():
        if name in likely or len(name) == 1:
            found[name] = Variable("matrix", _square_shape(sheet) if has_mass else None)
        elif _LIKE_B.fullmatch(name):  # one input is one cell to a row, just as notes are
            found[name] = Variable("matrix", (sum(map(_is_filled, sheet.rows())), 1))
    chosen = roles.choose(found, request)
    main = "M" if "M" in chosen else request.role
    name = chosen.pop(main)
    with guards.within(f"sheet {name!r}"):
        is_system = bool(chosen) and request.kind is None and request.columns is None
        parts = matrix_or_edges.read(
            sheets[name], replace(request, kind="matrix") if is_system else request
        )
    parts[main] = parts.pop(request.role)
    for role in sorted(chosen, key=[*ROLES, *LOOP.values()].index):
        states = parts.get("names") or Names(range(parts[main].shape[0]))
        with guards.within(f"sheet {chosen[role]!r}"):
            parts |= _companion(role, sheets[chosen[role]], states, parts)
    if request.role == "A":
        periods = filter(annotations.LIKE_PERIOD.fullmatch, sheets)
        found |= {x: _number_in(sheets[x]) for x in periods}
        parts |= annotations.timebase(found, name, is_second_order=main == "M")
    return parts


def read_sheets(data: bytes) -> tuple[dict[str, RawTable], list[str]]:
    """Return the sheets that hold anything, and the names of those that look like the data."""
    with _opened(data, values=True) as book, _opened(data, values=False) as formulas:
        sheets = {sheet.title: _table(sheet, formulas[sheet.title]) for sheet in book.worksheets}
        shown = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    sheets = {name: table for name, table in sheets.items() if any(map(_is_filled, table.rows()))}
    shown = [name for name in shown if name in sheets]
    # A sheet of notes has one cell to a row.
    wide = [name for name in shown if any(len(row.filled) > 1 for row in sheets[name].head)]
    return sheets, wide or shown


def _companion(role: str, table: RawTable, states: Names, parts: Parts) -> Parts:
    if role == "B":
        B, inputs = labelled_matrix.read_tall(table, states)
        return {"B": B, "inputs": inputs}
    if role in ("C", "Cv"):
        C, outputs = labelled_matrix.read_wide(table, states)
        return {role: C, "outputs": parts.get("outputs") or outputs}
    if role in ("Bw", "Cz"):
        read = labelled_matrix.read_tall if role == "Bw" else labelled_matrix.read_wide
        return {role: read(table, states)[0]}
    if role in LOOP:
        return {role: Grid.of(table).trimmed().matrix()}
    if role == "D":
        n = parts["C"].shape[0] if "C" in parts else 0
        D, inputs = labelled_matrix.read_tall(table, Names(parts.get("outputs") or range(n)))
        if inputs and parts.get("inputs") not in (None, inputs):
            raise ModelError("The columns must be named and ordered as those of B.")
        return {"D": D}
    found = labelled_matrix.read_square(table, is_sure=True)
    if (names := found.get("names")) and names.take() != states.take():
        raise ModelError("The states must be named and ordered as those of A.")
    return {role: found["A"]}


def _number_in(table: RawTable) -> Variable:
    """Return the number on a sheet, if it has one and nothing else but the sheet's own name."""
    filled = [cell for row in table.head for cell in row.filled]
    filled = [cell for cell in filled if not annotations.LIKE_PERIOD.fullmatch(cell)]
    if len(filled) != 1 or not cells.is_number(filled[0]):
        return Variable("notes", ())
    return Variable("matrix", (), lambda: np.array(cells.number(filled[0])))


def _square_shape(table: RawTable) -> tuple[int, ...] | None:
    try:
        with doubts.held():
            return tuple(labelled_matrix.read_square(table, is_sure=True)["A"].shape)
    except ModelError:
        return None


def _is_filled(row: Row) -> bool:
    return any(row.cells)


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
        if (len(rows) + len(comments)) * width > MOST_CELLS:
            raise ModelError(f"Sheet {sheet.title!r} spans more than {MOST_CELLS:,} cells.")
    while rows and not rows[-1].cells:
        rows.pop()
    if rows and max(rows[-1].line, width) == stated and len(rows) == rows[-1].line:
        # Zeros left empty in the last rows or columns show only in the stated size.
        width = stated
        if width * width <= MOST_CELLS:
            rows += [Row(number + 1, []) for number in range(len(rows), stated)]

    def padded(rows: list[Row]) -> Iterator[Row]:
        return (Row(line, cells + [""] * (width - len(cells))) for line, cells in rows)

    return RawTable(padded(rows), padded(comments))


def _text(cell: Any, source: Any) -> str:
    if cell.value is None and source is not None and cell.data_type != "str":
        return "#FORMULA! (never calculated)"  # not zero; opening and saving the file fills it in
    return "" if cell.value is None else normal(str(cell.value)).strip()

"""A table as a rectangle of cells, and the matrix that those cells spell."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files import cells, doubts
from ctrlstruct.files.cells import Entry
from ctrlstruct.files.tables.rows import RawTable, Row
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells with the line of each row and the number of each column, both counted from 1."""

    table: RawTable
    cells: NDArray[Any]
    lines: Ints
    columns: Ints

    @classmethod
    def of(cls, table: RawTable, height: int | None = None) -> "Grid":
        """Take the rows under any title. The matrix has `height` rows, or else is square."""
        width = Counter(len(row.cells) for row in reversed(table.head)).most_common(1)[0][0]
        rows = list(table.rows())
        spare = sum(any(row.cells) for row in rows) - (width if height is None else height)
        first_column = {row.cells[0] for row in rows}
        start = 0
        for at, row in enumerate(rows):
            if len(row.cells) == width - 1 and _lacks_corner(row, first_column):
                row.cells.insert(0, "")
                break
            if row.line < table.head[-1].line and _is_title(row, width, spare > 0):
                start, spare = at + 1, spare - 1
            elif any(row.cells):
                break
        rows = [row for row in rows[start:] if len(row.cells) >= width or any(row.cells)]
        for row in rows:
            if len(row.cells) < width or any(row.cells[width:]):
                raise table.ragged(row, width)
        grid = np.array([row.cells[:width] for row in rows], dtype=object)
        return cls(table, grid, np.array([row.line for row in rows]), np.arange(1, width + 1))

    def __getitem__(self, at: tuple[Any, Any]) -> "Grid":
        rows, columns = at
        picked = self.cells[rows][:, columns]
        return Grid(self.table, picked, self.lines[rows], self.columns[columns])

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return self.cells.shape

    @cached_property
    def distinct(self) -> list[str]:
        """Each different cell, in reading order."""
        return list(dict.fromkeys(self.cells.ravel().tolist()))

    @property
    def has_parameters(self) -> bool:
        """Whether any cell is the name of a parameter."""
        return any(map(cells.is_parameter, self.distinct))

    @property
    def has_blank_zeros(self) -> bool:
        """Whether empty rows and columns are zeros rather than margins, since no zero is spelt."""
        if any(map(cells.is_zero, self.distinct)):
            return False
        inside = self.trimmed()
        return inside.cells.size == 1 or any(not c or cells.is_free(c) for c in inside.distinct)

    def trimmed(self) -> "Grid":
        """Return the grid without its empty rows and columns."""
        filled = self.cells != ""
        return self[filled.any(axis=1), filled.any(axis=0)]

    def error(self, cause: str, row: int = 0) -> ModelError:
        """Return the error for a row, which is counted within the grid."""
        return self.table.error(int(self.lines[row]), cause)

    def matrix(self) -> Matrix:
        """Return numbers; booleans if every nonzero is a star; or else a SymPy matrix."""
        self.table.check_decimal_marks(self.distinct, lambda cell: self._place(cell)[0])
        entries = {cell: self._entry(cell) for cell in self.distinct}
        if "" in entries and any(map(cells.is_zero, entries)) and self.shape[0] > 1:
            for column in self.columns[(self.cells == "").all(axis=0)][:1]:
                doubts.say(
                    f"{self.table.across.title()} {column} is empty, though other zeros are "
                    "written out. It is read as zeros."
                )
        nonzeros = {entry for entry in entries.values() if entry != 0}
        if nonzeros == {cells.Parameter()}:
            return self._mapped({cell: entry != 0 for cell, entry in entries.items()})
        if not any(isinstance(entry, cells.Parameter) for entry in nonzeros):
            return self._mapped(entries)
        exact = {
            cell: int(entry) if isinstance(entry, float) and entry.is_integer() else entry
            for cell, entry in entries.items()
            if entry != 0
        }
        places = np.argwhere(self._mapped({cell: cell in exact for cell in entries})).tolist()
        terms = {(row, column): exact[self.cells[row, column]] for row, column in places}
        return cells.symbolic_matrix(self.shape, terms)

    def _mapped(self, values: dict[str, Any]) -> NDArray[Any]:
        dtype = np.array(list(values.values())).dtype
        flat = np.fromiter(map(values.__getitem__, self.cells.flat), dtype, self.cells.size)
        return flat.reshape(self.shape)

    def _entry(self, cell: str) -> Entry:
        try:
            return cells.entry(cell)
        except ModelError as error:
            line, column = self._place(cell)
            place = f"{self.table.unit} {line}, {self.table.across} {column}"
            raise ModelError(f"{place}: {error}") from None

    def _place(self, cell: str) -> tuple[int, int]:
        row, column = np.argwhere(self.cells == cell)[0]
        return int(self.lines[row]), int(self.columns[column])


def _lacks_corner(row: Row, first_column: set[str]) -> bool:
    """Whether a short row names the columns of a labelled table, as R and aligned text do."""
    return len(set(row.cells)) == len(row.cells) > 1 and set(row.cells) <= first_column - {""}


def _is_title(row: Row, width: int, is_spare: bool) -> bool:
    """Whether a leading row is prose. One word may be a parameter, unless the row is spare."""
    filled = row.filled
    if not filled or not cells.is_text(filled[0]) or cells.is_free(filled[0]):
        return False
    if len(row.cells) != width and len(filled) != width:
        return not any(map(cells.is_zero, filled))
    if len(filled) > 1 or width == 1:
        return filled[0].endswith(":") and len(filled) <= 2
    if cells.is_parameter(filled[0]):
        return is_spare and bool(row.cells[0])
    return " " in filled[0] and (is_spare or bool(row.cells[0]))

"""Read a table as a matrix, with or without names along its edges."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files import cells, guards
from ctrlstruct.files.cells import Entry
from ctrlstruct.files.guards import quoted, say
from ctrlstruct.files.network import names_of
from ctrlstruct.files.record import AS_MATRIX
from ctrlstruct.files.tables.rows import RawTable, Row, ShapeError
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Text
from ctrlstruct.support.arrays import Ints, Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

_CORNERS = ("state", "states", "node", "nodes", "name", "id", "label")
_REMARKS = re.compile(r"(?:remark|note|comment|description|explanation|unit)s?:?", re.IGNORECASE)
_LONGEST_SYMBOL = 3  # a longer word in the corner is more likely a heading than a parameter
_ADVICE = "Write the zeros as 0, or name the states along both edges."


class HeaderError(ModelError):
    """The header of a matrix has several rows."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of cells, with the line of each row and the number of each column from 1."""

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
            names = set(row.cells)
            if len(names) == len(row.cells) == width - 1 > 1 and names <= first_column - {""}:
                row.cells.insert(0, "")  # the corner, which R and aligned text leave out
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

    def error(self, cause: str, row: int = 0, kind: type[ModelError] = ModelError) -> ModelError:
        """Return the error for a row, which is counted within the grid."""
        return self.table.error(int(self.lines[row]), cause, kind)

    def matrix(self) -> Matrix:
        """Return numbers; booleans if every nonzero is a star; or else a SymPy matrix."""
        self.table.check_decimal_marks(self.distinct, lambda cell: self._place(cell)[0])
        entries = {cell: self._entry(cell) for cell in self.distinct}
        if "" in entries and any(map(cells.is_zero, entries)) and self.shape[0] > 1:
            for column in self.columns[(self.cells == "").all(axis=0)][:1]:
                say(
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


def read_square(table: RawTable, *, is_sure: bool) -> tuple[Matrix, Names | None]:
    """Read A and the names of its states. If `is_sure`, a doubt is only a warning."""
    table = with_marked_rows(table)
    try:
        return _square(table, is_sure=is_sure)
    except ModelError:
        _refuse_bad_header(table)
        raise


def with_marked_rows(table: RawTable) -> RawTable:
    """Keep the rows of the states whose names, as the header shows, start like comments."""
    names = {cell for row in table.head[:3] for cell in row.filled if cell[0] in "#%"}
    return table.keeping(lambda row: not names.isdisjoint(row.filled[:1])) if names else table


def _refuse_bad_header(table: RawTable) -> None:
    """Name a second row of the header, or a column without its names, as a failure's cause."""
    first, *below = table.head
    if below and first.cells[0].lower() in _CORNERS and not any(row.cells[0] for row in below):
        advice = "Fill in the names of the states, or delete it."
        raise table.error(first.line, f"The column {quoted(first.cells[0])} is empty. {advice}")
    wordy = list(takewhile(lambda row: not any(map(cells.is_number, row.cells)), table.head[:4]))
    for header in wordy if 1 < len(wordy) < len(table.head) else ():
        spare = [row.line for row in wordy if row is not header]
        shorter = RawTable(row for row in table.rows() if row.line not in spare)
        try:
            with guards.held():
                _, names = _square(shorter, is_sure=False)
        except ModelError:
            continue
        if names is not None:
            cause = f"The header has {len(wordy)} rows. Keep only the one that names the states."
            raise table.error(spare[0], cause, HeaderError)


def _square(table: RawTable, *, is_sure: bool) -> tuple[Matrix, Names | None]:
    whole = _without_remarks(Grid.of(table))
    grid = whole.trimmed()
    if _has_both_edges(grid):
        return _labelled(grid)
    turned = grid[:, np.roll(np.arange(grid.shape[1]), 1)]  # the rows' names may come last
    if _are_names(list(grid.cells[0, :-1])) and _shared_names(turned) == len(grid.lines) - 1 > 1:
        return _labelled(turned)
    top, left = list(grid.cells[0]), list(grid.cells[:, 0])
    height, width = grid.shape
    if _are_names(top) or _are_counted(top):
        body = grid[1:, :]
        if height <= width and _are_names(top) and body.has_blank_zeros:
            body = whole[whole.lines > grid.lines[0], grid.columns - 1]
        if body.shape[0] == width > 1 and not _names_an_entry(top, body):
            return body.matrix(), _names(top)
    if _are_names(left) and width == height + 1 > 2 and not _names_an_entry(left, grid[:, 1:]):
        return grid[:, 1:].matrix(), _names(left)

    grid = _extent(whole, grid)
    A = grid.matrix()
    for edge, rest in (top, grid[1:, :]), (left, grid[:, 1:]):
        is_signed = any(word.startswith("-") for word in edge)
        if len(edge) > 1 and _are_names(edge) and not is_signed and not rest.has_parameters:
            doubt = (
                f"If {quoted(edge[0])}, {quoted(edge[1])} and so on name states, "
                "a row or column is missing."
            )
            if not is_sure:
                raise grid.error(Text(doubt, " If they are parameters, use ", AS_MATRIX, "."))
            say(f"{doubt} They are read as parameters.")
    return A, None


def read_tall(table: RawTable, states: Names) -> tuple[Matrix, list[str] | None]:
    """Read a matrix with a row for each state, such as B, and the names of its columns."""
    n = len(states)
    known = cache(lambda: set(map(str, states.take())))
    whole = Grid.of(table.keeping(lambda row: not known().isdisjoint(row.filled[:1])), n)
    whole = _without_remarks(whole)
    grid = whole.trimmed()
    if grid.shape == (1, n) and whole.shape[0] == 1:
        return grid.matrix().T, None
    corner = [at for at, cell in enumerate(grid.cells[0]) if cell.lower() in _CORNERS[:2]]
    if len(corner) == 1 and known() == set(grid.cells[1:, corner[0]]):  # wherever the names stand
        grid = grid[:, corner + [at for at in range(grid.shape[1]) if at != corner[0]]]
    body, top = grid, None
    if grid.shape[0] == n + 1 or (grid.shape[0] < n and whole.shape[0] == n + 1):
        body, top = grid[1:, :], list(grid.cells[0])
        if not (_are_signals(top) or _are_signals(top[1:]) or _are_counted(top[1:] or top)):
            raise grid.error(f"There are {n + 1:,} rows for {count(n, 'state')}.")
    if body.shape[0] and body.shape[1] > 1 and _has_row_names(body, top, states):
        body, top = body[_order(body, states), 1:], top and top[1:]
    elif body.shape[0] != n and body.has_blank_zeros:
        body = whole[whole.lines > (grid.lines[0] if top else 0), grid.columns - 1]
    if body.shape[0] != n:
        raise ModelError(f"There are {count(body.shape[0], 'row')} for {count(n, 'state')}.")
    return body.matrix(), top if top and _are_signals(top) else None


def read_wide(table: RawTable, states: Names) -> tuple[Matrix, list[str] | None]:
    """Read a matrix with a column for each state, such as C, and the names of its rows."""
    width = len(table.head[0].cells)
    grid = _without_remarks(Grid.of(table.keeping(lambda row: len(row.filled) == width > 1), 1))
    turned = RawTable(map(Row, grid.columns.tolist(), grid.cells.T.tolist()))
    turned.unit, turned.across, turned.delimiter = "column", table.unit, table.delimiter
    matrix, names = read_tall(turned, states)
    return matrix.T, names


def _without_remarks(grid: Grid) -> Grid:
    """Leave out a column that is headed like remarks, unless it holds only numbers."""
    kept = np.ones(grid.shape[1], dtype=bool)
    top = int((grid.cells != "").any(axis=1).argmax())
    for at, heading in enumerate(grid.cells[top]):
        if _REMARKS.fullmatch(heading) and heading not in grid.cells[:, 0]:  # or it is a state
            below = list(filter(None, grid.cells[top + 1 :, at]))
            kept[at] = bool(below) and all(map(cells.is_number, below))
            if not kept[at]:
                say(f"The column {quoted(heading)} holds remarks, and is left out.")
    return grid if kept.all() else grid[:, kept]


def _has_both_edges(grid: Grid) -> bool:
    """Whether the first row and column are names. Raises an error if there is no telling."""
    corner, top, left = grid.cells[0, 0], list(grid.cells[0, 1:]), list(grid.cells[1:, 0])
    if not top or not left or (corner and not cells.is_text(corner)) or cells.is_free(corner):
        return False
    body = grid[1:, 1:]
    is_heading = corner.lower() in _CORNERS or not cells.is_parameter(corner)
    if corner.lower() in _CORNERS and (_are_names(top) or sorted(top) == sorted(left)):
        return True
    if all(map(str.isdecimal, top + left)):
        if not is_heading or sorted(top) != sorted(left) or len(set(top)) < len(top):
            return False
        is_clear = len(top) > 1 and not body.has_blank_zeros
    elif not all(map(cells.is_text, top + left)) or all(map(cells.is_free, top)):
        is_numbered = not corner and _are_names(top) and _are_counted(left)
        return is_numbered or (is_heading and _shared_names(grid) >= max(2, len(top) - 1))
    elif is_heading:
        is_clear = len(top) > 1 or not cells.is_parameter(top[0]) or not body.has_blank_zeros
    elif body.has_parameters and (len(corner) <= _LONGEST_SYMBOL or not _shared_names(grid)):
        return False
    else:
        is_clear = not body.has_parameters and (len(corner) > _LONGEST_SYMBOL or corner == "A")
    if not is_clear:
        raise grid.error(
            "The first row and column may be names or entries. If they are names, write state "
            "in the corner. If they are entries, add names along both edges."
        )
    return True


def _shared_names(grid: Grid) -> int:
    return sum(map(cells.is_text, set(grid.cells[0, 1:]) & set(grid.cells[1:, 0])))


def _labelled(grid: Grid) -> tuple[Matrix, Names | None]:
    top, left, body = list(grid.cells[0, 1:]), list(grid.cells[1:, 0]), grid[1:, 1:]
    if _are_counted(left) and _are_names(top) and len(top) == len(left):
        return body.matrix(), _names(top)  # the row numbers of pandas and R
    by_case = {name.casefold(): name for name in left}
    if len(by_case) == len(left):
        top = [by_case.get(name.casefold(), name) for name in top]
    column_of = {name: column for column, name in enumerate(top)}
    if len(column_of) < len(top):
        repeated = next(name for at, name in enumerate(top) if column_of[name] != at)
        raise grid.error(f"Two columns are named {quoted(repeated)}.")
    order = []
    for row, name in enumerate(left):
        if name not in column_of:
            why = "is repeated" if name in top else "has no column of the same name"
            raise body.error(f"The row {quoted(name)} {why}.", row)
        order.append(column_of.pop(name))
    if column_of:
        raise grid.error(f"The column {quoted(next(iter(column_of)))} has no row of the same name.")
    return body[:, order].matrix(), _names(left)


def _extent(whole: Grid, trimmed: Grid) -> Grid:
    """Decide whether the empty rows and columns of a bare matrix are zeros or margins."""
    grids = [whole] if whole.shape == trimmed.shape or whole.has_blank_zeros else [trimmed, whole]
    squares = [grid for grid in grids if grid.shape[0] == grid.shape[1]]
    is_spelt_out = "" not in trimmed.distinct and any(map(cells.is_zero, trimmed.distinct))
    if len(squares) == 2 and not is_spelt_out:
        raise whole.error(
            f"The empty rows and columns may be zeros, or only blank margins. {_ADVICE}"
        )
    if not squares:
        grids[0].matrix()  # a cell that cannot be read is the better clue
        height, width = grids[0].shape
        size = f"{count(height, 'row')} and {count(width, 'column')}"
        advice = f" {_ADVICE}" if "" in grids[0].distinct else ""
        cause = f"A must be square, but the table that ends here has {size}.{advice}"
        raise grids[0].error(cause, -1, ShapeError)
    return squares[0]


def _has_row_names(body: Grid, top: list[str] | None, states: Names) -> bool:
    left = list(body.cells[:, 0])
    if top is not None and not top[0]:
        return True
    if all(map(cells.is_text, left)) and not all(map(cells.is_free, left)):
        known = set(map(str, states.take()))
        return not known.isdisjoint(left) or (_are_names(left) and not body[:, 1:].has_parameters)
    return top is not None and top[0].lower() in _CORNERS


def _order(body: Grid, states: Names) -> list[int]:
    """Return the row of each state, going by the names in the first column."""
    left = list(body.cells[:, 0])
    if _are_counted(left) and not states.keyed and len(left) == len(states):
        return list(range(len(left)))
    if states.are_positions:
        raise body.error("These rows seem to have names, but the rows of A have none to match.")
    row_of = {name: row for row, name in enumerate(left)}
    known = dict.fromkeys(map(str, states.take()))
    for row, name in enumerate(left):
        if name not in known or row_of[name] != row:
            why = "is repeated" if name in known else "is not a state of A"
            raise body.error(f"{quoted(name)} {why}.", row)
    if len(left) < len(states):
        missing = next((name for name in known if name not in row_of), left[0])
        raise ModelError(f"There is no row for the state {quoted(missing)}.")
    return [row_of[name] for name in known]


def _are_names(edge: Sequence[str]) -> bool:
    return len(set(edge)) == len(edge) > 0 and all(map(cells.is_text, edge))


def _are_signals(edge: Sequence[str]) -> bool:
    """Whether cells name signals. The channels of one device share its name."""
    return _are_names(edge if any(map(cells.is_free, edge)) else list(dict.fromkeys(edge)))


def _are_counted(edge: Sequence[str]) -> bool:
    return any(list(edge) == np.arange(k, len(edge) + k).astype(str).tolist() for k in (0, 1))


def _names_an_entry(names: Sequence[str], body: Grid) -> bool:
    """Whether a supposed name of a state is also an entry, as in a list of edges."""
    return any(map(cells.is_parameter, set(names).intersection(body.distinct)))


def _names(edge: list[str]) -> Names | None:
    return None if _are_counted(edge) and edge[0] == "0" else names_of(edge, keyed=False)

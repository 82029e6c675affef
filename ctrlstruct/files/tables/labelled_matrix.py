"""Read a table as a matrix, with or without names along its edges."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import takewhile

import numpy as np

from ctrlstruct.files import cells, doubts
from ctrlstruct.files.guards import quoted
from ctrlstruct.files.networks.assembly import names_of
from ctrlstruct.files.request import AS_MATRIX, Parts
from ctrlstruct.files.tables.rectangle import Grid
from ctrlstruct.files.tables.rows import RawTable, Row
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Text
from ctrlstruct.support.arrays import Matrix
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

_CORNERS = ("state", "states", "node", "nodes", "name", "id", "label")
_REMARKS = re.compile(r"(?:remark|note|comment|description|explanation|unit)s?:?", re.IGNORECASE)
_LONGEST_SYMBOL = 3  # a longer word in the corner is more likely a heading than a parameter
_NAMES = "Fill in the names of the states, or delete it."
_ADVICE = "Write the zeros as 0, or name the states along both edges."


def read_square(table: RawTable, *, is_sure: bool) -> Parts:
    """Read A and the names of its states. If `is_sure`, a doubt is only a warning."""
    table = with_marked_rows(table)
    try:
        return _square(table, is_sure=is_sure)
    except ModelError:
        _refuse_odd_edges(table)
        raise


def with_marked_rows(table: RawTable) -> RawTable:
    """Keep the rows of the states whose names, as the header shows, start like comments."""
    names = {cell for row in table.head[:3] for cell in row.filled if cell[0] in "#%"}
    return table.keeping(lambda row: not names.isdisjoint(row.filled[:1])) if names else table


def _refuse_odd_edges(table: RawTable) -> None:
    """Name a second row of the header, or a column without its names, as a failure's cause."""
    first, *below = table.head
    if below and first.cells[0].lower() in _CORNERS and not any(row.cells[0] for row in below):
        raise table.error(first.line, f"The column {quoted(first.cells[0])} is empty. {_NAMES}")
    wordy = list(takewhile(lambda row: not any(map(cells.is_number, row.cells)), table.head[:4]))
    for header in wordy if 1 < len(wordy) < len(table.head) else ():
        spare = [row.line for row in wordy if row is not header]
        try:
            with doubts.held():
                found = _square(
                    RawTable(x for x in table.rows() if x.line not in spare), is_sure=False
                )
        except ModelError:
            continue
        if "names" in found:
            cause = f"The header has {len(wordy)} rows. Keep only the one that names the states."
            raise table.error(spare[0], cause)


def _square(table: RawTable, *, is_sure: bool) -> Parts:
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
        if body.shape[0] == width > 1 and not _clash(top, body):
            return {"A": body.matrix(), "names": _names(top)}
    if _are_names(left) and width == height + 1 > 2 and not _clash(left, grid[:, 1:]):
        return {"A": grid[:, 1:].matrix(), "names": _names(left)}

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
            doubts.say(f"{doubt} They are read as parameters.")
    return {"A": A}


def read_tall(table: RawTable, states: Names) -> tuple[Matrix, list[str] | None]:
    """Read a matrix with a row for each state, such as B, and the names of its columns."""
    n = len(states)
    known = cache(lambda: set(map(str, states.take())))
    whole = Grid.of(table.keeping(lambda row: not known().isdisjoint(row.filled[:1])), n)
    whole = _without_remarks(whole)
    grid = whole.trimmed()
    if grid.shape == (1, n) and whole.shape[0] == 1:
        return grid.matrix().T, None
    body, top = grid, None
    if grid.shape[0] == n + 1 or (grid.shape[0] < n and whole.shape[0] == n + 1):
        body, top = grid[1:, :], list(grid.cells[0])
        if not (_are_names(top) or _are_names(top[1:]) or _are_counted(top[1:] or top)):
            raise grid.error(f"There are {n + 1:,} rows for {count(n, 'state')}.")
    if body.shape[0] and body.shape[1] > 1 and _has_row_names(body, top, states):
        return body[_order(body, states), 1:].matrix(), _signals(top and top[1:])
    if body.shape[0] != n and body.has_blank_zeros:
        body = whole[whole.lines > (grid.lines[0] if top else 0), grid.columns - 1]
    if body.shape[0] != n:
        raise ModelError(f"There are {count(body.shape[0], 'row')} for {count(n, 'state')}.")
    return body.matrix(), _signals(top)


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
                doubts.say(f"The column {quoted(heading)} holds remarks, and is left out.")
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


def _labelled(grid: Grid) -> Parts:
    top, left, body = list(grid.cells[0, 1:]), list(grid.cells[1:, 0]), grid[1:, 1:]
    if _are_counted(left) and _are_names(top) and len(top) == len(left):
        return {"A": body.matrix(), "names": _names(top)}  # the row numbers of pandas and R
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
    return {"A": body[:, order].matrix(), "names": _names(left)}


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
        raise grids[0].error(
            f"A must be square, but the table that ends here has {count(height, 'row')} and "
            f"{count(width, 'column')}." + (f" {_ADVICE}" if "" in grids[0].distinct else ""),
            -1,
        )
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


def _are_counted(edge: Sequence[str]) -> bool:
    return any(list(edge) == np.arange(k, len(edge) + k).astype(str).tolist() for k in (0, 1))


def _clash(names: Sequence[str], body: Grid) -> bool:
    """Whether a supposed name of a state is also an entry, as in a list of edges."""
    return any(map(cells.is_parameter, set(names).intersection(body.distinct)))


def _names(edge: list[str]) -> Names | None:
    return None if _are_counted(edge) and edge[0] == "0" else names_of(edge, keyed=False)


def _signals(top: list[str] | None) -> list[str] | None:
    return top if top and _are_names(top) else None

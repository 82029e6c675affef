"""Check the columns of an edge list. If their meaning is in doubt, warn or ask for an option."""

import re

from ctrlstruct.files import cells, doubts
from ctrlstruct.files.guards import listing, quoted
from ctrlstruct.files.request import Request
from ctrlstruct.files.tables import headings
from ctrlstruct.files.tables.headings import ROLES, Layout, column
from ctrlstruct.files.tables.rows import RawTable, Row
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.errors import ModelError

_UNIT = re.compile(r"[-–]?|\[.*\]|\(.*\)")
_NO_WEIGHT = re.compile(r"(?i:time(?:_?stamp)?|date|year|key|label|(?:^|[ _])id)$|[a-z]I[dD]$")
_MATRIX = re.compile("mat(?:rix)?(?:[ _]?(?:name|id))?", re.IGNORECASE)
_NAME_THEM = "Give the headings or positions of the source, the target and any weight, with"


def settled(table: RawTable, layout: Layout, request: Request) -> Layout:
    """Return the layout to read by."""
    rows = [row for row in table.head if row.line >= layout.first]
    if "target" not in layout.columns or "surplus" in layout.columns:
        row = next((row for row in table.head if len(row.filled) > 3), table.head[0])
        raise _unclear(table, row.line, "An edge has a source, a target and perhaps a weight.")
    if not rows:
        return layout
    if layout.titles:
        _refuse_gaps(table, layout, rows, request)
    if request.columns is not None:
        return layout
    if any(row.line < layout.first and ["", *row.cells] == layout.titles for row in table.head):
        doubts.say(
            "The header is one cell short, so the first column is taken for row numbers.",
            "If it holds the sources, use",
            Option("columns", [0, 1, 2]),
        )
    if layout.lists_entries:
        _check_one_matrix(layout, rows)
    if layout.is_named:
        return _with_weight(layout, rows) if layout.titles else layout
    if layout.titles and (cause := headings.misplaced(layout.header)):
        raise _unclear(table, max(layout.first - 1, 1), f"{cause}.")
    if "weight" in layout.columns:
        _check_third(table, layout, rows, request)
    if layout.titles:
        taken = zip(ROLES, layout.places, strict=False)
        words = [f"{quoted(layout.titles[at])} as the {role}" for role, at in taken]
        doubts.say(
            f"The header is not a known one. It is read with {', '.join(words[:-1])} and "
            f"{words[-1]}.",
            "To confirm or change that, name them in this order, as in",
            layout.option(*layout.places),
        )
    return layout


def _unclear(table: RawTable, line: int, cause: str) -> ModelError:
    """Return the error for a table whose source and target cannot be told."""
    return doubts.ask(f"{table.unit} {line}: " + cause, _NAME_THEM, Option("columns"))


def has_shape(row: Row, layout: Layout, last: Row) -> bool:
    """Whether a row that might be a comment has the cells of an edge, as the `last` row has."""
    if row.line < layout.first or len(row.cells) < layout.width or any(row.cells[layout.width :]):
        return False
    places = layout.places
    numeric = [at for at in places if at and cells.is_number("".join(last.cells[at : at + 1]))]
    is_filled = all(row.cells[at] for at in places) and bool(row.filled[0].strip("#%"))
    return is_filled and all(cells.is_number(row.cells[at]) for at in numeric)


def _refuse_gaps(table: RawTable, layout: Layout, rows: list[Row], request: Request) -> None:
    """Name an empty column and a second row of the header, rather than their symptoms."""
    places = layout.places
    alone = "To read the edges alone, use", layout.option(*places[:2])
    for at in places if layout.is_named else range(layout.width):
        if layout.titles[at] and not any(column(rows, at)):
            cause = f"The column {quoted(layout.titles[at])} is empty."
            if at == layout.columns.get("weight"):
                raise doubts.ask(cause, *alone)
            raise _unclear(table, rows[0].line, cause)
    if layout.is_named and places[2:] and not any(map(cells.is_number, column(rows, places[2]))):
        cause = f"{table.unit} {rows[0].line}: The weights in {quoted(layout.titles[places[2]])}"
        raise doubts.ask(f"{cause} are not numbers.", *alone)
    first, *others = rows
    if not others or len(first.cells) < layout.width or any(map(cells.is_number, first.cells)):
        return
    words = [first.cells[at] for at in places]
    numeric = [at for at in places if all(map(cells.is_number, column(others, at)))]
    is_word = words[-1] not in {*cells.MISSING, ""} and not words[-1][-1].isdecimal()
    is_impossible = layout.columns.get("weight") in numeric and is_word
    is_unlikely = all(map(_UNIT.fullmatch, words[:2])) or numeric[:2] == places[:2]
    if is_impossible or (is_unlikely and request.kind is None):
        raise table.error(
            first.line,
            "This looks like a second row of the header, such as one of units. Delete it, since "
            "a header has one row.",
        )


def _check_one_matrix(layout: Layout, rows: list[Row]) -> None:
    """Ask about a further column that may sort the entries into several matrices."""
    for at in sorted(set(range(layout.width)) - set(layout.columns.values())):
        words = set(column(rows, at))
        if _MATRIX.fullmatch(layout.titles[at]) or (len(words) > 1 and words <= set("ABCDEKM")):
            raise doubts.ask(
                f"The column {quoted(layout.titles[at])} may tell several matrices apart, but a "
                "table holds only one. Put the entries of B in a second file.",
                "If all of them are those of A, use",
                layout.option(*layout.places),
            )


def _with_weight(layout: Layout, rows: list[Row]) -> Layout:
    """Tell of the columns that a known header passes over, and that may belong to the model."""
    ends = layout.places[:2]
    if others := headings.rivals(layout):
        taken = layout.places
        doubts.say(
            f"{listing([layout.titles[at] for at in taken])} are read, and not {listing(others)}.",
            "To choose, name them, as in",
            layout.option(*taken),
        )
    spare = [at for at in range(layout.width) if at not in layout.columns.values()]
    spare = [at for at in spare if all(map(cells.is_number, column(rows, at)))]
    spare = [at for at in spare if layout.titles[at] and not headings.counts_rows(rows, at)]
    spare = [at for at in spare if not _NO_WEIGHT.search(layout.titles[at])]
    spare.sort(key=lambda at: any(map(cells.is_zero, column(rows, at))))  # zeros would drop edges
    if "weight" in layout.columns or not spare or others:
        return layout
    name = quoted(layout.titles[spare[0]])
    if layout.lists_entries and len(spare) == 1:
        return layout._replace(columns=layout.columns | {"weight": spare[0]})
    if spare == [2] and layout.width == 3 and not layout.is_plain:
        doubts.say(f"{name} is read as the weight.", "To leave it out, use", layout.option(*ends))
        return layout._replace(columns=layout.columns | {"weight": 2})
    doubts.say(
        f"The edges have no weights, since {listing([layout.titles[at] for at in spare])} may be "
        "something else.",
        "To read a column as the weight, in which 0 is no edge, name it last, as in",
        layout.option(*ends, spare[0]),
    )
    return layout


def _check_third(table: RawTable, layout: Layout, rows: list[Row], request: Request) -> None:
    """Ask where the last of three columns may hold the targets."""
    places = layout.places
    first, second, third = (column(rows, at) for at in places)
    is_text = all(map(cells.is_text, third)) and not cells.MISSING.issuperset(third)
    counts = headings.counts_rows(rows, places[0], from_anywhere=bool(layout.titles and rows[3:]))
    is_chain = second[:-1] == first[1:] and third[:-1] != second[1:]
    is_weight = headings.is_weight(layout.titles[places[2]]) if layout.titles else False
    may_be_nodes = headings.are_whole(rows, places[2]) and (
        layout.titles or (len(set(third)) > 1 and not is_chain)
    )
    if len(rows) > 1 and counts and not is_weight and (is_text or may_be_nodes):
        doubt, rest = "The first column may only count the rows.", layout.option(*places[1:])
        if request.kind == "edges" and not layout.titles and not is_text:
            doubts.say(f"{doubt} It is read as the source.", "Otherwise, use", rest)
            return
        other = Text(" If it holds the sources, use ", layout.option(*places), ".")
        raise table.error(
            rows[0].line, Text(doubt, " If so, use ", rest, ".", "" if is_text else other)
        )
    if is_text:
        raise _unclear(
            table,
            rows[0].line,
            "The third column holds no weights. If this is Cytoscape's SIF, call the file .sif.",
        )

"""Decide whether a table is a matrix or a list of edges, and refuse to guess."""

import re
from functools import cache

import scipy.sparse as sp

from ctrlstruct.files import cells, guards
from ctrlstruct.files.guards import ask
from ctrlstruct.files.record import AS_EDGES, AS_MATRIX, Contents, Format, Request
from ctrlstruct.files.source import SAMPLE, Source
from ctrlstruct.files.tables import edge_list, headings
from ctrlstruct.files.tables.headings import COLUMNS, Layout
from ctrlstruct.files.tables.matrix import (
    Grid,
    HeaderError,
    read_square,
    read_tall,
    read_wide,
    with_marked_rows,
)
from ctrlstruct.files.tables.rows import HEAD, RawTable, ShapeError, TextTable
from ctrlstruct.support.advice import Option, Text, message_of
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

_NAME_COLUMNS = "If it lists edges, give the columns of the source, the target and any weight with"
_CODE = re.compile(r"(?m)^[ \t]*(?:function\s.*[=(]|[\w.]+[ \t]*=[ \t]*(?:\[|.*;))")
_NODE_NAME = re.compile(r"[^\W\d][^*/+]*")
_FORTRAN = (
    "a Fortran dump, whose numbers run on from line to line. It states no sizes, so reshape it "
    "by its own documentation, and save each matrix."
)

_ENDS_IN_DICT = re.compile(r"(?>\s++|#.*+)*+[^{\n]+?([ \t,;])\{(?:\}|u?['\"\d].*:.*\})[ \t]*\n")
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[(\[{}\]),:]|[^'"(\[{}\]),:]+""")
_WRAPPED = re.compile(r"(?:np|numpy)\.\w+\((.*)\)")  # as NumPy 2 prints its numbers


def _read_text(source: Source, request: Request) -> Contents:
    """Read delimited text. If that fails and it looks like code, say so instead."""
    try:
        plain = _without_dicts(source.text)
        if plain is None:
            contents = read(table := TextTable(source.text), request)
            if not any(map(sp.issparse, contents.matrices.values())):  # edges are not printouts
                text = source.text if table.delimiter == "," else source.text.replace(",", ".")
                contents.accuracy = cells.printed_accuracy(text)
            return contents
        request.expect("edges")
        table, width = TextTable(plain[0]), plain[1]
        if request.columns is not None:
            return read(table, request)
        layout = Layout(1, width, dict(zip(COLUMNS, range(width), strict=False)), is_named=True)
        return edge_list.read(table, layout, request)
    except ModelError:
        is_script = source.suffix == ".m" and "=" in source.text
        if not is_script and not _CODE.search(source.text[:SAMPLE]):
            raise
    raise ModelError(
        "This is a MATLAB script, or other code, which is never run. Run it in MATLAB or Octave, "
        "and then save('model.mat', 'A', 'B', '-v7')."
    )


def read(table: RawTable, request: Request) -> Contents:
    """Read A from a table, or the further matrix that is asked for."""
    if request.states is not None:
        if request.role == "B":
            B, inputs = read_tall(table, request.states)
            return Contents({"B": B}, inputs=inputs)
        C, outputs = read_wide(table, request.states)
        return Contents({"C": C}, outputs=outputs)
    if request.role in ("B", "C", "D"):  # of a set, whose files have no names
        return Contents({request.role: Grid.of(table).matrix()})
    if request.kind == "matrix":
        request.expect("matrix")
        A, names = read_square(table, is_sure=True)
        return Contents({request.role: A}, names)
    if request.columns is not None:
        return edge_list.read(table, headings.chosen_layout(table, request.columns), request)
    if facts := edge_list.konect_header(table):
        return edge_list.read(table, edge_list.konect_layout(table, facts), request)
    table = with_marked_rows(table)
    layout = headings.layout_of(table)
    is_dump = _is_printed(table, "dD") and request.kind is None
    if request.kind == "edges" or (not is_dump and _lists_edges(table, layout)):
        return edge_list.read(table, layout, request)
    try:
        A, names = read_square(table, is_sure=False)
    except ModelError as error:
        cause = message_of(error)
        if is_dump or (_is_printed(table, "eE.") and isinstance(error, ShapeError)):
            raise ModelError(cause + f" It may be {_FORTRAN}") from None
        is_wordy = "weight" in layout.columns and all(map(cells.is_text, table.head[-1].cells[1:2]))
        is_wide = "surplus" in layout.columns or is_wordy
        if is_wide and not isinstance(error, HeaderError) and _is_records(table, layout):
            raise ask(cause, _NAME_COLUMNS, Option("columns")) from None
        raise
    request.expect("matrix")
    return Contents({"A": A}, names)


def _is_printed(table: RawTable, marks: str) -> bool:
    """Whether the table is numbers between spaces, each with one of the marks."""
    words = (word for row in table.head for word in row.filled)
    return table.delimiter == " " and all(cells.is_number(x) and set(x) & set(marks) for x in words)


def _is_records(table: RawTable, layout: Layout) -> bool:
    """Whether a table is taller than it is wide, or has a column of words after the first."""
    rows = [row.cells for row in table.head if row.line >= layout.first]
    corner, *top = layout.titles or table.head[0].cells
    if len(set(map(len, rows))) > 1 or corner.lower() == "state" or rows[-1][0] in top:
        return False  # it is ragged, or names its states on both edges
    columns = zip(*(row[1:] for row in rows), strict=True)
    return len(rows) > layout.width or any(all(map(cells.is_text, column)) for column in columns)


def _lists_edges(table: RawTable, layout: Layout) -> bool:
    rows = [row for row in table.head if row.line >= layout.first]
    if layout.is_named:
        # The states of a matrix may be called "source" and "target", or "start" and "end".
        header = {cell for row in table.head if row.line < layout.first for cell in row.cells}
        if rows and all(row.cells[0] in header - {""} for row in rows):
            return False
        may_be_square = len(table.head) < HEAD or layout.width > HEAD / 2
        if layout.is_plain or layout.is_commented or not may_be_square:
            return True
        if not _could_be_matrix(table, []):
            return True
        ends = [headings.column(rows, at) for at in layout.places[:2]]
        if layout.lists_entries:
            return all(end.isdecimal() for end in ends[0] + ends[1])
        if _could_be_edges(list(map(list, zip(*ends, strict=True)))):
            raise _ambiguous()
        return False
    words = table.head[0].filled
    if len(table.head) == 1 and all(cells.is_text(w) and not cells.is_free(w) for w in words):
        doubt = f"{table.unit} {table.head[0].line}: There is only one row of words."
        either = Text(" If that is all, use ", AS_MATRIX, " or ", AS_EDGES, ".")
        lead = "If it is the header of rows that start with # or %, give its words with"
        raise ask(doubt + either, lead, Option("columns"))
    if "target" not in layout.columns or "surplus" in layout.columns:
        # A few rows may be too long in a table that is otherwise far too narrow to be square.
        widths = sorted(len(row.filled) for row in rows)
        is_tall = len(rows) > 2 * widths[-1] + 10
        return is_tall and widths[len(widths) // 2] in (2, 3) and widths[0] > 1
    edges = [row.filled for row in rows]
    if layout.titles and layout.columns["source"] and all(row.cells[0] for row in rows):
        edges = [edge[1:] for edge in edges]  # without the row numbers
        if len(edges) == len(layout.columns) and _could_be_matrix(table, []):
            return False
        if _could_be_edges(edges):
            _refuse_oblong_matrix(table, edges)
            return True
    if len(edges) > len(layout.columns) + 1:
        _refuse_oblong_matrix(table, edges)
        return True
    has_corner = any(not row.cells[0] for row in table.head) and any(row.cells[0] for row in rows)
    if has_corner or any(len(edge) != len(layout.columns) for edge in edges):
        return False
    if not _could_be_edges(edges):
        return False
    if _could_be_matrix(table, edges):
        raise _ambiguous()
    _refuse_oblong_matrix(table, edges)
    return True


def _ambiguous() -> ModelError:
    doubt = "This table is ambiguous: it could be a matrix or a list of edges."
    return ask(doubt, "Say which, with", AS_MATRIX, AS_EDGES)


def _refuse_oblong_matrix(table: RawTable, edges: list[list[str]]) -> None:
    """Refuse a short table of numbers with zeros for weights, which few edge lists have."""
    is_numeric = all(cells.is_number(cell) for edge in edges for cell in edge)
    if is_numeric and len(edges) < HEAD and any(e[2:] and cells.is_zero(e[2]) for e in edges):
        raise table.error(
            table.head[-1].line,
            f"A must be square, but the table that ends here has {count(len(edges), 'row')} and "
            "3 columns. If it lists edges, some of weight zero, use " + Text(AS_EDGES, "."),
        )


def _could_be_edges(edges: list[list[str]]) -> bool:
    """Whether the nodes are all counting numbers or all names, and the weights are numbers."""
    nodes = [node for edge in edges for node in edge[:2]]
    if not all(cells.is_number(weight) for edge in edges for weight in edge[2:]):
        return False
    if not all(map(cells.REAL.fullmatch, nodes)):
        named = all(_NODE_NAME.fullmatch(node) and cells.is_text(node) for node in nodes)
        return named and not all(map(cells.is_free, nodes))
    ids = {float(re.sub("[dD]", "e", node).replace(",", ".").replace("−", "-")) for node in nodes}
    if ids <= {0, 1} and len(edges) > 2:  # so many edges between two nodes: a pattern of 0 and 1
        return False
    return all(node >= 0 and node.is_integer() for node in ids)


def _could_be_matrix(table: RawTable, edges: list[list[str]]) -> bool:
    is_pairs = len(edges) == 3 and all(len(edge) == len(set(edge)) == 2 for edge in edges)
    if is_pairs and cells.is_number(edges[0][0]):
        return False  # "0,1" is the first edge of three, rather than a header that counts
    try:
        with guards.held():
            read_square(table, is_sure=True)
    except ModelError:
        return False
    return True


def _without_dicts(text: str) -> tuple[str, int] | None:
    """Return plain rows and their width, if they end in networkx's dicts. None is evaluated."""
    if not (first := _ENDS_IN_DICT.match(text)):
        return None
    mark, weight_in = first[1], cache(_weight)
    dicts = re.compile(rf"(?m){mark}(\{{(?:u?['\"\d].*)?\}})[ \t]*$")
    if "'weight':" not in text and '"weight":' not in text:
        return dicts.sub("", text.replace(f"{mark}{{}}\n", "\n")), 2
    plain = re.sub(rf"{mark}\{{'weight': ([\d.e+-]+)\}}\n", rf"{mark}\1\n", text)
    if "{" in plain:
        plain = dicts.sub(lambda found: mark + weight_in(found[1]), plain)
    return plain, 3


def _weight(attributes: str) -> str:
    """Return the text of the value under ``'weight'`` in the outermost dict, by default 1."""
    depth, item = 0, ""
    for token in _TOKEN.findall(attributes):
        depth += (token in "([{") - (token in ")]}")
        if (token == "," and depth == 1) or not depth:
            key, _, value = map(str.strip, item.lstrip("{").partition(":"))
            if key.removeprefix("u") in ("'weight'", '"weight"'):
                value = wrapped[1] if (wrapped := _WRAPPED.fullmatch(value)) else value
                return re.sub(r'[\s,;"]', "_", value)  # one cell, even if it is no number
            item = ""
        else:
            item += token
    return "1"


TABLE = Format(_read_text, holds=None, options=["columns"])

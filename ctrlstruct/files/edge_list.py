"""Read a table as a list of edges: source, target and perhaps a weight."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.arrays import Ints, Mask
from ctrlstruct.errors import ModelError
from ctrlstruct.files import cells
from ctrlstruct.files.guards import quoted, within
from ctrlstruct.files.network import INTEGER, matrix_of
from ctrlstruct.files.request import Parts, Request
from ctrlstruct.files.table import Row, Table
from ctrlstruct.model.names import Names

_NOUN = "(?:node|vertex|state|bus|gene)?(?:id|name)?"
_HEADINGS = {
    "source": re.compile(f"(?:source|src|from|origin){_NOUN}"),
    "target": re.compile(f"(?:target|tgt|dst|dest|destination|to){_NOUN}"),
    "weight": re.compile("(?:edge)?(?:weights?|value|gain|w)"),
    "type": re.compile("type"),
}
_UNDIRECTED = re.compile(r"\W*(?:undirected graph|sym )", re.IGNORECASE)  # SNAP and KONECT
_MISSING = {"", "*", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None"}
_WHOLE = re.compile(r"-?(?:0|[1-9]\d*)(?:[.,]\d*)?(?:[eEdD][+-]?\d\d?)?")
_HEADER_ADVICE = "Give the table the header source, target, or put # in front of a title."


class Layout(NamedTuple):
    """The line where the edges start, and the column of each heading."""

    first: int
    width: int
    columns: dict[str, int]
    is_named: bool = False  # by a header that leaves no doubt
    has_header: bool = False


def layout_of(table: Table) -> Layout:
    """Find the edges under any title and header."""
    head = table.head
    for row in head:
        if columns := _headings(row.cells):
            width = max(at for at, cell in enumerate(row.cells) if cell) + 1
            return Layout(row.line + 1, width, columns, is_named=True, has_header=True)
    start = 0
    while start < len(head) - 1 and _is_heading(head[start], head[start + 1 :]):
        start += 1
    used = sorted({at for row in head[start:] for at, cell in enumerate(row.cells) if cell})
    for comment in table.preamble[-1:]:
        words = re.split(r"[\s,;|]+", comment.strip("#% \t"))
        if len(words) == len(used) and (columns := _headings(words)):
            columns = {heading: used[at] for heading, at in columns.items()}
            return Layout(head[start].line, used[-1] + 1, columns, is_named=True, has_header=True)
    columns = dict(zip(("source", "target", "weight", "surplus"), used, strict=False))
    has_header = start > 0 and len(head[start - 1].filled) == len(used)
    if has_header and _HEADINGS["target"].fullmatch(_squeezed(head[start - 1].filled[0])):
        raise table.error(head[start - 1].line, f"The target comes first. {_HEADER_ADVICE}")
    return Layout(head[start].line, used[-1] + 1, columns, has_header=has_header)


def read(table: Table, request: Request) -> Parts:
    """Read A and the nodes: integers in increasing order, or names in order of appearance."""
    layout = layout_of(table)
    columns, width = layout.columns, layout.width
    if "target" not in columns or "surplus" in columns:
        row = next((row for row in table.head if len(row.filled) > 3), table.head[0])
        raise table.error(
            row.line, f"An edge has a source, a target and perhaps a weight. {_HEADER_ADVICE}"
        )
    position: dict[str, int] = defaultdict(count().__next__)
    ends, lines, weights, both_ways = [], [], [], []
    for block in table.blocks(layout.first, width):
        column = {heading: block.cells[at::width] for heading, at in columns.items()}
        nodes = column["source"] + column["target"]
        nodes[::2], nodes[1::2] = column["source"], column["target"]
        ends.append(np.fromiter(map(position.__getitem__, nodes), np.int32, len(nodes)))
        lines.append(block.lines)
        both_ways.append(_undirected(column.get("type"), len(block.lines)))
        if "weight" in column:
            weights.append(_weights(column["weight"], block.lines, table))
    if not position:
        raise ModelError("There are no edges under the header.")
    nodes, flat = list(position), np.concatenate(ends)
    _check_nodes(nodes, flat, lines, table, is_sure=layout.is_named or request.kind == "edges")
    names, renumbered = _names(nodes)
    if not layout.has_header and not isinstance(names.labels, np.ndarray):
        _check_first_edge(flat, f"{table.unit} {layout.first}", request)
    undirected = np.concatenate(both_ways) | any(map(_UNDIRECTED.match, table.preamble))
    if request.directed is not None:
        undirected[:] = not request.directed
    sources, targets = renumbered[flat[::2]], renumbered[flat[1::2]]
    values = np.concatenate(weights) if weights else None
    return {"A": matrix_of(len(names), sources, targets, values, undirected), "names": names}


def without_attributes(text: str) -> str:
    """Reduce the ``{}`` and ``{'weight': 2}`` that networkx writes after each edge."""
    if not text.endswith("}\n"):
        return text
    weighted = "{'weight': " in text
    text = text.replace(" {}\n", " 1\n" if weighted else "\n")
    return re.sub(r"\{'weight': ([^\s,}]+)\}\n", r"\1\n", text) if weighted else text


def _squeezed(cell: str) -> str:
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", cell).lower()


def _headings(words: Sequence[str]) -> dict[str, int] | None:
    squeezed = [_squeezed(word) for word in words[:100]]
    columns = {
        heading: at
        for heading, pattern in _HEADINGS.items()
        for at, word in reversed(list(enumerate(squeezed)))
        if pattern.fullmatch(word)
    }
    is_edge = any(map(cells.is_number, words))  # from a node "source" to a node "target"
    return columns if {"source", "target"} <= columns.keys() and not is_edge else None


def _is_heading(row: Row, below: list[Row]) -> bool:
    """Whether a leading row is a title or a header, because it cannot be an edge like the rest."""
    filled, last = row.filled, below[-1].filled
    if not cells.is_text(filled[0]):
        return False
    if len(filled) == 1 and " " in filled[0]:
        return True
    if len(filled) == len(last) == 3 and all(map(cells.is_text, filled)):
        return all(cells.is_number(other.filled[-1]) for other in below)
    edges = [other.filled for other in below if not cells.is_text(other.filled[0])]
    is_numbered = len(edges) > len(below) / 2 and all(map(cells.is_number, last))
    return is_numbered and (len(filled) != len(last) or cells.is_text(filled[1 % len(filled)]))


def _undirected(types: list[str] | None, size: int) -> Mask:
    if types is None:
        return np.zeros(size, dtype=bool)
    return np.array([word.lower() in ("undirected", "mutual") for word in types], dtype=bool)


def _weights(texts: list[str], lines: Sequence[int], table: Table) -> NDArray[Any]:
    if not re.search(r"[^\d.eE+\-]|[eE]-?\d{3}", "+".join(texts)):
        try:
            values = np.array(texts, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # found again below, with its line
    line_of = dict(zip(reversed(texts), reversed(lines), strict=True))
    table.check_decimal_marks(line_of, line_of.__getitem__)
    known = {}
    for text in dict.fromkeys(texts):
        with within(f"{table.unit} {line_of[text]}: the weight"):
            known[text] = cells.number(text)
    return np.array([known[text] for text in texts])


def _check_nodes(
    nodes: list[str], flat: Ints, lines: list[Sequence[int]], table: Table, *, is_sure: bool
) -> None:
    """Refuse what a gap, a repeated header or a misjudged matrix would turn into a node."""
    for at, node in enumerate(nodes):
        if node.isdecimal():
            continue
        if node in _MISSING or node[0] in "#%":
            cause = f"{quoted(node)} is not the name of a node." if node else "A node is missing."
        elif not is_sure and cells.is_number(node) and not _is_whole(node, least=0):
            cause = (
                f"{quoted(node)} is an odd name for a node, but the table is no square matrix "
                'either. If it lists edges, say kind="edges".'
            )
        else:
            continue
        edge = int(np.argmax(flat == at)) // 2
        raise table.error(int(np.concatenate(lines)[edge]), cause)


def _check_first_edge(flat: Ints, place: str, request: Request) -> None:
    """Catch a header in unknown words, which looks like an edge that touches no other."""
    if len(flat) > 2 and flat[1] == 1 and flat[2:].min() > 1:
        doubt = f"{place}: These two names appear nowhere else, so they may be a header."
        if request.kind is None:
            raise ModelError(f'{doubt} {_HEADER_ADVICE} If they are an edge, say kind="edges".')
        warnings.warn(f"{doubt} They are read as an edge.", stacklevel=2)


def _is_whole(node: str, least: float = -(2**53)) -> bool:
    if not _WHOLE.fullmatch(node):
        return False
    value = cells.number(node).real
    return value.is_integer() and least <= value < 2**53


def _names(nodes: list[str]) -> tuple[Names, Ints]:
    """Return the names, and the position among them of each node as it was written."""
    if all(map(INTEGER.fullmatch, nodes)):
        keys = np.array(nodes, dtype=np.int64)
    elif all(map(_is_whole, nodes)):  # MATLAB and NumPy write the node 1 as 1.0e+00
        keys = np.array([int(cells.number(node).real) for node in nodes], dtype=np.int64)
    else:
        return Names(tuple(nodes), keyed=True), np.arange(len(nodes), dtype=np.int32)
    distinct, positions = np.unique(keys, return_inverse=True)
    return Names(distinct, keyed=True), positions.astype(np.int32)

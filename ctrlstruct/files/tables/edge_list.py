"""Read a table as a list of edges: source, target and perhaps a weight."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files import cells, doubts
from ctrlstruct.files.guards import check_states, quoted, within
from ctrlstruct.files.networks.assembly import INTEGER, matrix_of
from ctrlstruct.files.request import AS_EDGES, Parts, Request
from ctrlstruct.files.tables import konect
from ctrlstruct.files.tables.columns import has_shape, settled
from ctrlstruct.files.tables.headings import Layout
from ctrlstruct.files.tables.numbering import number_words
from ctrlstruct.files.tables.rows import COMMENT, RawTable
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.errors import ModelError

_UNDIRECTED = re.compile(r"\W*(?:undirected graph|sym |bip )", re.IGNORECASE)  # SNAP and KONECT
_SNAPSHOT = re.compile(
    r"(?i:(?:^|[ _])(?:t|ts|time(?:_?stamp)?|date(?:time)?|year|layer(?:_?id)?))$"
)
_EARLIEST = 10**8  # seconds from 1970 to 1973: whole weights are rarely as large as a timestamp
_SNAP_SIZE = re.compile(r"# Nodes: (\d+) Edges: \d+")


def read(table: RawTable, layout: Layout, request: Request) -> Parts:
    """Read A and the nodes: integers in increasing order, or names in order of appearance."""
    has_header = bool(layout.titles) and not layout.is_commented
    if has_header:
        table = table.keeping(partial(has_shape, layout=layout, last=table.head[-1]))
    layout = settled(table, layout, request)
    columns, width = layout.columns, layout.width
    texts, lines, weights, both_ways = [], [], [], []
    unread = [at for at in range(len(layout.titles)) if at not in columns.values() and at < width]
    snapshots = {at: set[str]() for at in unread if _SNAPSHOT.search(layout.titles[at])}
    for block in table.blocks(layout.first, width):
        texts.append(block.text.encode())
        lines.append(block.lines)
        words = block.text.split("\0")[:-1] if len(columns) > 2 or snapshots else []
        for at, seen in snapshots.items():
            seen.update(words[at::width] if len(seen) < 2 else ())
        types = words[columns["type"] :: width] if "type" in columns else None
        heading = layout.titles[columns["type"]].lower() if types else ""
        both_ways.append(_undirected(types, heading, len(block.lines)))
        if "weight" in columns:
            weights.append(_weights(words[columns["weight"] :: width], block.lines, table))
    if not any(texts):
        raise ModelError("There are no edges under the header.")
    nodes, flat = number_words(b"".join(texts), width, layout.places[:2])

    def locate(node: int) -> str:
        return f"{table.unit} {np.concatenate(lines)[np.argmax(flat == node) // 2]}"

    is_declared = layout.is_named and not layout.titles and request.columns is None
    is_sure = is_declared or layout.is_plain or bool(request.kind or request.columns)
    _check_nodes(nodes, locate, is_sure=is_sure, has_header=has_header)
    names, renumbered = _names(nodes)
    values = np.concatenate(weights) if weights else None
    slips = _slips(nodes, names, layout)
    if not layout.titles and not is_declared:
        slips = chain(_odd_first_row(names, flat, renumbered, values), slips)
    for node, cause in slips:
        if request.kind is None:
            lead = "To read it as written, use"
            if cause.endswith("may be a header"):
                lead = "If it is, give its words with " + Text(Option("columns"), ". ") + lead
            elif COMMENT.match(nodes[node]):
                lead = f"If its row is a comment, delete it. {lead}"
            raise doubts.ask(f"{locate(node)}: {cause}.", lead, AS_EDGES)
        doubts.say(f"{locate(node)}: {cause}. It is read as written.")

    merged = [layout.titles[at] for at, seen in snapshots.items() if len(seen) > 1]
    if merged and request.columns is None:
        doubts.say(
            f"The edges of every {quoted(merged[0])} are read together, as one network.",
            "If that is right, use",
            layout.option(*layout.places),
        )
    if values is not None and not layout.titles and not layout.is_named:
        _say_other_readings(table, layout, names, values, request)
    ends = renumbered[flat]
    if isinstance(names.labels, np.ndarray):
        if facts := konect.declared(table):
            return konect.parts(facts, names.labels[ends].reshape(-1, 2), values, request.directed)
        if layout.lists_entries and names.labels[0] >= 0:
            names, ends = _every_index(names.labels, ends)
    for size in filter(None, map(_SNAP_SIZE.match, table.preamble)):
        if int(size[1]) > len(names):
            doubts.say(f"{size[1]} nodes are declared. The {len(names)} that have edges are read.")
    undirected = np.concatenate(both_ways) | any(map(_UNDIRECTED.match, table.preamble))
    if request.directed is not None:
        undirected[:] = not request.directed
    return {"A": matrix_of(len(names), ends[::2], ends[1::2], values, undirected), "names": names}


def _say_other_readings(
    table: RawTable, layout: Layout, names: Names, weights: NDArray[Any], request: Request
) -> None:
    """Tell what else three columns without a header may be."""
    is_network = request.kind or request.directed is not None or request.transpose
    is_network = is_network or any(map(_SNAP_SIZE.match, table.preamble))
    if weights.dtype.kind == "f" and weights.min() >= _EARLIEST and not (weights % 1).any():
        choice = "The third column is read as weights, but it may hold timestamps."
        doubts.say(choice, "To leave it out, use", layout.option(*layout.places[:2]))
    elif isinstance(names.labels, np.ndarray) and names.labels[0] >= 0 and not is_network:
        doubts.say(
            "Each line is read as an edge: source, target and weight. If it is the row, column and "
            "value of an entry of A, as for MATLAB's spconvert, every edge is reversed: put the "
            "header row,col,value above it, or use " + Text(Option("transpose", True), "."),
            "To confirm the edges, use",
            AS_EDGES,
        )


def _every_index(indices: NDArray[Any], ends: Ints) -> tuple[Names, Ints]:
    """Make a state of each row of a matrix, even of one without entries."""
    first, last = min(int(indices[0]), 1), int(indices[-1])
    check_states(n := last + 1 - first)
    if n > len(indices):
        doubts.say(
            f"The states are {first} to {last}, of which {n - len(indices):,} "
            f"{'has' if n == len(indices) + 1 else 'have'} no entry."
        )
    return Names(np.arange(first, last + 1), keyed=True), (indices - first).astype(np.int32)[ends]


def _undirected(types: list[str] | None, heading: str, size: int) -> Mask:
    if types is None:
        return np.zeros(size, dtype=bool)
    both = ("undirected", "mutual", *(("false", "0", "no") if heading == "directed" else ()))
    return np.array([word.lower() in both for word in types], dtype=bool)


def _weights(texts: list[str], lines: Sequence[int], table: RawTable) -> NDArray[Any]:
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
    nodes: list[str], locate: Callable[[int], str], *, is_sure: bool, has_header: bool
) -> None:
    """Refuse what a gap or a misjudged matrix would turn into a node."""
    marked = []
    for at, node in enumerate(nodes):
        if node.isdecimal():
            continue
        if has_header and COMMENT.match(node):
            marked.append(at)
            continue
        if node in ("", "*", "=") or node in cells.MISSING or node[0] in "#%":
            cause = f"{quoted(node)} is not the name of a node." if node else "A node is missing."
            raise ModelError(f"{locate(at)}: {cause}")
        if not is_sure and cells.is_number(node) and (node[0] == "-" or cells.whole(node) is None):
            doubt = f"{quoted(node)} is an unlikely name for a node, but this is not a matrix"
            raise doubts.ask(f"{locate(at)}: {doubt} either.", "If it lists edges, use", AS_EDGES)
    known = set(nodes) if marked else ()
    for at in [at for at in marked if nodes[at][1:2] == " " or nodes[at][1:] in known][:1]:
        doubts.say(
            f"{locate(at)}: {quoted(nodes[at])} is read as a node, since its row has the shape of "
            "the table. If the row is a comment, delete it."
        )


def _odd_first_row(
    names: Names, flat: Ints, renumbered: Ints, weights: NDArray[Any] | None
) -> Iterator[tuple[int, str]]:
    """Yield the first node if its row is more likely a header than an edge, and why."""
    if len(flat) <= 2:
        return
    if isinstance(names.labels, np.ndarray):
        n, m = names.labels[renumbered[flat[:2]]].tolist()
        counts = {m} if weights is None or n != m else {m, weights[0]}  # rows, columns, entries
        others = len(flat) // 2 - 1
        if others in counts and others > 2 and n >= names.labels[renumbered[flat[2:]]].max():
            yield 0, "This row may count the nodes and edges, rather than be an edge"
    elif flat[1] == 1 and flat[2:].min() > 1:
        yield 0, "These two names appear nowhere else, so the row may be a header"


def _slips(nodes: list[str], names: Names, layout: Layout) -> Iterator[tuple[int, str]]:
    """Yield the nodes that are more likely a typing error than a state, and why."""
    if isinstance(names.labels, np.ndarray):
        return
    words = [at for at, node in enumerate(nodes) if not node.isdecimal()]
    if 0 < len(words) <= 2 and len(nodes) > 3 * len(words):
        yield words[0], f"{quoted(nodes[words[0]])} stands among nodes that are numbers"
    folded = [unicodedata.normalize("NFKC", node).casefold().rstrip(".") for node in nodes]
    distinct = set(folded)
    if distinct.issuperset(header := [x.casefold() for x in layout.header or ("source", "target")]):
        yield folded.index(header[0]), "This row may be a second header"
    if len(distinct) < len(nodes):
        seen: dict[str, str] = {}
        twins = ((at, seen.setdefault(folded[at], node)) for at, node in enumerate(nodes))
        at, twin = next((at, twin) for at, twin in twins if twin != nodes[at])
        yield at, f"{quoted(nodes[at])} may be {quoted(twin)}, typed differently"


def _names(nodes: list[str]) -> tuple[Names, Ints]:
    """Return the names, and the position among them of each node as it was written."""
    if all(map(INTEGER.fullmatch, nodes)):
        keys = np.array(nodes, dtype=np.int64)
    elif all(cells.whole(node) is not None for node in nodes):
        keys = np.array(list(map(cells.whole, nodes)), dtype=np.int64)
    else:
        return Names(tuple(nodes), keyed=True), np.arange(len(nodes), dtype=np.int32)
    distinct, positions = np.unique(keys, return_inverse=True)
    return Names(distinct, keyed=True), positions.astype(np.int32)

"""Read a table as a list of edges: source, target and perhaps a weight."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.files import cells, guards
from ctrlstruct.files.cells import INTEGER
from ctrlstruct.files.guards import ask, quoted, say
from ctrlstruct.files.network import matrix_of
from ctrlstruct.files.record import AS_EDGES, Contents, Request
from ctrlstruct.files.tables.headings import COLUMNS, Layout, settled
from ctrlstruct.files.tables.rows import COMMENT, RawTable, Row
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import Ints
from ctrlstruct.support.compilation import kernel, prefetch, sized
from ctrlstruct.support.errors import ModelError

_UNDIRECTED = re.compile(r"\W*(?:undirected graph|sym |bip )", re.IGNORECASE)  # SNAP and KONECT
_SNAPSHOT = re.compile(
    r"(?i:(?:^|[ _])(?:t|ts|time(?:_?stamp)?|date(?:time)?|year|layer(?:_?id)?))$"
)
_EARLIEST = 10**8  # seconds from 1970 to 1973: whole weights are rarely as large as a timestamp
_SNAP_SIZE = re.compile(r"# Nodes: (\d+) Edges: \d+")

_KONECT_FORM = re.compile(r"\s*%\s*(sym|asym|bip)(?:\s+([a-z]+))?\s*", re.IGNORECASE)
_KONECT_SIZES = re.compile(r"\s*%\s*(\d{1,18})\s+(\d{1,18})(?:\s+(\d{1,18}))?\s*")
_RATINGS = "weighted", "multiweighted"  # on a scale whose zero means nothing special

_AHEAD = 8  # words between asking for memory and using it


class _Slip(NamedTuple):
    """A node that is more likely a mistake than a state."""

    node: int
    cause: str
    remedy: str = ""


def read(table: RawTable, layout: Layout, request: Request) -> Contents:
    """Read A and the nodes: integers in increasing order, or names in order of appearance."""
    has_header = bool(layout.titles) and not layout.is_commented
    if has_header:
        table = table.keeping(partial(_has_shape, layout=layout, last=table.head[-1]))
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
        if "type" in columns:
            is_flag = layout.titles[columns["type"]].lower() == "directed"
            mutual = ("undirected", "mutual", *(("false", "0", "no") if is_flag else ()))
            both_ways += [word.lower() in mutual for word in words[columns["type"] :: width]]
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
    for node, cause, remedy in slips:
        if request.kind is None:
            if not remedy and COMMENT.match(nodes[node]):
                remedy = "If its row is a comment, delete it. "
            raise ask(f"{locate(node)}: {cause}.", remedy + "To read it as written, use", AS_EDGES)
        say(f"{locate(node)}: {cause}. It is read as written.")

    merged = [layout.titles[at] for at, seen in snapshots.items() if len(seen) > 1]
    if merged and request.columns is None:
        choice = f"The edges of every {quoted(merged[0])} are read together, as one network."
        say(choice, "If that is right, use", layout.option(*layout.places))
    if values is not None and not layout.titles and not layout.is_named:
        _say_other_readings(table, layout, names, values, request)
    ends = renumbered[flat]
    if isinstance(names.labels, np.ndarray):
        if facts := konect_header(table):
            return _konect(facts, names.labels[ends].reshape(-1, 2), values, request.directed)
        if layout.lists_entries and names.labels[0] >= 0:
            names, ends = _every_index(names.labels, ends)
    for size in filter(None, map(_SNAP_SIZE.match, table.preamble)):
        if int(size[1]) > len(names):
            say(f"{size[1]} nodes are declared. The {len(names)} that have edges are read.")
    undirected = np.full(len(ends) // 2, any(map(_UNDIRECTED.match, table.preamble)))
    undirected[np.flatnonzero(both_ways)] = True
    if request.directed is not None:
        undirected[:] = not request.directed
    return Contents({"A": matrix_of(len(names), ends[::2], ends[1::2], values, undirected)}, names)


def _has_shape(row: Row, layout: Layout, last: Row) -> bool:
    """Whether a row that might be a comment has the cells of an edge, as the `last` row has."""
    if row.line < layout.first or len(row.cells) < layout.width or any(row.cells[layout.width :]):
        return False
    places = layout.places
    numeric = [at for at in places if at and cells.is_number("".join(last.cells[at : at + 1]))]
    is_filled = all(row.cells[at] for at in places) and bool(row.filled[0].strip("#%"))
    return is_filled and all(cells.is_number(row.cells[at]) for at in numeric)


def _say_other_readings(
    table: RawTable, layout: Layout, names: Names, weights: NDArray[Any], request: Request
) -> None:
    """Tell what else three columns without a header may be."""
    is_network = request.kind or request.directed is not None or request.transpose
    is_network = is_network or any(map(_SNAP_SIZE.match, table.preamble))
    if weights.dtype.kind == "f" and weights.min() >= _EARLIEST and not (weights % 1).any():
        choice = "The third column is read as weights, but it may hold timestamps."
        say(choice, "To leave it out, use", layout.option(*layout.places[:2]))
    elif isinstance(names.labels, np.ndarray) and names.labels[0] >= 0 and not is_network:
        say(
            "Each line is read as an edge: source, target and weight. If it is the row, column and "
            "value of an entry of A, as for MATLAB's spconvert, every edge is reversed: put the "
            "header row,col,value above it, or use " + Text(Option("transpose", True), "."),
            "To confirm the edges, use",
            AS_EDGES,
        )


def _every_index(indices: NDArray[Any], ends: Ints) -> tuple[Names, Ints]:
    """Make a state of each row of a matrix, even of one without entries."""
    first, last = min(int(indices[0]), 1), int(indices[-1])
    guards.check_states(n := last + 1 - first)
    if n > len(indices):
        say(
            f"The states are {first} to {last}, of which {n - len(indices):,} "
            f"{'has' if n == len(indices) + 1 else 'have'} no entry."
        )
    return Names(np.arange(first, last + 1), keyed=True), (indices - first).astype(np.int32)[ends]


def _weights(texts: list[str], lines: Sequence[int], table: RawTable) -> NDArray[Any]:
    if not re.search(r"[^\d.eE+\-]|[eE]-?\d{3}", "+".join(texts)):
        with suppress(ValueError):  # it is found again below, with its line
            if np.isfinite(values := np.array(texts, dtype=float)).all():
                return values
    line_of = dict(zip(reversed(texts), reversed(lines), strict=True))
    table.check_decimal_marks(line_of, line_of.__getitem__)
    known = {}
    for text in dict.fromkeys(texts):
        with guards.within(f"{table.unit} {line_of[text]}: the weight"):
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
            raise ask(f"{locate(at)}: {doubt} either.", "If it lists edges, use", AS_EDGES)
    known = set(nodes) if marked else ()
    for at in [at for at in marked if nodes[at][1:2] == " " or nodes[at][1:] in known][:1]:
        say(
            f"{locate(at)}: {quoted(nodes[at])} is read as a node, since its row has the shape of "
            "the table. If the row is a comment, delete it."
        )


def _odd_first_row(
    names: Names, flat: Ints, renumbered: Ints, weights: NDArray[Any] | None
) -> Iterator[_Slip]:
    """Yield the first node if its row is more likely a header than an edge, and why."""
    if len(flat) <= 2:
        return
    if isinstance(names.labels, np.ndarray):
        n, m = names.labels[renumbered[flat[:2]]].tolist()
        counts = {m} if weights is None or n != m else {m, weights[0]}  # rows, columns, entries
        others = len(flat) // 2 - 1
        if others in counts and others > 2 and n >= names.labels[renumbered[flat[2:]]].max():
            yield _Slip(0, "This row may count the nodes and edges, rather than be an edge")
    elif flat[1] == 1 and flat[2:].min() > 1:
        remedy = Text("If it is, give its words with ", Option("columns"), ". ")
        yield _Slip(0, "These two names appear nowhere else, so the row may be a header", remedy)


def _slips(nodes: list[str], names: Names, layout: Layout) -> Iterator[_Slip]:
    """Yield the nodes that are more likely a typing error than a state, and why."""
    if isinstance(names.labels, np.ndarray):
        return
    words = [at for at, node in enumerate(nodes) if not node.isdecimal()]
    if 0 < len(words) <= 2 and len(nodes) > 3 * len(words):
        yield _Slip(words[0], f"{quoted(nodes[words[0]])} stands among nodes that are numbers")
    folded = [unicodedata.normalize("NFKC", node).casefold().rstrip(".") for node in nodes]
    distinct = set(folded)
    if distinct.issuperset(header := [x.casefold() for x in layout.header or ("source", "target")]):
        yield _Slip(folded.index(header[0]), "This row may be a second header")
    if len(distinct) < len(nodes):
        seen: dict[str, str] = {}
        twins = ((at, seen.setdefault(folded[at], node)) for at, node in enumerate(nodes))
        at, twin = next((at, twin) for at, twin in twins if twin != nodes[at])
        yield _Slip(at, f"{quoted(nodes[at])} may be {quoted(twin)}, typed differently")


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


class Konect(NamedTuple):
    """What the first two comments of a KONECT file declare. A count that is not given is 0."""

    form: str
    weights: str
    edges: int
    left: int
    right: int


def konect_header(table: RawTable) -> Konect | None:
    """Read the comments, if they are KONECT's and the nodes are numbers."""
    first, second = [*table.preamble, "", ""][:2]
    if not (form := _KONECT_FORM.fullmatch(first)) or not table.head[0].filled[0].isdecimal():
        return None
    sizes = _KONECT_SIZES.fullmatch(second)
    edges, left, right = map(int, sizes.groups("0")) if sizes else (0, 0, 0)
    return Konect(form[1].lower(), (form[2] or "").lower(), edges, left, right)


def konect_layout(table: RawTable, facts: Konect) -> Layout:
    """Return the columns: source, target, weight and time, of which the last two are optional."""
    row = table.head[0]
    used = [at for at, cell in enumerate(row.cells) if cell]
    roles = COLUMNS[:2] if facts.weights == "unweighted" else COLUMNS
    return Layout(row.line, used[-1] + 1, dict(zip(roles, used, strict=False)), is_named=True)


def _konect(
    facts: Konect, ends: NDArray[Any], weights: NDArray[Any] | None, directed: bool | None
) -> Contents:
    """Return A and the nodes, for edges with a row each of two ids."""
    # In some files a weight is how often an edge occurs, and each time is counted.
    if len(ends) < facts.edges and (weights is None or weights.sum() != facts.edges):
        say(f"{facts.edges:,} edges are declared, but only {len(ends):,} follow.")
    if facts.form == "bip":
        left, sources = _konect_nodes(ends[:, 0], facts.left)
        right, targets = _konect_nodes(ends[:, 1], facts.right)
        guards.check_states(len(left) + len(right))
        labels = (*map("L{}".format, left.tolist()), *map("R{}".format, right.tolist()))
        names, targets = Names(labels, keyed=True), targets + len(left)
    else:
        nodes, positions = _konect_nodes(ends.ravel(), max(facts.left, facts.right))
        names, sources, targets = Names(nodes, keyed=True), positions[::2], positions[1::2]
    both_ways = facts.form != "asym" if directed is None else not directed
    if weights is not None and facts.weights == "dynamic":
        if both_ways:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        final = sp.csr_array((weights.real, (sources, targets)), shape=(len(names),) * 2)
        (sources, targets), weights = (final > 0).nonzero(), None
        say("This network changes over time. The edges that exist at the end are read.")
    elif weights is not None and facts.weights in _RATINGS and not weights.all():
        weights = None
        say("The weights are ratings, which may be 0, so every edge is read without its weight.")
    A = matrix_of(len(names), sources, targets, weights, np.full(len(sources), both_ways))
    return Contents({"A": A}, names)


def _konect_nodes(ids: NDArray[Any], n: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the nodes, which are 1 to n if n is declared, and the position of each id."""
    guards.check_states(n)
    if n and 1 <= ids.min() <= ids.max() <= n:
        return np.arange(1, n + 1), ids - 1
    nodes, positions = np.unique(ids, return_inverse=True)
    if n and n != len(nodes):
        say(
            f"{n:,} nodes are declared, but the ids run from {nodes[0]} to {nodes[-1]}. "
            f"The {len(nodes):,} that have edges are read."
        )
    return nodes, positions


def number_words(text: bytes, width: int, columns: list[int]) -> tuple[list[str], Ints]:
    """Return the distinct words of some columns as they first appear, and each cell's number.

    The text is rows of `width` cells in UTF-8, with a NUL after each cell. A dict takes five
    times as long for 10⁷ edges.
    """
    letters = np.frombuffer(text, dtype=np.uint8)
    ends = np.flatnonzero(letters == 0)
    starts = np.r_[0, ends[:-1] + 1].reshape(-1, width)[:, columns].ravel()
    del ends
    slots = np.full(1 << (3 * len(starts) // 2).bit_length(), -1, dtype=np.int32)
    first = np.empty(len(starts), dtype=np.int32)
    sized(_find_first, len(text))(letters, starts, slots, first)
    is_new = first == np.arange(len(first), dtype=np.int32)
    words = [text[start : text.index(0, start)].decode() for start in starts[is_new].tolist()]
    return words, (np.cumsum(is_new, dtype=np.int32) - 1)[first]


@kernel
def _find_first(letters: NDArray[np.uint8], starts: Ints, slots: Ints, first: Ints) -> None:
    """Fill `first` with the earliest word equal to each, by way of a hash table."""
    mask = len(slots) - 1
    for word in range(len(starts)):
        at, code = starts[word], 0
        while letters[at]:
            code = (code * 1_000_003 + int(letters[at])) & 0x7FFFFFFF
            at += 1
        first[word] = (code * 2_654_435_761 >> 24) & mask  # its slot, until the next loop
    for word in range(len(starts)):
        if word + 3 * _AHEAD < len(starts):
            prefetch(slots, first[word + 3 * _AHEAD])
            prefetch(starts, slots[first[word + 2 * _AHEAD]])
            prefetch(letters, starts[slots[first[word + _AHEAD]]])
        slot = int(first[word])
        while slots[slot] >= 0 and not _same(letters, starts[word], starts[slots[slot]]):
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = word
        first[word] = slots[slot]


@kernel
def _same(letters: NDArray[np.uint8], one: int, other: int) -> bool:
    while letters[one] and letters[one] == letters[other]:
        one, other = one + 1, other + 1
    return bool(letters[one] == letters[other])

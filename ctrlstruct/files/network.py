"""What every network format comes to: nodes, edges, and the matrix A."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ctrlstruct.files import cells
from ctrlstruct.files.cells import INTEGER
from ctrlstruct.files.guards import at_line, quoted, say
from ctrlstruct.files.record import Contents
from ctrlstruct.model.adapters.graphs import edge_matrix
from ctrlstruct.model.names import Names
from ctrlstruct.support.advice import Option
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.errors import ModelError
from ctrlstruct.support.printing import count

Cell: TypeAlias = str | None  # None where the file gives nothing

ONE_WAY, BOTH_WAYS = Option("directed", True), Option("directed", False)
ALL_TIMES = "This network changes over time. The edges of all times are read as one network."
_NOT_FINITE = re.compile("[+-]?(?:nan|inf)", re.IGNORECASE)


class Network:
    """Collects the nodes and edges of a file that declares its nodes."""

    def __init__(self) -> None:
        self._labels: dict[str, Cell] = {}
        self._numbered = 0
        self._edges: list[tuple[int, str, str, float | complex | None, bool | None]] = []

    def __len__(self) -> int:
        return self._numbered or len(self._labels)

    @property
    def keys(self) -> Sequence[str]:
        """The ids of the nodes, in order."""
        return [str(k + 1) for k in range(self._numbered)] or list(self._labels)

    def add_node(self, line: int, key: Cell, label: Cell) -> None:
        """Declare a node by the id that its edges use."""
        if key is None:
            raise at_line(line, "This node has no id.")
        if key in self._labels:
            raise at_line(line, f"The node {quoted(key)} is declared twice.")
        self._labels[key] = label

    def number_nodes(self, line: int, n: int) -> None:
        """Declare that the nodes are 1 to n, of which those added so far are a part."""
        if not all(_number(key) in range(1, n + 1) for key in self._labels):
            raise at_line(line, f"{n:,} nodes are declared, but {len(self):,} are listed.")
        self._numbered = n

    def add_edge(
        self, line: int, source: Cell, target: Cell, weight: Cell, directed: bool | None
    ) -> None:
        """Add an edge, whose nodes may be declared later. None is a direction left unsaid."""
        if source is None or target is None:
            raise at_line(line, "This edge lacks its source or its target.")
        try:
            value = None if weight is None else cells.number(weight.strip())
        except ModelError as error:
            raise at_line(line, f"The weight {error}") from None
        self._edges.append((line, source, target, value, directed))

    def contents(self, directed: bool | None) -> Contents:
        """Return A and the names: the labels if all nodes have their own, or else the ids."""
        n = len(self)
        if not n:
            raise ModelError("The network has no nodes.")
        positions = {key: position for position, key in enumerate(self._labels)}

        def locate(line: int, key: str) -> int:
            position = _number(key) - 1 if self._numbered else positions.get(key, -1)
            if not 0 <= position < n:
                raise at_line(line, f"The node {quoted(key)} is not declared.")
            return position

        ends = [(locate(line, u), locate(line, v)) for line, u, v, _, _ in self._edges]
        sources, targets = np.array(ends, dtype=np.int32).reshape(-1, 2).T
        values = [edge[3] for edge in self._edges]
        weighted = any(value is not None for value in values)
        weights = np.array([1.0 if v is None else v for v in values]) if weighted else None
        one_way = self._directions(ends) if directed is None else [directed] * len(ends)
        A = matrix_of(n, sources, targets, weights, ~np.array(one_way, dtype=bool))
        labels = [label for label in self._labels.values() if label]
        if len(set(labels)) == n:
            return Contents({"A": A}, names_of(labels))
        if any(label not in (key, None, "") for key, label in self._labels.items()):
            why = "repeat" if len(set(labels)) < len(labels) else "are missing"
            say(f"Some labels {why}, so the nodes are named by their ids.")
        names = Names(range(1, n + 1), keyed=True) if self._numbered else names_of(self.keys)
        return Contents({"A": A}, names)

    def _directions(self, ends: list[tuple[int, int]]) -> list[bool]:
        """Return which edges run one way. Unsaid, none does, unless some are listed both ways."""
        stated = [edge[4] for edge in self._edges]
        if all(stated):
            return [True] * len(stated)
        ways = list(zip(ends, stated, strict=True))
        pairs = ({pair for pair, way in ways if way is kind} for kind in (None, False))
        unsaid, undirected = (sum(u < v and (v, u) in edges for u, v in edges) for edges in pairs)
        if unsaid:
            say(
                f"The file does not say that it is directed, but it lists {count(unsaid, 'edge')} "
                "both ways, so it is read as directed.",
                "To choose, use",
                ONE_WAY,
                BOTH_WAYS,
            )
        elif undirected:
            say(
                f"The edges are undirected, as the file says, though it lists {undirected:,} of "
                "them both ways. Their weights add up.",
                "To run each one way, use",
                ONE_WAY,
            )
        return [bool(unsaid) if way is None else way for way in stated]


def are_numbers(texts: Iterable[Cell], key: str = "weight") -> bool:
    """Whether an attribute of the edges is numbers. Words, as in "activates", are no weights."""
    values = dict.fromkeys(text.strip() for text in texts if text is not None)
    words = [x for x in values if not cells.is_number(x) and not _NOT_FINITE.fullmatch(x)]
    if words and (key == "weight" or len(words) < len(values)):
        say(f"An edge has the {key} {quoted(words[0])}, so no {key} is read as a number.")
    return not words


def matrix_of(
    n: int, sources: Ints, targets: Ints, weights: NDArray[Any] | None, both_ways: Mask
) -> Sparse:
    """Return A for edges of which some are undirected."""
    back = np.flatnonzero(both_ways & (sources != targets))
    sources, targets = np.r_[sources, targets[back]], np.r_[targets, sources[back]]
    weights = None if weights is None else np.r_[weights, weights[back]]
    return edge_matrix(n, sources, targets, weights, directed=True)


def names_of(texts: Sequence[str], *, keyed: bool = True) -> Names:
    """Return distinct names, as integers if all of them are."""
    if all(map(INTEGER.fullmatch, texts)):
        return Names(tuple(map(int, texts)), keyed=True)
    return Names(tuple(texts), keyed)


def _number(key: str) -> int:
    return int(key) if INTEGER.fullmatch(key) else 0

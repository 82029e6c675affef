"""A covering problem: its independent parts, and the graph test of a choice under every loss.

Take ``x[j]`` copies of input j. They survive any f losses just when

- 1 + f of them touch each group, and
- d + f of them touch each set of rows that outnumbers its columns of A by d > 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, one_per_row, where
from ctrlstruct.algorithms.graphs.components import closures, reach
from ctrlstruct.algorithms.graphs.dominators import gateways
from ctrlstruct.algorithms.graphs.matching.cardinality import completed, maximum
from ctrlstruct.support.arrays import Floats, Ints, Mask, Sparse

# Parts of up to so many entries are solved in batches, since each call has a fixed cost. Larger
# ones are not, since the branches of a search would multiply.
_TINY_PART = 150
_BATCH_ENTRIES = 4_000
_MOST_LOSS_STEPS = 2 * 10**7  # where losses must be tried one by one
_STEPS_PER_LOSS = 20_000  # the fixed cost of trying one
_PASSES = 16  # the sets that a test finds hold at most this many times the graph


class TooManyLossesError(Exception):
    """There are too many combinations of losses to try."""


class Cuts(NamedTuple):
    """Conditions ``touches @ x >= needs``."""

    touches: Sparse
    needs: Ints

    def unmet(self, x: Ints) -> "Cuts":
        """Return the conditions that a choice fails."""
        short = self.touches @ x < self.needs
        return Cuts(self.touches[short], self.needs[short])

    def joined(self, other: "Cuts") -> "Cuts":
        """Return both sets of conditions."""
        touches = sp.vstack([self.touches, other.touches], format="csr")
        return Cuts(touches, np.r_[self.needs, other.needs])


@dataclass(frozen=True, eq=False)
class Cover:
    """The patterns are boolean CSR arrays. An input that is there already is free, and forced."""

    A: Sparse
    inputs: Sparse  # a column for each input, with the rows of A
    groups: Cuts  # the conditions that are known beforehand: each group, and what it needs
    least: Ints  # copies of each input
    most: Ints
    costs: NDArray[Any]  # int64, or Python integers
    failures: int

    @property
    def size(self) -> int:
        """The work in one pass over the problem."""
        return int(self.A.nnz + self.inputs.nnz + self.groups.touches.nnz)

    @cached_property
    def matching(self) -> Matching:
        """A maximum matching of A. Do not change it."""
        return maximum(Graph.of(self.A))

    @cached_property
    def blocks(self) -> tuple[Ints, Ints]:
        """For each row its connected block of ``[A inputs]``, and each block's unmatched rows."""
        labels = connected(sp.hstack([self.A, self.inputs], format="csr"))[0]
        return labels, np.bincount(labels[self.matching.free_rows()])

    @cached_property
    def prices(self) -> Floats:
        """The costs as shares of the dearest."""
        return np.asarray(self.costs / max(int(self.costs.max(initial=0)), 1), dtype=float)

    def cuts(self, sets: Sparse) -> Cuts:
        """Return what sets of rows ask for. Each must outnumber its columns of A."""
        surplus = np.diff(sets.indptr) - np.diff((sets @ self.A).indptr)
        return Cuts(sets @ self.inputs, surplus + self.failures)

    def total(self, x: Ints) -> int:
        """Return the exact cost of a choice."""
        taken = np.flatnonzero(x)
        return sum(map(int.__mul__, self.costs[taken].tolist(), x[taken].tolist()))

    def merit(self, x: Ints) -> tuple[int, int, int]:
        """Return what ranks choices: the cost, then the count, then the spares at one place."""
        return self.total(x), int(x.sum()), int(x.sum() - np.count_nonzero(x))

    def with_like_copies(self) -> "Cover":
        """Return the problem in which all copies of an input can serve only one row between them.

        Its column moves to A. There a new row holds it, unless a copy takes that row instead.
        """
        wide = (np.bincount(self.inputs.indices, minlength=len(self.most)) > 1) & (self.most > 1)
        itself = sp.eye_array(len(wide), dtype=bool, format="csr")
        A = sp.bmat([[self.A, self.inputs[:, wide]], [None, itself[wide][:, wide]]], format="csr")
        narrow = self.inputs @ itself[~wide].T @ itself[~wide]
        inputs = sp.vstack([narrow, itself[wide]], format="csr")
        return replace(self, A=sp.csr_array(A), inputs=sp.csr_array(inputs))

    def parts(self) -> Iterator[tuple[Ints, "Cover"]]:
        """Yield independent problems, smallest first, each with the positions of its inputs.

        They hold only the rows that a maximum matching of A can miss, since no other row helps
        a set to outnumber its columns.
        """
        usable = np.flatnonzero(self.most)
        rows = dilation(Graph.of(self.A))
        unmet = self.groups.unmet(self.least)
        blocks = [[self.A[rows], self.inputs[rows][:, usable]], [None, unmet.touches[:, usable]]]
        whole, width = sp.csr_array(sp.bmat(blocks, format="csr", dtype=bool)), self.A.shape[1]
        if not whole.shape[0]:
            return
        of_row, of_column = connected(whole)
        batch = _batches(np.bincount(of_row, np.diff(whole.indptr), of_column.max() + 1))
        number = batch[of_row].max() + 1
        row_order, row_starts = _sorted(batch[of_row], number)
        column_order, column_starts = _sorted(batch[of_column], number)
        whole = whole[row_order][:, column_order]
        for at in range(number):
            down, across = slice(*row_starts[at : at + 2]), slice(*column_starts[at : at + 2])
            part, columns = whole[down, across], column_order[across]
            height, left = np.sum(row_order[down] < len(rows)), np.sum(columns < width)
            here = usable[columns[left:] - width]
            groups = Cuts(part[height:, left:], unmet.needs[row_order[down][height:] - len(rows)])
            patterns = part[:height, :left], part[:height, left:], groups
            limits = self.least[here], self.most[here]
            yield here, Cover(*patterns, *limits, self.costs[here], self.failures)


def dilation(graph: Graph) -> Ints:
    """Return the rows that some maximum matching misses. They outnumber their columns."""
    matching = maximum(graph)
    return np.flatnonzero(reach(graph, matching, matching.free_rows())[0])


def connected(pattern: Sparse) -> tuple[Ints, Ints]:
    """Return the connected component of each row, and of each column."""
    rows, columns = pattern.shape
    starts = np.pad(pattern.indptr, (0, columns), "edge")
    edges = sp.csr_array((pattern.data, pattern.indices + rows, starts), (rows + columns,) * 2)
    labels = sp.csgraph.connected_components(edges, directed=False)[1]
    return labels[:rows], labels[rows:]


def _batches(sizes: NDArray[Any]) -> Ints:
    """Return the batch of each component. Those without entries come after all the others."""
    order = np.argsort(np.where(sizes > 0, sizes, np.inf), kind="stable")
    ordered = sizes[order]
    begins = (ordered > _TINY_PART) | (np.diff(ordered.cumsum() // _BATCH_ENTRIES, prepend=-1) > 0)
    begins[0] = True
    batch = np.empty(len(sizes), dtype=np.intp)
    batch[order] = begins.cumsum() - 1 + (ordered == 0)
    return batch


def _sorted(labels: Ints, number: int) -> tuple[Ints, Ints]:
    order = np.argsort(labels, kind="stable")
    return order, np.searchsorted(labels[order], np.arange(number + 1))


def is_valid(cover: Cover, x: Ints) -> bool:
    """Whether a choice survives every loss."""
    if len(cover.groups.unmet(x).needs):
        return False
    return not short_sets(cover.A, cover.inputs, x, cover.failures).shape[0]


def survives_losses(cover: Cover, copies: Ints) -> bool:
    """Whether no loss of inputs is found to be fatal. If they are too many, pairs are tried."""
    try:
        return is_valid(cover, copies)
    except TooManyLossesError:
        return is_valid(replace(cover, failures=2), copies)


def violated(cover: Cover, x: Ints) -> Cuts:
    """Return conditions that a choice fails: none just when it is valid."""
    sets = short_sets(cover.A, cover.inputs, x, cover.failures)
    return cover.groups.unmet(x).joined(cover.cuts(sets))


def check_losses(number: int, graph: Graph) -> None:
    """Refuse to try too many losses."""
    if number * (graph.size + _STEPS_PER_LOSS) > _MOST_LOSS_STEPS:
        raise TooManyLossesError


def first_cuts(cover: Cover) -> Cuts:
    """Return conditions to begin with: from each unmatched row, and from equal rows."""
    graph, matching = Graph.of(cover.A), cover.matching
    sets = hall_violators(graph, matching, matching.free_rows())
    # Equal rows have equal sums of random weights. So may others, but surplus is counted anew.
    weights = np.random.default_rng(0).integers(0, 2**40, graph.columns)
    kinds, kind = np.unique(cover.A @ weights, return_inverse=True)
    entries = np.ones(graph.rows, dtype=bool), (kind, np.arange(graph.rows))
    twins = sp.csr_array(entries, shape=(len(kinds), graph.rows))[kinds > 0]
    cuts = cover.cuts(sp.vstack([sets, twins], format="csr"))
    real = cuts.needs > cover.failures
    return Cuts(cuts.touches[real], cuts.needs[real])


def short_sets(A: Sparse, inputs: Sparse, x: Ints, failures: int) -> Sparse:
    """Return sets of rows that some loss leaves with too few columns, if there are any."""
    n, rows = A.shape[0], np.arange(A.shape[0])
    if failures > 1 and (x > failures).any():  # one copy of these is always left
        rows = dilation(Graph.of(sp.hstack([A, inputs[:, x > failures]], format="csr")))
        A, inputs = A[rows], inputs[rows]
    found, entries = [sp.csr_array((0, len(rows)), dtype=bool)], 0
    if len(rows):
        copies = inputs[:, np.repeat(np.arange(len(x)), x)]
        for sets in _under_losses(A, sp.hstack([A, copies], format="csr"), failures):
            found.append(sets)
            entries += sets.nnz
            if entries > _PASSES * len(rows):
                break
    sets = sp.vstack(found, format="csr")
    return sp.csr_array((sets.data, rows[sets.indices], sets.indptr), shape=(sets.shape[0], n))


def _under_losses(A: Sparse, pattern: Sparse, failures: int) -> Iterator[Sparse]:
    """Lose each input that a matching uses, mend the matching, and go on from there.

    The last two losses need no such trial: inputs can be spared just when disjoint alternating
    paths lead to them from unused columns. Unconnected blocks are tried side by side.
    """
    graph, width = Graph.of(pattern), A.shape[1]
    matching = completed(graph, maximum(Graph.of(A)).column_of)
    if len(matching.free_rows()):
        yield hall_violators(graph, matching, matching.free_rows())
        return
    if not failures:
        return
    backwards, is_input = graph.transposed(), np.arange(graph.columns) >= width
    block = connected(pattern)[1] if failures > 2 else np.zeros(graph.columns, dtype=np.intp)
    used = int(np.bincount(block[is_input & (matching.row_of != FREE)]).max(initial=0))
    if failures > 2:
        check_losses(comb(used + failures - 2, used), graph)

    def after(
        graph: Graph, matching: Matching, lost: Mask, untried: Mask, left: int
    ) -> Iterator[Sparse]:
        unused = matching.row_of == FREE
        spared, _ = reach(backwards, Matching(*matching[::-1]), where(unused & ~lost))
        vital = is_input & ~unused & ~spared
        if vital.any():
            yield hall_violators(graph, matching, matching.row_of[vital])
            return
        if left == 2:
            yield _behind_one_column(graph, matching, spared, is_input)
        untried = untried.copy()
        while left > 2 and len(waiting := np.flatnonzero(untried & ~unused)):
            losing = waiting[np.unique(block[waiting], return_index=True)[1]]
            untried[losing] = False
            gone = lost.copy()
            gone[losing] = True
            yield from after(*mended_without(graph, matching, gone), gone, untried, left - 1)

    yield from after(graph, matching, np.zeros_like(is_input), is_input, failures)


def mended_without(graph: Graph, matching: Matching, lost: Mask) -> tuple[Graph, Matching]:
    """Remove some columns, and mend a matching of all the rows as far as possible."""
    rest = graph.keeping(~lost[graph.indices])
    return rest, completed(rest, np.where(lost[matching.column_of], FREE, matching.column_of))


def _behind_one_column(graph: Graph, matching: Matching, spared: Mask, is_input: Mask) -> Sparse:
    """Return sets of rows in which two inputs can be spared only by way of the same column."""
    used = matching.row_of != FREE
    nodes = np.r_[matching.column_of[spared[matching.column_of]], np.flatnonzero(spared & ~used)]
    node_of = np.zeros(graph.columns, dtype=np.int32)
    node_of[nodes] = np.arange(len(nodes))
    rows = graph.row_of_edges()
    paths = graph.keeping(spared[graph.indices])  # which empties the rows that no path reaches
    starts = np.r_[paths.indptr[:-1][spared[matching.column_of]], paths.indptr[-1:]]
    gateway = np.full(graph.columns, FREE)
    gateway[nodes] = nodes[gateways(Graph(starts, node_of[paths.indices], len(nodes)))]

    # An input that lies behind another is at fault by itself. Behind a column of A it takes two.
    behind = where(is_input & used & (gateway != np.arange(graph.columns)))
    alone, others = (behind[is_input[gateway[behind]] == kind] for kind in (True, False))
    others = others[np.argsort(gateway[others], kind="stable")]
    pairs = np.flatnonzero(np.diff(gateway[others]) == 0)
    pairs = pairs[~np.isin(pairs - 1, pairs) | (pairs % 2 == 0)]
    partner = np.full(graph.rows, FREE, dtype=np.int32)
    partner[matching.row_of[others[pairs]]] = others[pairs + 1]
    closed = graph.keeping(graph.indices != gateway[matching.column_of[rows]])
    paired = closed._replace(columns=0).beside(one_per_row(partner != FREE, partner, graph.columns))
    return hall_violators(paired, matching, matching.row_of[np.r_[alone, others[pairs]]])


def hall_violators(graph: Graph, matching: Matching, roots: Ints) -> Sparse:
    """Return the rows on alternating paths from each root, for as many as linear time allows."""
    shuffled = np.random.default_rng(0).permutation(roots)  # so that a few stand for all
    return closures(graph, matching.row_of, shuffled, _PASSES * graph.size)

"""Beyond one smallest set: the cheapest, and the other smallest ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, one_per_row, where
from ctrlstruct.algorithms.graphs.components import (
    Sources,
    reach,
    source_components,
    strong_components,
)
from ctrlstruct.algorithms.graphs.matching.cardinality import completed, cover, maximum
from ctrlstruct.algorithms.graphs.matching.weighted import assign, free_lightest
from ctrlstruct.algorithms.olshevsky import allowed_members, chosen_states, entered, with_sources
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.progress import Progress, Reporter


def cheapest(
    graph: Graph, forbidden: Mask, costs: NDArray[Any], sources: Sources | None = None
) -> Ints:
    """Return the cheapest valid set, and of those a smallest. One must exist.

    A set pays for the rows that a matching leaves free, and for the cheapest state of each source
    component that holds none of them. The first part alone yields to the greedy rule; shortest
    paths then bring in the second. `costs` are integers, as `assign` takes them.
    """
    with Progress("Cheapest set", 3, brief=graph.is_small) as progress:
        sources = sources or source_components(graph)
        choices = allowed_members(sources, forbidden)
        # An alternating path changes the count by at most one, so half a unit breaks every tie.
        costs = 2 * costs + 1
        entries = _cheapest_of_each(choices, costs)
        costs[entries[np.diff(choices.indptr) == 1]] = 0  # these are chosen in any case

        column_of = maximum(graph).column_of
        cover(graph, column_of, where(forbidden))
        matching = Matching.of(column_of, graph.columns)
        # Only these rows are ever free in a maximum matching, and no other needs their columns.
        missable = reach(graph, matching, matching.free_rows())[0]
        users = graph.keeping(missable.repeat(np.diff(graph.indptr))).transposed()
        order = where(missable & ~forbidden)
        order = order[np.argsort(costs[order], kind="stable")]
        progress.task()(1)
        turn = free_lightest(users, matching, order, progress.task())

        useful = entered(sources, order) & (costs[entries] > 0)
        if (useful & ~entered(sources, matching.free_rows())).any():
            choices = choices.keeping(missable[choices.indices])
            prices, charges = costs[order[turn]], costs[entries]
            _use_charges(users, matching, costs, prices, choices, charges, useful, progress.task())
        return chosen_states(matching.column_of, sources, entries)


def _cheapest_of_each(choices: Graph, costs: NDArray[Any]) -> Ints:
    """Return the first of the cheapest states in each row of `choices`."""
    offered, starts = costs[choices.indices], choices.indptr[:-1]
    least = np.minimum.reduceat(offered, starts).repeat(np.diff(choices.indptr))
    return np.minimum.reduceat(np.where(offered == least, choices.indices, len(costs)), starts)


def _use_charges(
    users: Graph,
    matching: Matching,
    costs: NDArray[Any],
    prices: NDArray[Any],
    choices: Graph,
    charges: NDArray[Any],
    useful: Mask,
    report: Reporter,
) -> None:
    """Let each `useful` source component put its charge towards freeing one of its `choices`.

    This is an assignment seen from the columns of ``[A B S]``, where a column of S takes a state
    or else wastes its charge. The `prices` of the rows prove `matching` the best without S. So
    the weights are taken relative to them, and only the columns of S need a search.
    Only ``matching.column_of`` is kept up to date.
    """
    n, components = users.columns, choices.rows
    unused = Graph.of(sp.eye_array(components, format="csr"))
    options = choices.beside(unused)
    real = options.indices < n
    extra = charges[options.row_of_edges()]
    extra[real] = costs[options.indices[real]] - prices[options.indices[real]]
    weights = np.r_[prices[matching.row_of[users.row_of_edges()]] - prices[users.indices], extra]

    joined = users.above(options)
    mirrored = Matching.of(
        np.r_[matching.row_of, np.full(components, FREE, np.int32)], joined.columns
    )
    assign(joined, weights, mirrored, users.rows + where(useful), report)
    matching.column_of[:] = np.where(mirrored.row_of[:n] < users.rows, mirrored.row_of[:n], FREE)


def joint_matching(
    graph: Graph, forbidden: Mask, column_of: Ints, sources: Sources | None = None
) -> tuple[Sources, Graph, Matching]:
    """Extend a matching of ``[A B]`` to a maximum one of ``[A B S]``; return S and that too."""
    sources = sources or source_components(graph)
    joined = with_sources(graph, sources, forbidden)
    return sources, joined, completed(joined, column_of)


def classify(
    graph: Graph, forbidden: Mask, column_of: Ints, sources: Sources | None = None
) -> tuple[Mask, Mask]:
    """Return the states in every smallest set, and those in at least one.

    `column_of` must cover the forbidden rows. Any two optimal matchings differ by cycles of
    the residual graph, so a row can change its assignment just when the arc for that change
    lies within a strong component.
    """
    sources, joined, matching = joint_matching(graph, forbidden, column_of, sources)
    n = graph.rows
    # A matched column is merged with its row. One node stands for all the free columns, which
    # any matched column may join, and one for being unmatched, which allowed rows may choose.
    spare, unmatched = n, n + 1
    node_of = np.where(matching.row_of == FREE, spare, matching.row_of)
    rows, takes = joined.row_of_edges(), node_of[joined.indices]
    free = matching.column_of == FREE
    leaving = one_per_row(~forbidden, np.full(n, unmatched, dtype=np.int32), n + 2)
    arcs = Graph(joined.indptr, takes, 0).beside(leaving)
    ends = np.array([0, n - np.count_nonzero(free), n], dtype=np.int32)
    component = strong_components(arcs.above(Graph(ends, np.r_[where(~free), where(free)], n)))

    possible = component[rows] == component[takes]
    in_s = joined.indices >= graph.columns
    in_some = free | (~forbidden & (component[:n] == component[unmatched]))
    in_some[rows[possible & in_s]] = True
    in_every = np.ones(n, dtype=bool)
    in_every[rows[possible & ~in_s]] = False
    choices = allowed_members(sources, forbidden)
    in_every[choices.indices[choices.indptr[:-1][np.diff(choices.indptr) == 1]]] = True
    return in_every, in_some

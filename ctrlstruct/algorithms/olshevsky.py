"""The fewest states to actuate, in O(n + m√n).

A. Olshevsky, *Minimum Input Selection for Structural Controllability*, arXiv:1407.2884.

A matching is *allowed* if it leaves no forbidden state unmatched. Its *cost* is the number of
unmatched states, plus that of the source components with none. The least cost of an allowed
matching is the fewest states to actuate (section 3). `place_by_augmentation` finds such a matching
as the paper does, by the phases in `flow_graph`. `place` is faster: it gives each source component
a column of a matrix S, nonzero at its allowed states, and takes a maximum matching of ``[A B S]``.

`graph` is ``[A B]`` throughout. A caller may give `sources` in place of its source components: any
disjoint groups of states whose rows use only the group's own columns.
"""

from typing import NamedTuple

import numpy as np

from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, one_per_row, where
from ctrlstruct.algorithms.graphs.components import DRIVEN, Sources, source_components
from ctrlstruct.algorithms.graphs.contraction import use_source_inputs
from ctrlstruct.algorithms.graphs.matching.cardinality import (
    cover,
    extend,
    grow_forests,
    maximum,
    nearly_maximum,
)
from ctrlstruct.algorithms.graphs.matching.flow_graph import minimise_cost
from ctrlstruct.support.arrays import Ints, Mask
from ctrlstruct.support.compilation import in_background
from ctrlstruct.support.progress import Progress

_FEW_STATES = 100  # so few that the augmentation algorithm needs no head start


class Placement(NamedTuple):
    """The chosen states, and a matching of ``[A B]`` that covers all the others."""

    chosen: Ints
    column_of: Ints
    phases: int


class ForbiddenSourceError(Exception):
    """The argument holds the states of a source component that are all forbidden."""


class ForbiddenDilationError(Exception):
    """The argument holds forbidden states that outnumber their in-neighbours."""


def place_by_augmentation(
    graph: Graph, forbidden: Mask, sources: Sources | None = None
) -> Placement:
    """Find a smallest valid set by the paper's algorithm."""
    with Progress("Fewest states", 2, brief=graph.is_small) as progress:
        sources = sources or source_components(graph)
        entries = _first_allowed(sources, forbidden)
        matching = _allowed_matching(graph, sources, forbidden)
        progress.task()(1)
        forward = graph.transposed().above(allowed_members(sources, forbidden))
        phases = minimise_cost(forward, matching, sources.labels, where(matching.row_of == FREE))
    chosen = chosen_states(matching.column_of, sources, entries)
    return Placement(chosen, matching.column_of, phases)


def place(graph: Graph, forbidden: Mask, sources: Sources | None = None) -> Placement:
    """Find a smallest valid set from a maximum matching of ``[A B S]``."""
    with Progress("Fewest states", 2, brief=graph.is_small) as progress:
        pending = None if sources or graph.is_small else in_background(source_components, graph)
        matching, is_maximum = nearly_maximum(graph)
        sources = pending() if pending else sources or source_components(graph)
        entries = _first_allowed(sources, forbidden)
        progress.task()(1)

        free, phases = matching.free_rows(), 0
        needs_sources = _has_unused_source(sources, forbidden, free)
        if not (needs_sources or is_maximum):
            phases = extend(graph, matching, free)
            free = free.compress(matching.column_of.take(free) == FREE)
            needs_sources = _has_unused_source(sources, forbidden, free)
        if needs_sources:
            phases += use_source_inputs(graph, sources, forbidden, matching, free)
        _match_forbidden(graph, matching.column_of, forbidden)
    chosen = chosen_states(matching.column_of, sources, entries)
    return Placement(chosen, matching.column_of, phases)


def chosen_states(column_of: Ints, sources: Sources, entries: Ints) -> Ints:
    """Return the unmatched states, and an allowed one from each source component with none."""
    chosen: Mask = column_of == FREE
    chosen[entries.compress(~entered(sources, chosen.nonzero()[0]))] = True
    return chosen.nonzero()[0]


def entered(sources: Sources, states: Ints) -> Mask:
    """Return which source components hold one of `states`."""
    found = np.zeros(sources.members.rows + 1, dtype=bool)
    found[sources.labels.take(states)] = True  # DRIVEN lands on the spare
    return found[:-1]


def with_sources(graph: Graph, sources: Sources, forbidden: Mask) -> Graph:
    """Return ``[A B S]``."""
    allowed = (sources.labels != DRIVEN) & ~forbidden
    return graph.beside(one_per_row(allowed, sources.labels, sources.members.rows))


def allowed_members(sources: Sources, forbidden: Mask) -> Graph:
    """Return the allowed states of each source component."""
    return sources.members.keeping(~forbidden.take(sources.members.indices))


def _has_unused_source(sources: Sources, forbidden: Mask, free: Ints) -> bool:
    """Whether a column of S is left over when the `free` rows have taken theirs."""
    return len(free) > 0 and not entered(sources, free.compress(~forbidden.take(free))).all()


def _first_allowed(sources: Sources, forbidden: Mask) -> Ints:
    """Return an allowed state of each source component, which must have one."""
    starts, members, _ = sources.members
    first = members.take(starts[:-1])
    if not forbidden.take(first).any():
        return first
    starts, members, _ = allowed_members(sources, forbidden)
    if len(stranded := where(np.diff(starts) == 0)):
        raise ForbiddenSourceError(where(sources.labels == stranded[0]))
    return members.take(starts[:-1])


def _match_forbidden(graph: Graph, column_of: Ints, forbidden: Mask) -> None:
    """Make a matching an allowed one, if there is any."""
    dilation = cover(graph, column_of, where(forbidden))
    if len(dilation):
        raise ForbiddenDilationError(dilation)


def _allowed_matching(graph: Graph, sources: Sources, forbidden: Mask) -> Matching:
    """Return a matching that covers the forbidden states (section 4.1).

    Any will do, so a large graph starts from one of low cost, which saves phases.
    """
    if graph.rows <= _FEW_STATES:
        start = Matching.empty(graph)
    else:
        joined = with_sources(graph, sources, forbidden)
        start = Matching.of(maximum(graph).column_of, joined.columns)
        grow_forests(joined, start, start.free_rows())
        start.column_of[start.column_of >= graph.columns] = FREE
    _match_forbidden(graph, start.column_of, forbidden)
    return Matching.of(start.column_of, graph.columns)

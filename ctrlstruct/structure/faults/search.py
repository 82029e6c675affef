"""Which faults the sensors tell apart for almost all values, and cuts for the fewest sensors.

A generic rank of the transfer matrix is a number of disjoint paths (van der Woude, Math. Control
Signals Systems 4, 1991). Match the states and the disturbances to equations and sensors. A fault is
detectable if an alternating path leads to it from an equation that is left over. Two faults are
isolable if such paths reach both disjointly, that is, if no node dominates both (Menger).
Krysander and Frisk (IEEE Trans. Syst. Man Cybern. A 38, 2008) made this a hitting set problem.
"""

from collections.abc import Iterator
from itertools import count
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import CoveringTuning, MonotoneTest
from ctrlstruct.algorithms.graphs.bipartite import FREE, Graph, Matching, one_per_row, where
from ctrlstruct.algorithms.graphs.components import reach, reachable
from ctrlstruct.algorithms.graphs.dominators import gateways
from ctrlstruct.algorithms.graphs.matching.cardinality import completed, extend, maximum
from ctrlstruct.core.candidates import Candidates
from ctrlstruct.support.arrays import Ints, Mask, Sparse
from ctrlstruct.support.budget import Budget

Goal: TypeAlias = Literal["detect", "isolate", "estimate"]

UNSEEN = -1  # the group of a fault that is not detectable
_CALL_WORK = 3e-4  # nominal seconds for one search of a small graph
_ENTRY_WORK = 3e-8  # and for each further entry
_NARROW_CUT = 100  # sensors; a wider cut of a set that is still growing is seldom worth keeping
_MOST_REPEATS = 3  # cuts in a round that its earlier sensors meet; the rest are mostly alike


class Isolability(NamedTuple):
    """What a set of sensors tells about each fault."""

    groups: Ints  # the first fault that it cannot be told from, which may be itself, or UNSEEN
    estimable: Mask

    @classmethod
    def of(cls, signatures: Ints, detectable: Mask, estimable: Mask) -> "Isolability":
        """Group the faults that have equal entries, or rows, in `signatures`."""
        _, first, groups = np.unique(signatures, return_index=True, return_inverse=True, axis=0)
        return cls(np.where(detectable, first[groups.ravel()], UNSEEN), estimable)

    @property
    def detectable(self) -> Mask:
        """The faults that no disturbance can imitate."""
        return np.asarray(self.groups != UNSEEN)

    @property
    def confusions(self) -> list[Ints]:
        """The groups of several faults."""
        sizes = np.bincount(self.groups[self.detectable])
        return [np.flatnonzero(self.groups == group) for group in np.flatnonzero(sizes > 1)]

    @property
    def matrix(self) -> Mask:
        """Whether the fault of each row is isolable from that of each column."""
        return np.asarray(self.detectable[:, None] & (self.groups[:, None] != self.groups))

    def lacks(self, wanted: "Isolability", goal: Goal) -> Mask:
        """Mark the faults about which this tells less than `wanted`. A goal includes the lower."""
        lacking = ~self.detectable
        if goal != "detect":
            is_mixed = self.detectable & (wanted.groups != wanted.groups[self.groups])
            lacking |= np.isin(self.groups, self.groups[is_mixed])
        if goal == "estimate":
            lacking |= wanted.estimable & ~self.estimable
        return lacking & wanted.detectable


class Equations(NamedTuple):
    """A row for each state, disturbance and fault, joined to the equations in which it occurs."""

    graph: Graph
    faults: Ints  # the last rows
    matching: Matching  # a maximum one of the other rows

    @classmethod
    def of(cls, graph: Graph, size: int) -> "Equations":
        """Match all rows but those of `size` faults."""
        faults = np.arange(graph.rows - size, graph.rows, dtype=np.int32)
        return cls(graph, faults, maximum(graph.keeping(graph.row_of_edges() < faults[0])))

    def isolability(self) -> Isolability:
        """Take the alternating paths as a graph of the rows, whose inputs are the free columns."""
        graph, row_of = self.graph, self.matching.row_of
        nodes = np.where(row_of == FREE, graph.rows + np.arange(graph.columns), row_of)
        paths = Graph(graph.indptr, nodes.astype(np.int32)[graph.indices], graph.rows + len(nodes))
        reached = reachable(paths)
        # Dominators need a path to every row, so the others get an input of their own.
        paths = paths.keeping(np.pad(reached, (0, len(nodes)), constant_values=True)[paths.indices])
        paths = paths.beside(one_per_row(~reached, np.zeros(graph.rows, dtype=np.int32), 1))
        whole = completed(graph, self.matching.column_of)
        moving = reach(graph, whole, whole.free_rows())[0]
        return Isolability.of(
            gateways(paths)[self.faults], reached[self.faults], ~moving[self.faults]
        )


class FaultTest(MonotoneTest):
    """A set passes if it tells as much as all allowed sensors do.

    Where it tells less, some motion with a fault in it leaves every chosen sensor at zero. The
    sensors that this motion would reach are a cut. The last equations are the channels on offer.
    """

    tuning = CoveringTuning(work=6, greedy_rounds=3, effort=0, last_effort=0, merges_twins=True)

    def __init__(
        self, occurs: Sparse, size: int, goal: Goal, offer: Candidates, budget: Budget
    ) -> None:
        super().__init__(offer.allowed, offer.units, budget)
        self._goal, self._widths = goal, offer.channels.widths
        self._graph = Graph.of(occurs)
        self._owners = offer.channels.spread(np.arange(len(offer)))
        self._fixed = occurs.shape[1] - len(self._owners)
        self._reads = sp.csr_array(occurs[:, self._fixed :].T)
        self._bare = Equations.of(self._graph.keeping(occurs.indices < self._fixed), size)
        self.wanted = self.equations(self.allowed).isolability()
        # For each fault, the variables that occur in all of its equations.
        entered = occurs[self._bare.faults].astype(np.int32)
        shared = sp.csr_array(entered @ occurs.T)
        shared.data = shared.data == np.diff(entered.indptr)[Graph.of(shared).row_of_edges()]
        self._beside = shared
        # The sensors that a disturbance can move while it leaves all those variables at zero
        idle = self._bare.matching.free_rows()[:-size]
        probed = self._probed(self._bare.graph, self._bare.matching, idle, self.wanted.detectable)
        self._exposed = self._readers(*probed, idle[probed[1].column_of[idle] == FREE])
        # The empty set has the cut that needs most sensors.
        next(self._missed_cuts(np.zeros_like(self.allowed), counting=True), None)

    def passes(self, chosen: Mask) -> bool:
        """Test a set that pruning proposes."""
        if (cut := next(self._missed_cuts(chosen), None)) is not None:
            self.learn(cut)
        return cut is None

    def examine(self, chosen: Mask) -> Mask:
        """Add a sensor from each cut until a set passes. When late, add ever more at a time."""
        chosen, batch = chosen.copy(), 1
        for turn in count():
            before, repeats = chosen.copy(), 0
            for cut in self._missed_cuts(before, counting=not turn):
                if len(cut) <= _NARROW_CUT or not turn:
                    self.learn(cut)
                if not chosen[cut].any():
                    chosen[self.best_of(cut)] = True
                    chosen[cut[: batch - 1]] = True
                elif (repeats := repeats + 1) == _MOST_REPEATS:
                    break
            if np.array_equal(before, chosen):
                break
            batch *= 2 if self.is_late else 1
        return chosen

    def best_of(self, cut: Ints) -> int:
        """Of a wide cut, prefer a sensor that the `barrier` shields from the disturbances."""
        if len(cut) <= _NARROW_CUT:
            return super().best_of(cut)
        return int(cut[np.lexsort((-self._hits[cut], self._exposed[cut], self.prices[cut]))[0]])

    def barrier(self) -> Mask:
        """Return sensors on a narrowest passage from the disturbances to the faults."""
        matching = self.equations(self.allowed & ~self._exposed).matching
        used = self._owners[matching.row_of[self._fixed :] != FREE]
        return np.isin(np.arange(len(self.allowed)), used)

    def equations(self, chosen: Mask) -> Equations:
        """Return the model's equations, and those of a set."""
        is_used = np.pad(chosen[self._owners], (self._fixed, 0), constant_values=True)
        graph, faults = self._graph.keeping(is_used[self._graph.indices]), self._bare.faults
        matching = Matching.of(self._bare.matching.column_of, graph.columns)
        idle = matching.free_rows()[: -len(faults)]
        extend(graph, matching, idle)
        self._spend(5 + len(idle) ** 0.5)
        return Equations(graph, faults, matching)

    def _missed_cuts(self, chosen: Mask, counting: bool = False) -> Iterator[Ints]:
        """Yield a cut for each fault that lacks. If `counting`, learn one that needs several."""
        equations = self.equations(chosen)
        graph, faults, found = equations.graph, equations.faults, equations.isolability()
        left = self.allowed & ~chosen
        for fault in np.flatnonzero(found.lacks(self.wanted, self._goal)).tolist():
            others, shown = self._imitators(fault, found)
            matching = Matching.of(equations.matching.column_of, graph.columns)
            extend(graph, matching, faults[others])
            if counting:
                counting = False
                idle = np.setdiff1d(matching.free_rows(), faults[~others])
                differ = self._probed(graph, matching, idle, shown)[1].column_of[idle] != FREE
                rows = np.append(idle[differ], faults[fault])
                cut = where(left & self._readers(graph, matching, rows))
                self.learn(cut, -(-len(rows) // self._widths[cut].max()))
            yield where(left & self._readers(graph, matching, faults[[fault]]))

    def _imitators(self, fault: int, found: Isolability) -> tuple[Mask, Mask]:
        """Return faults that hide one from a set, and those that should show."""
        wanted, every = self.wanted, np.arange(len(found.groups))
        if self._goal == "estimate" and wanted.estimable[fault]:
            return every != fault, wanted.estimable
        is_rival = wanted.groups != wanted.groups[fault]
        is_rival &= (found.groups == found.groups[fault]) | ~found.detectable[fault]
        rivals = np.flatnonzero(is_rival & wanted.detectable & (self._goal != "detect"))
        return np.isin(every, rivals[:1]), wanted.detectable

    def _probed(
        self, graph: Graph, matching: Matching, idle: Ints, shown: Mask
    ) -> tuple[Graph, Matching]:
        """Measure the variables beside the faults that should show, and match `idle` rows anew.

        An equation can show a fault only if all its variables are known. So a valid set sees every
        combination of the motions of the rows that are now matched, and needs a channel for each.
        """
        every = np.arange(graph.rows, dtype=np.int32)
        graph = graph.beside(one_per_row(self._beside.T @ shown, every, graph.rows))
        matching = Matching.of(matching.column_of, graph.columns)
        extend(graph, matching, idle)
        self._spend(len(idle) ** 0.5)
        return graph, matching

    def _readers(self, graph: Graph, matching: Matching, rows: Ints) -> Mask:
        """Mark the devices that would see the motions of some free rows."""
        self._spend(1)
        readers = np.zeros(len(self.allowed), dtype=bool)
        readers[self._owners[self._reads @ reach(graph, matching, rows)[0]]] = True
        return readers

    def _spend(self, searches: float) -> None:
        self.budget.work += searches * (_CALL_WORK + _ENTRY_WORK * self._graph.size)
        self.budget.interrupt()

"""The fewest links from sensors to actuators that leave no fixed mode."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering.implicit import MonotoneTest, cheapest_set
from ctrlstruct.algorithms.feedback import LinkCut, LoopGraph
from ctrlstruct.core.costs import read_costs
from ctrlstruct.model.names import Names, is_frame, is_labelled
from ctrlstruct.structure.feedback.modes import NO_LINKS_HELP, FixedModes
from ctrlstruct.structure.feedback.signals import Link, LoopSignals
from ctrlstruct.support.advice import Option, Text
from ctrlstruct.support.arrays import EPS, Floats, Ints, Mask, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.errors import InfeasibleError, ModelError, check_number, check_time_limit
from ctrlstruct.support.limits import MAX_LINKS
from ctrlstruct.support.printing import (
    GraphPicture,
    Summary,
    Table,
    TabularReport,
    count,
    summary_of,
)

_STEP_WORK, _ENTRY_WORK = 1e-4, 3e-8  # nominal seconds, for a pass over the graph
_PASSES_PER_COVER = 10  # about, in a weighted matching
_WEIGHT_BITS = 40  # of a price, so that a sum along any path fits a word
_LARGEST_CUT = 10_000  # links; a larger one takes much memory, and says little
_BLOCKS_PER_STEP = 8  # whose cuts are learnt before a link is added


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackLinks(TabularReport, GraphPicture):
    """Links that leave a pattern no fixed mode. It iterates over them, as (sensor, actuator).

    Attributes
    ----------
    cost : float
        The sum of their prices, or without prices their number.
    lower_bound : float
        No such links have a lower `cost`.

    Examples
    --------
    >>> cs.minimum_feedback(cs.as_model([[0, 1], [0, 0]], [0, 1], C=np.eye(2))).feedback
    array([[ True, False]])
    """

    _modes: FixedModes
    _links: Sparse
    cost: float
    lower_bound: float
    _is_priced: bool

    def __len__(self) -> int:
        return int(self._links.nnz)

    def __iter__(self) -> Iterator[Link]:
        return iter(self.links)

    @property
    def links(self) -> tuple[Link, ...]:
        """The names (sensor, actuator) of each link."""
        return self._modes.links

    @property
    def feedback(self) -> Mask:
        """The boolean matrix that is True where an actuator (row) hears a sensor (column)."""
        return np.asarray(self._links.toarray())

    @property
    def optimal(self) -> bool:
        """Whether the links are proved the fewest, or the cheapest."""
        return self.lower_bound == self.cost

    def _table(self) -> Table:
        sensors, actuators = np.array(self.links, dtype=object).reshape(-1, 2).T
        return Table({"sensor": sensors, "actuator": actuators}, indexed=False)

    def _plot(self, **drawing: Any) -> Any:
        return self._modes.plot(**drawing)

    def _summary(self) -> Summary:
        check = summary_of(self._modes)  # which looks at the model's own numbers too
        facts, notes = [*check.facts], [*check.notes]
        best = "the cheapest that" if self._is_priced else "the fewest that"
        if self._is_priced:
            facts.append(("price", f"{self.cost:,.10g}"))
        if not self.optimal:
            best = "which"
            facts.append(("lower bound", f"{self.lower_bound:,.10g}"))
            notes.append(Text("A longer ", Option("time_limit"), " lets the search go further."))
        headline = f"Use {count(len(self), 'link')}, {best} leave the pattern no fixed mode."
        return Summary(headline, facts, notes)


class _NoFixedMode(MonotoneTest):
    """The items are the entries of K, row by row."""

    def __init__(self, signals: LoopSignals, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._signals = signals
        self.whole = self.loop(self.allowed)
        self._shift = max(int(self.costs.max()).bit_length() - _WEIGHT_BITS, 0)
        self._weights = (self.costs >> self._shift).astype(np.int64)

    def loop(self, chosen: Mask) -> LoopGraph:
        """Return the graph with some links."""
        shape, items = self._signals.shape, np.flatnonzero(chosen)
        self._spend(len(items))
        K = sp.csr_array((chosen[items], np.divmod(items, shape[1])), shape)
        return LoopGraph(self._signals.graph, K)

    def passes(self, chosen: Mask) -> bool:
        """Test a set of links."""
        return bool(self.loop(chosen))

    def cover(self, chosen: Mask) -> tuple[Mask, int]:
        """Add the cheapest links that let disjoint cycles cover the states. Bound their price."""
        self._spend(_PASSES_PER_COVER * len(chosen))
        weights, used = self._weights * ~chosen, np.zeros_like(chosen)
        used[self.allowed] = self.whole.lightest_cover(weights[self.allowed])
        return chosen | used, int(weights[used].sum()) << self._shift

    def examine(self, chosen: Mask) -> Mask:
        """Add links that close cycles through the states, and then those that cover them."""
        chosen, loop = chosen.copy(), self.loop(chosen)
        self._learn_small(loop.cuts(None))
        while len(loop.unlinked):
            self.budget.solves += 1
            if self.budget.is_overdue:
                return super().examine(chosen)
            # A state of each block, the furthest upstream first.
            states = loop.unlinked[np.unique(loop.blocks[loop.unlinked], return_index=True)[1]]
            for state in [] if self.is_late else states[:: len(states) // _BLOCKS_PER_STEP + 1][1:]:
                self._learn_small(loop.cuts(state))
            chosen[self._next_link(loop, states[0])] = True
            loop = self.loop(chosen)
        return chosen if loop else self.cover(chosen)[0]

    def _next_link(self, loop: LoopGraph, state: int) -> int:
        """Return a link that closes a cycle through a state, or else leads towards one."""
        cuts, (rows, columns) = loop.cuts(state), loop.cuts(None)
        options = LinkCut(cuts[0].actuators, cuts[1].sensors), *cuts
        items = next(filter(len, map(self._items, options)))
        # An end that the cover needs too is worth as much again.
        u, y = np.divmod(items, loop.K.shape[1])
        ratios = (self.prices[items] + EPS) / (1 + rows.actuators[u] + columns.sensors[y])
        items = items[ratios == ratios.min()]
        learnt = self._learn_small(cuts)
        return self.best_of(items) if any(items[0] in cut for cut in learnt) else int(items[0])

    def _items(self, cut: LinkCut) -> Ints:
        rows, columns = np.flatnonzero(cut.actuators), np.flatnonzero(cut.sensors)
        self._spend(len(rows) * len(columns))
        items = np.add.outer(rows * len(cut.sensors), columns).ravel()
        return np.asarray(items[self.allowed[items]])

    def _learn_small(self, cuts: Iterable[LinkCut]) -> list[Ints]:
        small = (x for x in cuts if 0 < x.actuators.sum() * x.sensors.sum() <= _LARGEST_CUT)
        return [self.learn(self._items(cut), cut.needs) for cut in small]

    def _spend(self, links: int) -> None:
        self.budget.work += _STEP_WORK + (self._signals.graph.graph.size + links) * _ENTRY_WORK
        self.budget.interrupt()


def minimum_feedback(
    model: Any,
    *,
    cost: Any = None,
    forbidden: Any = (),
    time_limit: float | None = None,
    tol: float = 0,
) -> FeedbackLinks:
    """Find the fewest links from sensors to actuators with which feedback can move every pole.

    Parameters
    ----------
    model, tol
        As in `fixed_modes`.
    cost : mapping or matrix, optional
        The price of each link, whose sum is then minimised: by (sensor, actuator), with 1 for
        the others, or as a matrix of actuators by sensors. A price of inf forbids the link.
    forbidden : matrix, list of tuples, or "diagonal", optional
        The links that may not be used, as the `feedback` of `fixed_modes`.
    time_limit : float, optional
        Seconds for the search. By default it ends after a fixed amount of work.

    Returns
    -------
    FeedbackLinks

    Raises
    ------
    InfeasibleError
        If even all the allowed links leave a fixed mode.
    ModelError
        As `fixed_modes` does, or if there are more than a million possible links.

    See Also
    --------
    fixed_modes : The test, and the fixed poles at the model's own numbers.

    Examples
    --------
    >>> A, ends = [[-1, 0, 0], [1, 1, 0], [0, 1, -2]], np.eye(3)[[0, 2]]
    >>> cs.minimum_feedback(cs.as_model(A, ends.T, C=ends))
    Use 1 link, the fewest that leave the pattern no fixed mode.
      links: y[1] -> u[0]
    """
    budget, signals = Budget(check_time_limit(time_limit)), LoopSignals.of(model, tol)
    if (size := len(signals.actuators) * len(signals.sensors)) > MAX_LINKS:
        raise ModelError(f"There are {size:,} possible links, and the limit is {MAX_LINKS:,}.")
    barred = signals.pattern(() if forbidden is None else forbidden, "forbidden").toarray().ravel()
    costs, barred = read_costs(_prices(signals, cost), "cost", Names(range(size)), barred)
    test = _NoFixedMode(signals, ~barred, costs.units, budget)
    if not (loop := test.whole):
        said = (
            f"No solution: the links leave a fixed mode in {signals.states.listing(loop.fixed)}. "
        )
        advice = Text("Allow more links: see ", Option("forbidden"), ".")
        advice = advice if test.passes(np.ones_like(barred)) else NO_LINKS_HELP
        raise InfeasibleError(said + advice, signals.states.take(loop.fixed))
    found = cheapest_set(test, bound=test.cover(np.zeros_like(barred))[1])
    loop = test.loop(found.copies > 0)
    price, bound = costs.rounded(found.chosen, found.bound)
    return FeedbackLinks(FixedModes(signals, loop), loop.K, price, bound, cost is not None)


def _prices(signals: LoopSignals, cost: Any) -> Floats:
    """Return the price of each link, row by row."""
    prices = np.ones(signals.shape)
    if is_frame(cost):
        cost = {(y, u): price for u, row in cost.iterrows() for y, price in row.items()}
    if is_labelled(cost):
        at = signals.locate(cost.keys(), "cost")
        prices[at] = [check_number("A price", price) for _, price in cost.items()]
    elif cost is not None:
        prices[:] = signals.fitting(cost.toarray() if sp.issparse(cost) else np.array(cost), "cost")
    if wrong := signals.links(~(prices >= 0)):
        raise ModelError(f"The price of the link {wrong[0]} must be 0 or more; inf forbids it.")
    return prices.ravel()

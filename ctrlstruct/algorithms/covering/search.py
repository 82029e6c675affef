"""The cheapest choice that meets a `Cover`: greedy at first, then improved and proved by parts.

The proof is a mixed-integer program. Besides the cuts it has one flow. A row needs a unit, a column
of A supplies a unit, and a copy of an input supplies r / (r + f), where r is the most by which rows
of its block outnumber their columns. So a set that outnumbers them by d needs more than d inputs if
f > 0. For f ≤ 1 that says everything; for more failures it is a relaxation, which cuts tighten.
"""

import time
from fractions import Fraction
from math import ceil, gcd
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering import highs
from ctrlstruct.algorithms.covering.cover import (
    Cover,
    Cuts,
    TooManyLossesError,
    first_cuts,
    violated,
)
from ctrlstruct.algorithms.covering.greedy import greedy_bound, greedy_choice, is_late, mended
from ctrlstruct.algorithms.covering.highs import MilpResult, Program
from ctrlstruct.support.arrays import Floats, Ints, Sparse
from ctrlstruct.support.budget import Budget
from ctrlstruct.support.progress import Progress

# Work is in nominal seconds. A node of HiGHS's search takes its entries to the power 1.5 in steps.
_STEPS_PER_SECOND = 4 * 10**7
_NODE_OVERHEAD = 250  # the entries that the fixed cost of a node counts as
_ROOT_NODES = 10  # the nodes that the first one counts as
_TIE_WORK = 0.1  # for a smaller or more spread-out set of the same cost
# Without a time limit, larger parts are not tried, since their first node could take minutes.
_MOST_ENTRIES = 60_000
_MOST_ROWS = 3_000
_MOST_ENTRIES_FOR_TIES = 20_000

_TOLERANCE = 1e-6  # HiGHS tells totals apart that differ by this
_LARGEST_TOTAL = 2**30  # at which double precision still resolves that
_LEAST_PRICE = 100 * _TOLERANCE  # HiGHS may take a smaller one for zero
_SLACK = 0.125  # added to r, so that a valid choice does not rest on round-off


class Covering(NamedTuple):
    """A valid choice, its exact cost, and a cost that no valid choice is below."""

    copies: Ints  # of each input
    cost: int
    bound: int

    @property
    def chosen(self) -> Ints:
        """The inputs in order, each as often as it is taken."""
        return np.repeat(np.arange(len(self.copies)), self.copies)


class LinearRows(NamedTuple):
    """Conditions ``matrix @ [x, v] >= needs`` on the copies x, with any further 0 ≤ v ≤ 1."""

    matrix: Sparse
    needs: Floats


def cheapest_copies(cover: Cover, budget: Budget, work: float = 1) -> Covering:
    """Return the best choice that `work`, or else the time limit, allows. One must be valid.

    With no work at all, the choice and the bound are the greedy ones.
    """
    parts = list(cover.parts())
    searches = []
    with Progress("Choosing", 2 * len(parts)) as progress:
        for _, part in parts:
            searches.append(_PartSearch(part, budget))
            progress.task()(1)
        for search in searches if work else ():
            # The last part is the largest. The others leave it half of what remains.
            share = 1 if search is searches[-1] else 0.5
            before = budget.work
            is_small = search.cover.size <= _MOST_ENTRIES and search.cover.A.shape[0] <= _MOST_ROWS
            with budget.stage(float("inf"), share):
                if is_small or budget.time_limit is not None:
                    search.prove(share * work)
                if not search.is_proved:
                    work = max(0, work - (budget.work - before))
                elif is_small and search.cover.size <= _MOST_ENTRIES_FOR_TIES:
                    search.break_ties()
            progress.task()(1)
    copies = cover.least.copy()
    for (inputs, _), search in zip(parts, searches, strict=True):
        copies[inputs] = search.best
    return Covering(copies, cover.total(copies), sum(search.bound for search in searches))


def cheapest_with_rows(
    cover: Cover, rows: LinearRows, known: Ints, budget: Budget, work: float
) -> tuple[Ints | None, int]:
    """Return a cheap choice that meets `rows` too, if one is found, and a bound on any such.

    The choice `known` must meet them.
    """
    touches, needs = cover.groups
    sizes = np.diff(touches.indptr)
    order = np.argsort(sizes, kind="stable")
    smallest = order[sizes[order].cumsum() <= _MOST_ENTRIES]
    priced = _priced(cover, Cuts(touches[smallest], needs[smallest]), known)
    posed = _extended(priced.program, rows, len(known))
    outcome = _solve(posed, budget, work if budget.time_limit is None else None)
    x = _copies(cover, outcome)
    is_valid = x is not None and not len(cover.groups.unmet(x).needs)
    return x, priced.bound(outcome, cover.total(x) if x is not None and is_valid else None)


class _PartSearch:
    """The best valid choice for one part so far, its bound, and the cuts that are known."""

    def __init__(self, cover: Cover, budget: Budget) -> None:
        self.cover, self.budget = cover, budget
        self.best = greedy_choice(cover, budget)
        self.cuts = cover.groups
        if not is_late(budget):
            self.cuts = self.cuts.joined(first_cuts(cover))
        self.bound = greedy_bound(cover, self.cuts)

    @property
    def is_proved(self) -> bool:
        return self.bound >= self.cover.total(self.best)

    @property
    def wins_ties(self) -> bool:
        """Whether it is plain that no choice of this cost is smaller, or more spread out."""
        costs = self.cover.costs[self.cover.least == 0]
        alone = np.diff(self.cuts.touches.indptr) == 1
        repeated = np.setdiff1d(np.flatnonzero(self.best > 1), self.cuts.touches[alone].indices)
        is_smallest = not len(costs) or 0 < costs.min() == costs.max()
        return not len(repeated) and (is_smallest or self.best.sum() <= 1)

    def prove(self, work: float) -> None:
        """Solve programs, with the cuts that their answers fail. The first is always tried."""
        budget, end = self.budget, self.budget.work + work
        while not self.is_proved and budget.seconds_left > 0:
            priced = _priced(self.cover, self.cuts, self.best)
            left = end - budget.work if budget.time_limit is None else None
            if left is not None and priced.program.matrix.nnz > _MOST_ENTRIES:
                return
            outcome = _solve(priced.program, budget, left)
            is_valid = self._consider(outcome)
            total = self.cover.total(self.best)
            bound = priced.bound(outcome, total if is_valid else None)
            self.bound = min(total, max(self.bound, bound))
            is_spent = left is not None and budget.work >= end
            if is_valid is not False or not outcome.proved or is_spent:
                return

    def break_ties(self) -> None:
        """Look among the cheapest choices for the smallest, and then the most spread out."""
        budget, end = self.budget, self.budget.work + _TIE_WORK
        while not self.wins_ties and budget.work < end and budget.seconds_left > 0:
            posed = _tie_program(self.cover, self.cuts, self.best)
            if posed.matrix.nnz > _MOST_ENTRIES_FOR_TIES:
                return
            outcome = _solve(posed, budget, end - budget.work)
            if self._consider(outcome) is not False or not outcome.proved:
                return

    def _consider(self, outcome: MilpResult) -> bool | None:
        """Return whether the solver's choice is valid, and learn from it. None if it is no help."""
        cover = self.cover
        if (x := _copies(cover, outcome)) is None:
            return None
        try:
            cuts = violated(cover, x)
            valid = mended(cover, x, self.budget) if len(cuts.needs) else x
        except TooManyLossesError:
            return None
        self.best = min(self.best, valid, key=cover.merit)
        if len(self.cuts.unmet(x).needs):
            return None  # the solver broke its own conditions, so more would not help
        self.cuts = self.cuts.joined(cuts)
        return not len(cuts.needs)


def _solve(posed: Program, budget: Budget, work: float | None) -> MilpResult:
    """Run HiGHS for about so much work, if that is given, and within the time that is left."""
    node = (posed.matrix.nnz + _NODE_OVERHEAD) ** 1.5 / _STEPS_PER_SECOND
    nodes = None if work is None else max(_ROOT_NODES, int(work / node))
    outcome = highs.solve(posed, nodes, time.monotonic() + budget.seconds_left)
    budget.work += (_ROOT_NODES + outcome.nodes) * node
    return outcome


def _copies(cover: Cover, outcome: MilpResult) -> Ints | None:
    if outcome.values is None:
        return None
    x: Ints = np.rint(outcome.values[: len(cover.most)]).astype(np.int64)
    return x.clip(cover.least, cover.most)


class _Priced(NamedTuple):
    """A program whose objective is the exact cost, less `fixed`, over `unit`, and rounded."""

    program: Program
    unit: Fraction
    fixed: int

    def bound(self, outcome: MilpResult, cost: int | None) -> int:
        """Return the exact cost that HiGHS has proved. `cost` is that of its choice, if valid."""
        prices = self.program.objective
        if cost is not None and outcome.proved and (prices[prices > 0] >= _LEAST_PRICE).all():
            return cost
        proved = Fraction(outcome.bound * (1 - 1e-9) - _TOLERANCE)
        if np.array_equal(prices, prices.round()):
            proved = Fraction(ceil(proved))
        return self.fixed + max(0, ceil(proved * self.unit))


def _priced(cover: Cover, cuts: Cuts, known: Ints) -> _Priced:
    """Pose the program for the least cost, with the copies first. `known` is a valid choice."""
    # An input that every choice needs in full is left out, so that its price swamps no other.
    alone = np.diff(cuts.touches.indptr) == 1
    needed = cuts.touches.indices[cuts.touches.indptr[:-1][alone]]
    is_fixed = np.zeros(len(known), dtype=bool)
    is_fixed[needed[cuts.needs[alone] >= cover.most[needed]]] = True
    fixed = cover.total(np.where(is_fixed, cover.most, 0))
    total = cover.total(known) - fixed
    is_open = ~is_fixed & np.asarray(cover.costs <= total, dtype=bool)
    costs = np.where(is_open, cover.costs, 0).tolist()
    unit = max(Fraction(gcd(*costs) or 1), Fraction(total, _LARGEST_TOTAL))
    objective = np.array([cost * unit.denominator / unit.numerator for cost in costs])
    most = np.where(is_open | is_fixed, cover.most, 0)
    return _Priced(_program(cover, cuts, objective, most), unit, fixed)


def _tie_program(cover: Cover, cuts: Cuts, known: Ints) -> Program:
    """Return the program for the fewest inputs, then spares at one place, at no greater cost."""
    first = _priced(cover, cuts, known).program
    k = len(known)
    prices = first.objective[:k]
    scale = max(1, prices @ known / 2**10)
    # A further variable for each input is at least its copies beyond the first.
    blocks = [[-sp.eye_array(k), sp.eye_array(k)], [sp.csr_array(-prices[None] / scale), None]]
    needs = np.r_[np.full(k, -1), -(prices @ known) / scale]
    posed = _extended(first, LinearRows(sp.bmat(blocks, format="csr"), needs), k)
    posed.objective[:k] = known.sum() + 1
    posed.objective[-k:] = posed.whole[-k:] = 1
    posed.most[-k:] = cover.failures
    return posed


def _extended(program: Program, rows: LinearRows, k: int) -> Program:
    """Return a program with more rows, which use its k copies, and their variables at no cost."""
    further = np.zeros(rows.matrix.shape[1] - k)
    blocks = [
        [program.matrix[:, :k], program.matrix[:, k:], None],
        [rows.matrix[:, :k], None, rows.matrix[:, k:]],
    ]
    return Program(
        np.r_[program.objective, further],
        sp.csr_array(sp.bmat(blocks, format="csr", dtype=float)),
        np.r_[program.needs, rows.needs],
        np.r_[program.least, further],
        np.r_[program.most, further + 1],
        np.r_[program.whole, further > 0],
    )


def _program(cover: Cover, cuts: Cuts, objective: Floats, most: Ints) -> Program:
    n, k = cover.inputs.shape
    labels, missing = cover.blocks
    whole_blocks = cover.cuts(_incidence(labels, len(missing)).astype(bool))
    touches, needs = cuts.joined(whole_blocks)
    plain = Program(objective, touches, needs, cover.least, most, np.ones(k, dtype=bool))

    # An input with one row gives it all that it has, and needs no variable for the flow.
    rows, inputs = cover.inputs.nonzero()
    supply = np.zeros(k)
    supply[inputs] = ((missing + _SLACK) / (missing + _SLACK + cover.failures))[labels[rows]]
    degree = np.bincount(inputs, minlength=k)
    direct = degree[inputs] == 1
    shared = np.flatnonzero(degree > 1)
    heads, columns = cover.A.nonzero()
    blocks = [
        [
            sp.csr_array((supply[inputs[direct]], (rows[direct], inputs[direct])), shape=(n, k)),
            _incidence(heads, n),
            _incidence(rows[~direct], n),
        ],
        [None, -_incidence(columns, cover.A.shape[1]), None],
        [sp.diags_array(supply).tocsr()[shared], None, -_incidence(inputs[~direct], k)[shared]],
    ]
    needs = np.r_[np.ones(n), -np.ones(cover.A.shape[1]), np.zeros(len(shared))]
    return _extended(plain, LinearRows(sp.bmat(blocks, format="csr"), needs), k)


def _incidence(rows: Ints, height: int) -> Sparse:
    """Return the matrix whose column j has a one at ``rows[j]``."""
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return sp.csr_array(entries, shape=(height, len(rows)))

"""The cheapest valid choice: greedy at first, then improved and proved part by part."""

import time
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, gcd, inf
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ctrlstruct.algorithms.covering import greedy, highs
from ctrlstruct.algorithms.covering.cover import Cover, Cuts, TooManyLossesError, circuits, violated
from ctrlstruct.algorithms.covering.highs import Program
from ctrlstruct.support.arrays import Floats, Ints, Sparse
from ctrlstruct.support.progress import Progress

# Without a time limit, work is counted: a node of the search costs its entries to the power 1.5.
_WORK = 4 * 10**7  # shared by all the parts
_ROOT = 10  # the nodes that the first one counts as
_OVERHEAD = 250  # the entries that the fixed cost of a node counts as
_LARGEST = 60_000  # entries; the first node of a larger program could take minutes
_MOST_ROWS = 3_000
_LARGEST_TIDIED = 20_000
_TOLERANCE = 1e-6  # of HiGHS


class Covering(NamedTuple):
    """The copies of each input, which have passed the graph test, and a bound on any cost."""

    copies: Ints
    bound: int


@dataclass
class _Allowance:
    """What a part may spend. Its first program is always tried, unless it is too large."""

    work: float
    deadline: float
    largest: float
    spent: float = 0

    def solve(self, posed: highs.Program) -> highs.MilpResult:
        is_spent = 0 < self.spent >= self.work or time.monotonic() >= self.deadline
        if is_spent or posed.matrix.nnz > self.largest:
            return highs.MilpResult()
        node = (posed.matrix.nnz + _OVERHEAD) ** 1.5
        nodes = None if self.work == inf else max(_ROOT, int((self.work - self.spent) / node))
        outcome = highs.solve(posed, nodes, self.deadline)
        self.spent += (_ROOT + outcome.nodes) * node
        return outcome


class _Search:
    """The best valid choice for one part so far, its bound, and the cuts that are known."""

    def __init__(self, cover: Cover) -> None:
        self.cover, self.best = cover, greedy.first_choice(cover)
        self.cuts = cover.group_cuts.joined(circuits(cover))
        self.bound = greedy.lower_bound(cover, self.cuts)

    @property
    def is_proved(self) -> bool:
        return self.bound >= self.cover.total(self.best)

    @property
    def is_tidy(self) -> bool:
        """Whether it is plain that no choice of this cost is smaller, or more spread out."""
        cover, costs = self.cover, self.cover.costs[self.cover.least == 0]
        alone = np.diff(self.cuts.touches.indptr) == 1
        repeated = np.setdiff1d(np.flatnonzero(self.best > 1), self.cuts.touches[alone].indices)
        is_smallest = not len(costs) or 0 < costs.min() == costs.max()
        return not len(repeated) and (is_smallest or cover.merit(self.best)[1] <= 1)

    def prove(self, allowance: _Allowance) -> None:
        while not self.is_proved:
            posed, unit = cheapest(self.cover, self.cuts, self.best)
            outcome = allowance.solve(posed)
            proved = ceil(Fraction(outcome.bound * (1 - 1e-9) - _TOLERANCE) * unit)
            if np.array_equal(posed.objective, posed.objective.round()):
                proved = ceil(ceil(proved / unit) * unit)
            is_valid = self._consider(outcome)
            total = self.cover.total(self.best)
            self.bound = total if is_valid and outcome.proved else max(self.bound, proved)
            self.bound = min(self.bound, total)
            if not outcome.proved or is_valid is None:
                return

    def tidy(self, allowance: _Allowance) -> None:
        while not self.is_tidy:
            outcome = allowance.solve(tidiest(self.cover, self.cuts, self.best))
            if self._consider(outcome) is not False or not outcome.proved:
                return

    def _consider(self, outcome: highs.MilpResult) -> bool | None:
        """Put the solver's choice to the graph test, and learn from it. None: there is no news."""
        if outcome.values is None:
            return None
        cover = self.cover
        x = np.rint(outcome.values[: len(self.best)]).astype(np.int64).clip(cover.least, cover.most)
        try:
            cuts = violated(cover, x)
            valid = greedy.mended(cover, x) if len(cuts.needs) else x
        except TooManyLossesError:
            return None
        self.best = min(self.best, valid, key=cover.merit)
        if (self.cuts.touches @ x < self.cuts.needs).any():
            return None  # the solver broke its own conditions, so more would not help
        self.cuts = self.cuts.joined(cuts)
        return not len(cuts.needs)


def search(cover: Cover, time_limit: float | None) -> Covering:
    """Return the best choice that the work, or else the time, allows. A valid one must exist."""
    return counted_search(cover, time_limit)[0]


def counted_search(cover: Cover, time_limit: float | None) -> tuple[Covering, float]:
    """Do as `search` does, and also return its work, as a share of what it may take by default."""
    deadline = inf if time_limit is None else time.monotonic() + time_limit
    parts, searches, spare, spent = list(cover.parts()), [], float(_WORK), 0.0
    with Progress("Choosing", 2 * len(parts)) as progress:
        for _, part in parts:
            searches.append(_Search(part))
            progress.task()(1)
        for at, each in enumerate(searches):
            # The last part is the largest. The others leave it half of what remains.
            share, now = 1 if at == len(parts) - 1 else 0.5, time.monotonic()
            work, largest = (share * spare, _LARGEST) if time_limit is None else (inf, inf)
            allowance = _Allowance(work, now + share * (deadline - now), largest)
            is_small = each.cover.size <= _LARGEST and each.cover.A.shape[0] <= _MOST_ROWS
            if is_small or time_limit is not None:
                each.prove(allowance)
                spent += allowance.spent
            if time_limit is None and not each.is_proved:
                spare = max(0, spare - allowance.spent)
            if each.is_proved and is_small and each.cover.size <= _LARGEST_TIDIED:
                each.tidy(_Allowance(_WORK / 10, allowance.deadline, _LARGEST_TIDIED))
            progress.task()(1)
    copies = cover.least.copy()
    for (inputs, _), each in zip(parts, searches, strict=True):
        copies[inputs] = each.best
    return Covering(copies, sum(each.bound for each in searches)), spent / _WORK


# A covering problem as a mixed-integer program.
#
# Besides the cuts there is one flow. A row needs a unit, a column of A supplies a unit, and a copy
# of an input supplies r / (r + f), where r is the most by which rows of its block outnumber their
# columns. So a set that outnumbers them by d needs more than d inputs if f > 0. For f ≤ 1 that
# says everything; for more failures it is a relaxation, which cuts tighten.

_LARGEST_TOTAL = 2**30  # HiGHS tells totals apart that differ by 1e-6
_SLACK = 0.125  # added to r, so that a valid choice does not rest on round-off


def cheapest(cover: Cover, cuts: Cuts, known: Ints) -> tuple[Program, Fraction]:
    """Return the program for the least cost, and the cost of a unit of its objective.

    Its first variables are the copies. `known` is a valid choice.
    """
    total = cover.total(known)
    affordable = np.asarray(cover.costs <= total, dtype=bool)
    costs = np.where(affordable, cover.costs, 0).tolist()
    unit = max(Fraction(gcd(*costs) or 1), Fraction(total, _LARGEST_TOTAL))
    objective = np.array([cost * unit.denominator / unit.numerator for cost in costs])
    return _program(cover, cuts, objective, np.where(affordable, cover.most, 0)), unit


def tidiest(cover: Cover, cuts: Cuts, known: Ints) -> Program:
    """Return the program for the fewest inputs, then spares at one place, at no greater cost."""
    first, _ = cheapest(cover, cuts, known)
    k, width = len(known), len(first.objective)
    total = first.objective[:k] @ known
    # A further variable for each input is at least its copies beyond the first.
    rows = [
        [first.matrix, None],
        [-sp.eye_array(k, width), sp.eye_array(k)],
        [sp.csr_array(-first.objective[None, :] / max(1, total / 2**10)), None],
    ]
    return Program(
        np.r_[np.full(k, known.sum() + 1.0), np.zeros(width - k), np.ones(k)],
        sp.bmat(rows, format="csr"),
        np.r_[first.needs, np.full(k, -1), -total / max(1, total / 2**10)],
        np.r_[first.least, np.zeros(k)],
        np.r_[first.most, np.full(k, cover.failures)],
        np.r_[first.whole, np.ones(k, dtype=bool)],
    )


def _program(cover: Cover, cuts: Cuts, objective: Floats, most: Ints) -> Program:
    (n, k), (labels, missing) = cover.inputs.shape, cover.blocks
    whole_blocks = cover.cuts(_incidence(labels, len(missing)).astype(bool))
    cuts = cuts.joined(whole_blocks)

    # An input with one row gives it all that it has, and needs no variable for the flow.
    rows, inputs = cover.inputs.nonzero()
    supply = np.zeros(k)
    supply[inputs] = ((missing + _SLACK) / (missing + _SLACK + cover.failures))[labels[rows]]
    degree = np.bincount(inputs, minlength=k)
    direct = degree[inputs] == 1
    shared, (heads, columns) = np.flatnonzero(degree > 1), cover.A.nonzero()
    blocks = [
        [cuts.touches.astype(float), None, None],
        [
            sp.csr_array((supply[inputs[direct]], (rows[direct], inputs[direct])), shape=(n, k)),
            _incidence(heads, n),
            _incidence(rows[~direct], n),
        ],
        [None, -_incidence(columns, cover.A.shape[1]), None],
        [sp.diags_array(supply).tocsr()[shared], None, -_incidence(inputs[~direct], k)[shared]],
    ]
    flows = np.zeros(len(heads) + np.count_nonzero(~direct))
    return Program(
        np.r_[objective, flows],
        sp.csr_array(sp.bmat(blocks, format="csr")),
        np.r_[cuts.needs, np.ones(n), -np.ones(cover.A.shape[1]), np.zeros(len(shared))],
        np.r_[cover.least, flows],
        np.r_[most, flows + 1],
        np.arange(k + len(flows)) < k,
    )


def _incidence(rows: Ints, height: int) -> Sparse:
    """Return the matrix whose column j has a one at ``rows[j]``."""
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return sp.csr_array(entries, shape=(height, len(rows)))

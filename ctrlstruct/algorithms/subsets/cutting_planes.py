"""Lower bounds from cuts: over fractional weights, and set by set until the best is proved.

This is outer approximation (Duran and Grossmann, Math. Program. 36, 1986), with the master
problem solved by listing the sets where they are few, and as a linear program where not.
"""

from collections.abc import Sequence

import numpy as np

from ctrlstruct.algorithms.covering import highs
from ctrlstruct.algorithms.subsets.constraints import FeasibleSets, Linear
from ctrlstruct.algorithms.subsets.local_search import LocalSearch
from ctrlstruct.algorithms.subsets.objective import Cut, Members, ranked
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.support.arrays import Floats, Ints

_LEAST_PROGRESS = 1e-4  # a step that lowers the relaxed value by less, relatively, is the last
_LEAST_POWER = 0.01  # a shorter step of the relaxation is lost in round-off
_FITTING_ROUNDS = 30  # of scaling weights to the constraints; any weights give valid cuts
_MOST_ENTRIES = 40_000  # of the linear program, which then takes well under a second
_MOST_SLOPE = 1e6  # relative to the cut's own bound; steeper cuts would defeat the LP's tolerances
_CUTOFF_FACTOR = 1.3  # a solve is cut short only this far above the best value, past round-off
_CUT_WORK = 5e-9  # nominal seconds to apply a cut to one member of one set


def fitted(sets: FeasibleSets, shares: Floats) -> Floats:
    """Scale positive `shares` to weights near the linear constraints, by proportional fitting."""
    weights = np.where(sets.most > 0, shares, 0.0)
    limits = [Linear(np.ones(sets.items), sets.size, sets.size)]
    limits += [limit for limit in sets.linear if not limit.has_negatives]
    for _ in range(_FITTING_ROUNDS):
        before = weights
        for limit in limits:
            if total := float(limit.coefficients @ weights):
                factor = np.clip(total, limit.lower, limit.upper) / total
                weights = np.where(limit.coefficients > 0, factor * weights, weights)
        weights = np.minimum(weights, sets.most)
        if np.allclose(weights, before, rtol=1e-3, atol=0):
            break
    weights[list(sets.fixed)] = 1
    return weights


class Relaxation:
    """Minimises over fractional weights, and keeps every cut that it meets on the way.

    Each step multiplies the weights by a power of their slopes: the multiplicative algorithm of
    optimal design (Silvey, Titterington and Torsney, Commun. Stat. A 7, 1978).
    """

    def __init__(self, search: LocalSearch) -> None:
        self._search = search
        self.weights = fitted(search.sets, np.ones(search.sets.items))
        self.cuts: list[Cut] = []

    def run(self, steps: int) -> None:
        """Take up to so many steps."""
        value, slopes = self._tangent(self.weights)
        power = 1.0
        for _ in range(steps):
            if not slopes.any() or power < _LEAST_POWER:
                break
            factors = np.maximum(slopes / slopes.max(), 1e-9) ** power
            moved = fitted(self._search.sets, np.maximum(self.weights * factors, 1e-100))
            found, new_slopes = self._tangent(moved)
            if found >= value:
                power /= 2.5
                continue
            is_last = found > value * (1 - _LEAST_PROGRESS)
            self.weights, value, slopes = moved, found, new_slopes
            power *= 1.3
            if is_last:
                break

    def _tangent(self, weights: Floats) -> tuple[float, Floats]:
        """Return the relaxed value, and the slopes of the cuts. The tightest count most."""
        search = self._search
        cuts = search.objective.cuts(weights, search.cache)
        self.cuts += cuts
        if not cuts:
            return np.inf, 0 * weights
        slopes = np.array([cut.linear(weights.sum()) for cut in cuts])
        values = 1 / (np.array([cut.offset for cut in cuts]) + slopes @ weights + 1e-300)
        mixed = (values / values.max()) ** 4 @ slopes
        return float(values.max()), mixed * (search.sets.most > 0) / search.sets.usage


def linear_bound(sets: FeasibleSets, cuts: Sequence[Cut]) -> float:
    """Return a lower bound for all feasible sets, from a linear program over the cuts.

    The program only suggests multipliers. The bound follows from them by weak duality, so the
    solver's tolerances cannot spoil it.
    """
    from scipy.optimize import linprog

    if not cuts:
        return 0.0
    offered = np.flatnonzero(sets.most)
    slopes = np.array([cut.linear(sets.size + len(sets.fixed)) for cut in cuts])
    offsets = np.array([cut.offset for cut in cuts]) + slopes[:, list(sets.fixed)].sum(axis=1)
    slopes, most = slopes[:, offered], sets.most[offered]

    def greatest(row: Floats) -> float:
        """Return the greatest sum of `row` over any `sets.size` items."""
        top = np.argsort(-row)[: sets.size]
        return float(np.repeat(np.maximum(row[top], 0), most[top])[: sets.size].sum())

    alone = offsets + np.array([greatest(row) for row in slopes])
    least = float(alone.min())
    if not least or not len(offered):
        return 1 / least if least else np.inf
    usable = [k for k in np.argsort(alone) if slopes[k].max() < _MOST_SLOPE * least]
    usable = usable[: max(_MOST_ENTRIES // len(offered), 1)]
    slopes, offsets = slopes[usable] / least, offsets[usable] / least
    scaled = [row for limit in sets.linear for row in limit.upper_rows()]
    rows = [np.ones(len(offered)), *(row[offered] for row, _ in scaled)]
    limits = [float(sets.size), *(limit for _, limit in scaled)]
    program = {
        "c": np.append(np.zeros(len(offered)), -1),
        "A_ub": np.c_[np.r_[-slopes, rows], np.r_[np.ones(len(slopes)), np.zeros(len(rows))]],
        "b_ub": np.r_[offsets, limits],
        "bounds": np.c_[np.zeros(len(offered) + 1), np.append(most, np.inf)],
    }
    # Presolve takes quadratic time on such dense rows: a minute for 40,000 items.
    result = highs.in_process(lambda: linprog(**program, options={"presolve": False}))
    if not result.success:
        return 1 / least
    mixture, duals = np.split(np.maximum(-result.ineqlin.marginals, 0), [len(slopes)])
    duals[0] = 0  # `greatest` keeps the size exactly
    reciprocal = mixture @ offsets + duals @ limits + greatest(mixture @ slopes - duals @ rows)
    return float(max(1, mixture.sum() / reciprocal if reciprocal > 0 else 0) / least)


class Enumeration:
    """Solves the listed sets in the order of their bounds, until cuts rule out all the others."""

    def __init__(self, search: LocalSearch, sets: Ints) -> None:
        self._search = search
        self.sets = sets
        self._bounds = np.zeros(len(sets))
        self._close: list[tuple[float, Members]] = []  # solved, and not shown to be worse

    def apply(self, cuts: Sequence[Cut]) -> None:
        """Raise the bounds by some cuts, and drop the sets that cannot be best."""
        budget = self._search.cache.budget
        self._prune()
        for cut in reversed(cuts):
            if not len(self.sets):
                break
            budget.work += _CUT_WORK * self.sets.size * (1 + 3 * cut.dropped)
            budget.interrupt()
            self._bounds = np.maximum(self._bounds, cut.lower_bounds(self.sets))
            self._prune()
            budget.check()

    def step(self) -> list[Cut]:
        """Solve the sets with the lowest bounds, and return their cuts."""
        search = self._search
        objective, cache = search.objective, search.cache
        cutoff = _CUTOFF_FACTOR * search.value
        cuts: list[Cut] = []
        order = ranked(self._bounds)[: max(TUNING.enumeration_batch, len(self.sets) // 200)]
        batch = [tuple(sorted(row[row < search.sets.items].tolist())) for row in self.sets[order]]
        cache.expect((objective, search.weights(members), cutoff) for members in batch)
        for place, members in zip(order, batch, strict=True):
            cache.budget.check()
            weights, solves = search.weights(members), cache.budget.solves
            found = objective.evaluate(weights, cutoff, cache)
            if found.lower_bound < search.value:
                search.propose(members, cutoff)
                self._close.append((max(found.lower_bound, self._bounds[place]), members))
            self._bounds[place] = np.inf
            if found.value < np.inf and cache.budget.solves > solves:
                search.solved[members] = found.value
                if len(cuts) < TUNING.enumeration_batch:
                    cuts += objective.cuts(weights, cache)
        return cuts

    @property
    def is_complete(self) -> bool:
        """Whether every set is solved or ruled out."""
        self._prune()
        return not len(self.sets)

    def lower_bound(self) -> float:
        """Return the least bound of a set that is, or may be, feasible and accepted."""
        search = self._search
        least = min(float(self._bounds.min(initial=np.inf)), search.value)
        for bound, members in sorted(self._close):
            if bound >= least or members == search.best:
                return min(bound, least)
            is_ruled_out = False
            with search.cache.budget.stage(np.inf):
                search.cache.budget.check()
                is_ruled_out = not search.accept(members) or search.objective.is_infeasible(
                    search.weights(members), search.cache
                )
            if not is_ruled_out:
                return bound
        return least

    def _prune(self) -> None:
        if not (is_open := self._bounds < self._search.value).all():
            self.sets, self._bounds = self.sets[is_open], self._bounds[is_open]

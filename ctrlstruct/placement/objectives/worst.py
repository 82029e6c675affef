"""The worst of several values: over operating points, and over the ways to lose some members."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb

import numpy as np

from ctrlstruct.algorithms.subsets.objective import (
    Cache,
    Cut,
    Evaluation,
    Objective,
    distinct,
    members_of,
    weights_of,
)
from ctrlstruct.support.arrays import Floats, Ints

_SHARPNESS = 4  # a case counts in the gradient by this power of its value
_SOFT_MAXIMUM = 30  # estimates are joined in this norm, so that a second-worst case breaks ties
_MOST_COUNTED = 2_000_000  # sets less a loss that are compared, to count the distinct ones
_OVERHEAD = 3e-5  # nominal seconds for each case of a set


def losses(weights: Floats, failures: int) -> list[Floats]:
    """Return what each distinct loss of so many members leaves of a set."""
    members = members_of(np.floor(weights))
    ways = dict.fromkeys(combinations(members, min(failures, len(members))))
    return [weights - weights_of(lost, len(weights)) for lost in ways]


class Worst(Objective):
    """The greatest value of any of `objectives`, after the loss of any `failures` members."""

    def __init__(
        self,
        objectives: Sequence[Objective],
        failures: int = 0,
        remainders: Callable[[Floats, int], list[Floats]] = losses,
    ) -> None:
        self.remainders = remainders
        self.objectives = objectives
        self.failures = failures
        self.work = sum(objective.work for objective in objectives)
        self.is_continuous = all(objective.is_continuous for objective in objectives)

    def cases(self, weights: Floats) -> list[tuple[Objective, Floats]]:
        """Return each objective with what each distinct loss leaves of a set."""
        return [
            (x, left) for left in self.remainders(weights, self.failures) for x in self.objectives
        ]

    def parts(self, weights: Floats) -> list[tuple[Objective, Floats]]:
        """Return the solves of all cases."""
        return [part for objective, left in self.cases(weights) for part in objective.parts(left)]

    def evaluate(self, weights: Floats, cutoff: float, cache: Cache) -> Evaluation:
        """Go through the cases, those already solved first, until one is above the cutoff."""
        worst, bound = 0.0, 0.0
        for objective, left in sorted(self.cases(weights), key=lambda case: not cache.knows(*case)):
            found = objective.evaluate(left, cutoff, cache)
            worst, bound = max(worst, found.value), max(bound, found.lower_bound)
            if bound > cutoff or worst == np.inf:
                return Evaluation(np.inf, bound)
        return Evaluation(worst, bound)

    def work_for(self, sets: Ints) -> float:
        """Count each set less a loss once, since different sets share them."""
        size = sets.shape[1]
        kept = max(size - self.failures, 0)
        ways = comb(size, kept)
        if not self.failures or ways * len(sets) > _MOST_COUNTED or not len(sets):
            return ways * sum(objective.work_for(sets) for objective in self.objectives)
        left = np.vstack([sets[:, list(places)] for places in combinations(range(size), kept)])
        return sum(x.work_for(distinct(left)) + _OVERHEAD * len(left) for x in self.objectives)

    def is_infeasible(self, weights: Floats, cache: Cache) -> bool:
        """Tell whether any case is infeasible."""
        return any(objective.is_infeasible(left, cache) for objective, left in self.cases(weights))

    def gradient(self, weights: Floats, items: Ints, cache: Cache) -> Floats | None:
        """Return a mean of the cases' gradients, in which the worst count most."""
        cases = self.cases(weights)
        total = np.zeros(len(items))
        values = np.array([x.evaluate(left, np.inf, cache).value for x, left in cases])
        shares = np.isinf(values) if values.max() == np.inf else values / (values.max() or 1)
        for (objective, left), share in zip(cases, shares**_SHARPNESS, strict=True):
            if share and (gradient := objective.gradient(left, items, cache)) is not None:
                total += share * gradient
        return total if total.any() else None

    def estimates(self, weights: Floats, items: Ints, cache: Cache, fine: bool) -> Floats | None:
        """Return the greatest estimate of the cases in which the new item is not lost."""
        found = [x.estimates(left, items, cache, fine) for x, left in self.cases(weights)]
        if any(estimates is None for estimates in found):
            return None
        table = np.array(found)
        top = table.max(axis=0) + 1e-300
        if fine and not self.failures:
            return np.asarray(top)
        return np.asarray(top * np.linalg.norm(table / top, _SOFT_MAXIMUM, axis=0))

    def features(self, weights: Floats, cache: Cache) -> Floats | None:
        """Return the features of all objectives, side by side."""
        found = [objective.features(weights, cache) for objective in self.objectives]
        blocks = [block for block in found if block is not None]
        return np.hstack(blocks) if blocks else None

    def cuts(self, weights: Floats, cache: Cache) -> list[Cut]:
        """Return the cuts of the cases, for sets that lose the members with the steepest slopes."""
        if (weights % 1).any():  # by convexity, the worst loss is worse than an even one
            left = weights * max(1 - self.failures / weights.sum(), 0)
            cases = [(objective, left) for objective in self.objectives]
        else:
            cases = [case for case in self.cases(weights) if cache.knows(*case)]
        cuts = (cut for objective, left in cases for cut in objective.cuts(left, cache))
        return [cut._replace(dropped=self.failures) for cut in cuts]

    def surrogate(self, near: Sequence[Floats], level: int, cache: Cache) -> "Worst | None":
        """Return the worst of the objectives' surrogates, if each has one."""
        found = [x for each in self.objectives if (x := each.surrogate(near, level, cache))]
        return Worst(found, self.failures) if len(found) == len(self.objectives) else None

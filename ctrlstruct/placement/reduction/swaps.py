"""The value of a design if one member moved to each place of a mesh, from a sample of the places.

Neighbouring places have nearly the same column in a reduced model, and nearly the same value. So
the sample grows where the interpolation between them is least sure, and may hide a low value.
"""

from collections.abc import Callable

import numpy as np

from ctrlstruct.algorithms.subsets.constraints import FeasibleSets
from ctrlstruct.algorithms.subsets.objective import Members, weights_of
from ctrlstruct.placement.search import DenseSearch
from ctrlstruct.support.arrays import Floats, Ints

_ROUNDS = 6  # of sampling, each with an equal share of the work
_NEIGHBOURS = 4  # in the sample, between which a value is interpolated
_DIMENSIONS = 24  # of the columns; enough to tell places apart
_EXACT = 2e-3  # the objective's estimates are used if they give the design's own value so closely
_WORST = 1e3  # times the design's value; it stands for inf in the interpolation


def swap_values(
    search: DenseSearch, sets: FeasibleSets, members: Members, member: int, work: float, near: float
) -> Floats:
    """Return the value with each item in place of a member, or NaN where the rules forbid that.

    It takes about so much `work`, most of it for values up to `near` times the design's.
    """
    rest, budget = swapped(members, member), search.cache.budget
    items = np.union1d(sets.additions(rest), [member])
    ratios = np.full(len(items), np.nan)  # logarithms
    with budget.unlimited():
        value, values_of = _evaluator(search, sets, rest, member)
        points = _coordinates(search, items)
        sample, size = np.flatnonzero(items == member), _NEIGHBOURS
        sample = np.union1d(sample, np.random.default_rng(0).permutation(len(items))[:size])
        for _ in range(_ROUNDS + 1):
            before = budget.work
            ratios[sample] = np.log(np.clip(values_of(items[sample]) / value, 1 / _WORST, _WORST))
            size = int(work / _ROUNDS * len(sample) / (budget.work - before + 1e-9)) + 1
            guesses, doubts = _interpolated(points, ratios)
            if not len(open_ := np.flatnonzero(np.isnan(ratios))):
                break
            # The chance of being drawn is in proportion to the doubt (Efraimidis and Spirakis).
            weights = doubts * np.where(guesses - 2 * doubts < np.log(near), 1, 0.02) + 1e-12
            keys = np.random.default_rng(size).exponential(size=len(open_)) / weights[open_]
            sample = open_[np.argsort(keys)[:size]]
    values = np.full(sets.items, np.nan)
    values[items] = value * np.exp(guesses)
    return values


def swapped(members: Members, leaving: int, *coming: int) -> Members:
    """Return a set with other items in place of one copy of a member."""
    place = members.index(leaving)
    return tuple(sorted((*members[:place], *members[place + 1 :], *coming)))


def _evaluator(
    search: DenseSearch, sets: FeasibleSets, rest: Members, member: int
) -> tuple[float, Callable[[Ints], Floats]]:
    """Return the design's value, and the quickest function that gives those of its swaps."""
    objective, cache = search.objective, search.cache

    def solved(items: Ints) -> Floats:
        swaps = (weights_of((*rest, item), sets.items) for item in items.tolist())
        return np.array([objective.evaluate(x, np.inf, cache).value for x in swaps])

    def estimated(items: Ints) -> Floats:
        found = objective.estimates(weights_of(rest, sets.items), items, cache, fine=True)
        return np.full(len(items), np.inf) if found is None else found

    objective.evaluate(weights_of(rest, sets.items), np.inf, cache)  # in double precision
    own = np.array([member])
    value = float(solved(own)[0]) or 1e-300
    return value, estimated if abs(estimated(own)[0] / value - 1) < _EXACT else solved


def _coordinates(search: DenseSearch, items: Ints) -> Floats:
    """Return a point for each item: the leading principal components of its first channels."""
    spec, parts = search.spec, []
    for side, numbers, plant in zip(
        spec.sides, spec.items, spec.regulated(search.plants[0]), strict=True
    ):
        ours = numbers[items]
        columns = plant.B[:, side.items.starts[:-1][ours]] * (ours >= 0)
        parts.append(columns / (np.linalg.norm(columns) or 1))
    columns = np.vstack(parts)
    return np.asarray(columns.T @ np.linalg.eigh(columns @ columns.T)[1][:, -_DIMENSIONS:])


def _interpolated(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Fill in the NaN by Shepard's inverse distance weighting. Return also each one's doubt."""
    from scipy.spatial import KDTree

    is_known = ~np.isnan(values)
    ranks = np.arange(1, min(_NEIGHBOURS, int(is_known.sum())) + 1)
    distances, nearest = KDTree(points[is_known]).query(points, ranks, eps=0.5)
    around = values[is_known][nearest]
    weights = 1 / (distances**2 + 1e-30)
    guesses = (weights * around).sum(axis=1) / weights.sum(axis=1)
    return np.where(is_known, values, guesses), np.ptp(around, axis=1)

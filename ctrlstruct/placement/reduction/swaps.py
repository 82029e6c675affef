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
_POOL = 4_000  # random places, from which a round draws
_FAR = 0.02  # the chance of a place whose value is surely high, beside that of the others
_NEIGHBOURS = 4  # in the sample, between which a value is interpolated
_DIMENSIONS = 24  # of the columns; enough to tell places apart
_EXACT = 2e-3  # the objective's estimates are used if they give the design's own value so closely
_WORST = 1e3  # times the design's value; it stands for inf in the interpolation


def swap_values(
    search: DenseSearch, sets: FeasibleSets, members: Members, member: int, work: float, near: float
) -> Floats:
    """Return the value with each item in place of a member, or NaN where the rules forbid that.

    It takes about so much `work`, most of it for values up to `near` times the design's. If that
    is 1, only the least value is sought, and those outside the sample are left NaN.
    """
    rest, budget, rng = swapped(members, member), search.cache.budget, np.random.default_rng(0)
    items = np.union1d(sets.additions(rest), [member])
    logs = np.full(len(items), np.nan)  # of each value over the design's
    points = _coordinates(search, items)
    sample = np.union1d(np.flatnonzero(items == member), rng.permutation(len(items))[:_NEIGHBOURS])
    with budget.unlimited():
        value, values_of = _evaluator(search, sets, rest, member)
        for _ in range(_ROUNDS + 1):
            before = budget.work
            logs[sample] = np.log(np.clip(values_of(items[sample]) / value, 1 / _WORST, _WORST))
            size = int(work / _ROUNDS * len(sample) / (budget.work - before + 1e-9)) + 1
            if not len(pool := rng.permutation(np.flatnonzero(np.isnan(logs)))[: _POOL + size]):
                break
            guesses, doubts = _interpolated(points, logs, pool)
            # The chance of being drawn is in proportion to the doubt (Efraimidis and Spirakis).
            weights = doubts * np.where(guesses - 2 * doubts < np.log(near), 1, _FAR) + 1e-12
            sample = pool[np.argsort(rng.exponential(size=len(pool)) / weights)[:size]]
    if near > 1 and len(others := np.flatnonzero(np.isnan(logs))):
        logs[others] = _interpolated(points, logs, others)[0]
    values = np.full(sets.items, np.nan)
    values[items] = value * np.exp(logs)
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


def _interpolated(points: Floats, values: Floats, at: Ints) -> tuple[Floats, Floats]:
    """Return Shepard's inverse-distance means of the values that are known, and their ranges."""
    from scipy.spatial import KDTree

    is_known = ~np.isnan(values)
    distances, nearest = KDTree(points[is_known]).query(points[at], _NEIGHBOURS, eps=0.5)
    around, weights = values[is_known][nearest], 1 / (distances**2 + 1e-30)
    return np.average(around, axis=1, weights=weights), np.ptp(around, axis=1)

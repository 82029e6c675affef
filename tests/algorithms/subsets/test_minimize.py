"""The engine alone, on set functions whose optima are found by listing every set."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from scipy.optimize import linprog

from ctrlstruct.algorithms.subsets import constraints, minimize
from ctrlstruct.algorithms.subsets.constraints import (
    FeasibleSets,
    Linear,
    Spacing,
    conflict,
    feasible_set,
)
from ctrlstruct.algorithms.subsets.cutting_planes import linear_bound
from ctrlstruct.algorithms.subsets.objective import Cache, Cut, Evaluation, Objective, weights_of
from ctrlstruct.algorithms.subsets.tuning import TUNING
from ctrlstruct.support.budget import Budget

ITEMS = 11


class Variance(Objective):
    """The trace of an inverse information matrix, with a value and nothing else."""

    def __init__(self, seed, items=ITEMS):
        self.rows = np.random.default_rng(seed).normal(size=(items, 4))

    def covariance(self, weights):
        return np.linalg.inv(0.05 * np.eye(4) + self.rows.T * weights @ self.rows)

    def __call__(self, members):
        return self.covariance(weights_of(members, len(self.rows))).trace()

    def solve(self, weights, cutoff, interrupt):
        value = self.covariance(weights).trace()
        return Evaluation(value, value)


class VarianceWithCuts(Variance):
    """Its reciprocal is concave in the weights."""

    is_continuous = True

    def gradient(self, weights, items, cache):
        return -np.square(self.rows[items] @ self.covariance(weights)).sum(axis=1)

    def cuts(self, weights, cache):
        value = cache.solve(self, weights).value
        slopes = -self.gradient(weights, np.arange(len(weights)), cache) / value**2
        return [Cut(1 / value - slopes @ weights + 1e-12, slopes)]


def exactly(size, *others, items=ITEMS):
    count = Linear(np.ones(items), size, size)
    return FeasibleSets((), np.ones(items, dtype=int), size, (count, *others))


def constrained(seed):
    """Return sets with a constraint of each kind, and a list of them made without the engine."""
    rng = np.random.default_rng(seed)
    costs, points = rng.uniform(1, 3, ITEMS), rng.random((ITEMS, 2))
    zone, needed = rng.random((2, ITEMS)) < 0.45
    rules = Linear(costs, upper=7.5), Linear(1.0 * zone, upper=1), Linear(1.0 * needed, lower=1)
    sets = FeasibleSets((), np.ones(ITEMS, dtype=int), 5, (*rules, Spacing(points, 0.25)), costs)
    listed = [
        members
        for size in range(6)
        for members in combinations(range(ITEMS), size)
        if costs[list(members)].sum() <= 7.5
        and zone[list(members)].sum() <= 1 <= needed[list(members)].sum()
        and all(np.hypot(*(points[i] - points[j])) >= 0.25 for i, j in combinations(members, 2))
    ]
    return sets, listed


def run(objective, sets, time_limit=None, **options):
    with Cache(Budget(time_limit)) as cache:
        return minimize.minimize(objective, sets, cache, **options), cache.budget


@pytest.fixture
def unlisted(monkeypatch):
    monkeypatch.setattr(constraints, "_MOST_LISTED", 0)
    monkeypatch.setattr(TUNING, "search_work", 0.2)


@pytest.mark.parametrize("kind", [Variance, VarianceWithCuts])
@pytest.mark.parametrize("seed", range(5))
def test_the_optimum_is_found_and_proved(kind, seed):
    objective, (sets, listed) = kind(seed), constrained(seed)
    found, _ = run(objective, sets)
    assert found.optimal
    assert found.members == min(listed, key=objective)
    assert found.lower_bound == pytest.approx(found.value)


@pytest.mark.parametrize("seed", range(5))
def test_the_list_holds_each_feasible_set_once(seed):
    sets, listed = constrained(seed)
    assert sorted(tuple(row[row < ITEMS].tolist()) for row in sets.listed()) == sorted(listed)


def signed(seed):
    """Return sets with sums of either sign and with copies, and a list made without the engine."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(-2, 3, (2, 7)) * (rng.random((2, 7)) < 0.6) / 10
    limits = [(-np.inf, -0.1 * (seed % 2)), (0.1 * (seed % 3 - 1), 0.3)]
    rules = (Linear(row, *pair) for row, pair in zip(rows, limits, strict=True))
    most = rng.integers(1, 3, 7)
    sets = FeasibleSets((), most, 3, (Linear(np.ones(7), 2, 3), *rules))
    return sets, [
        members
        for size in (2, 3)
        for members in combinations_with_replacement(range(7), size)
        if (np.bincount(members, minlength=7) <= most).all()
        and all(
            low <= round(row[list(members)].sum(), 9) <= high
            for row, (low, high) in zip(rows, limits, strict=True)
        )
    ]


@pytest.mark.parametrize("seed", range(16))
def test_coefficients_of_either_sign_are_kept_and_proved(seed):
    objective, (sets, listed) = VarianceWithCuts(seed, 7), signed(seed)
    assert sorted(tuple(row[row < 7].tolist()) for row in sets.listed()) == sorted(listed)
    assert feasible_set(sets, np.ones(7)).members in (listed or [None])
    if listed:
        least = min(map(objective, listed))
        found, _ = run(objective, sets)
        assert (found.value, found.optimal) == (pytest.approx(least), True)
        cuts = objective.cuts(np.full(7, 0.4), Cache(Budget()))
        assert 0 < linear_bound(sets, cuts) <= least


def test_the_rivals_are_the_next_best_of_the_solved_sets():
    objective = Variance(0)
    found, _ = run(objective, exactly(2))
    ranking = sorted(combinations(range(ITEMS), 2), key=objective)
    assert [members for _, members in found.rivals] == ranking[1:11]


def test_cuts_spare_most_solves():
    sets = exactly(4, items=24)
    (plain, all_solves), (cut, few_solves) = (
        run(kind(0, 24), sets) for kind in (Variance, VarianceWithCuts)
    )
    assert (plain.members, plain.optimal) == (cut.members, cut.optimal)
    assert few_solves.solves < all_solves.solves / 10


@pytest.mark.parametrize("seed", range(5))
def test_without_a_list_the_bound_is_true(seed, unlisted):
    objective, (sets, listed) = VarianceWithCuts(seed), constrained(seed)
    found, _ = run(objective, sets)
    assert found.members == min(listed, key=objective)
    assert 0 < found.lower_bound <= found.value


def test_without_cuts_or_a_list_nothing_is_claimed(unlisted):
    found, _ = run(Variance(1), exactly(4))
    assert found.members == min(combinations(range(ITEMS), 4), key=Variance(1))
    assert (found.lower_bound, found.optimal) == (0, False)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("time_limit", [0, None])
def test_a_search_that_is_cut_short_bounds_the_sets_that_it_missed(seed, time_limit, monkeypatch):
    monkeypatch.setattr(TUNING, "search_work", 0)
    monkeypatch.setattr(TUNING, "proof_work", 0)
    objective = VarianceWithCuts(seed)
    least = min(map(objective, combinations(range(ITEMS), 4)))
    found, _ = run(objective, exactly(4), time_limit)
    assert 0 < found.lower_bound <= least
    assert found.value == pytest.approx(least) or not found.optimal


@pytest.mark.parametrize("seed", range(8))
def test_the_linear_bound_holds_for_the_cuts_of_every_feasible_set(seed):
    rng, (sets, listed) = np.random.default_rng(seed), constrained(seed)
    cuts = [Cut(rng.random(), rng.random(ITEMS) ** 4) for _ in range(6)]
    least = min(max(cut.lower_bounds(np.array([x]))[0] for cut in cuts) for x in listed)
    assert least / 2 < linear_bound(sets, cuts) <= least * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_linear_bound_is_the_optimum_over_fractional_weights(seed):
    rng = np.random.default_rng(seed)
    offsets, slopes, costs = rng.random(6), rng.random((6, ITEMS)) ** 4, rng.uniform(1, 3, ITEMS)
    rows = np.r_[np.c_[-slopes, np.ones(6)], [[*costs, 0], [1] * ITEMS + [0]]]
    limits = [(0, 1)] * ITEMS + [(0, None)]
    best = linprog([0] * ITEMS + [-1], rows, [*offsets, 6, 4], bounds=limits)
    sets = FeasibleSets((), np.ones(ITEMS, dtype=int), 4, (Linear(costs, upper=6),))
    assert linear_bound(sets, list(map(Cut, offsets, slopes))) == pytest.approx(-1 / best.fun)


def test_a_failed_solve_is_not_taken_for_an_infeasible_set():
    class Failing(Variance):
        def solve(self, weights, cutoff, interrupt):
            found = super().solve(weights, cutoff, interrupt)
            return Evaluation(np.inf, found.value / 2) if weights[list(best)].all() else found

    best = min(combinations(range(ITEMS), 3), key=Variance(0))
    found, _ = run(Failing(0), exactly(3))
    assert not found.optimal
    assert found.lower_bound <= Variance(0)(best) < found.value


def test_a_set_that_is_not_accepted_is_passed_over():
    first, second = sorted(combinations(range(ITEMS), 3), key=Variance(0))[:2]
    found, _ = run(VarianceWithCuts(0), exactly(3), accept=lambda members: members != first)
    assert (found.members, found.optimal) == (second, True)


def test_a_misleading_surrogate_changes_no_value(unlisted):
    class Misled(VarianceWithCuts):
        def surrogate(self, near, level, cache):
            return VarianceWithCuts(99)

    found, _ = run(Misled(2), exactly(4))
    assert found.members == min(combinations(range(ITEMS), 4), key=Variance(2))
    assert found.value == pytest.approx(Variance(2)(found.members))


def test_a_search_without_any_design_stops_when_overdue(monkeypatch):
    class Hopeless(Objective):
        def solve(self, weights, cutoff, interrupt):
            clock[0] += 1
            return Evaluation(np.inf, 0)

    clock = [0]
    monkeypatch.setattr(Budget, "elapsed", property(lambda self: clock[0]))
    found, budget = run(Hopeless(), exactly(4), time_limit=2)
    assert (found.members, found.is_complete, budget.solves) == (None, False, 4)


def test_a_time_limit_is_passed_by_at_most_one_solve(monkeypatch):
    class Slow(VarianceWithCuts):
        def solve(self, weights, cutoff, interrupt):
            clock[0] += 1
            return super().solve(weights, cutoff, interrupt)

        def surrogate(self, near, level, cache):
            assert clock[0] < limit  # making one takes as long as a solve

    clock = [0]
    monkeypatch.setattr(Budget, "elapsed", property(lambda self: clock[0]))
    for limit in 0, 5, 20:
        clock[0] = 0
        found, budget = run(Slow(0, 40), exactly(6, items=40), time_limit=limit)
        assert len(found.members) == 6
        assert budget.solves <= max(limit + 1, 2)


def test_all_sets_are_solved_if_that_fits_the_time_limit(monkeypatch):
    monkeypatch.setattr(TUNING, "proof_work", 0)
    monkeypatch.setattr(TUNING, "most_idle_restarts", np.inf)  # restarts would take all the time
    monkeypatch.setattr(Budget, "elapsed", property(lambda self: self.work))
    found, budget = run(Variance(0), exactly(4), time_limit=1)
    assert (found.optimal, budget.elapsed < 0.2) == (True, True)


def test_a_tight_packing_is_found_where_greedy_choices_fail():
    points = np.array([1, 0, 2, 3, 5, 4, 7, 6, 9, 8, 10.0])[:, None]
    spacing = Spacing(points, 2)
    members = feasible_set(exactly(6, spacing)).members
    assert sorted(points[list(members), 0]) == [0, 2, 4, 6, 8, 10]
    assert feasible_set(exactly(7, spacing)) == (None, True)


def test_a_conflict_is_a_smallest_one():
    def among(*items, **limit):
        return Linear(np.isin(np.arange(ITEMS), items) * 1.0, **limit)

    pair = [among(5, 6, upper=0), among(5, lower=1)]
    triple = [among(0, lower=1), among(1, lower=1), among(0, 1, upper=1)]
    assert conflict(exactly(4, *pair, *triple), [*pair, *triple]) == pair

import numpy as np
import pytest
import scipy.sparse as sp

from ctrlstruct.algorithms.covering import greedy
from ctrlstruct.algorithms.covering.implicit import CoveringTuning, MonotoneTest, cheapest_set
from ctrlstruct.algorithms.covering.search import LinearRows
from ctrlstruct.support.budget import Budget
from tests import oracles


class Knapsack(MonotoneTest):
    """The weights of the chosen items must reach a goal."""

    def __init__(self, weights, costs, budget, goal=None):
        super().__init__(np.ones(len(weights), dtype=bool), costs, budget)
        self.weights, self.goal, self.tests = weights, goal or weights.sum() // 2, 0

    def passes(self, chosen):
        self.tests += 1
        return self.weights[chosen].sum() >= self.goal


class KnapsackWithRow(Knapsack):
    tuning = CoveringTuning(greedy_rounds=0)

    def rows(self):
        return LinearRows(sp.csr_array(self.weights[None]), np.array([self.goal]))


@pytest.mark.parametrize("kind", [Knapsack, KnapsackWithRow])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_brute_force(kind, seed):
    weights, costs = np.random.default_rng(seed).integers(1, 20, (2, 6))
    test = kind(weights, costs, Budget())
    valid = (list(x) for x in oracles.subsets(range(6)) if weights[list(x)].sum() >= test.goal)
    best = min((costs[chosen].sum(), len(chosen)) for chosen in valid)
    found = cheapest_set(test)
    assert (found.cost, len(found.chosen), found.bound) == (*best, best[0])
    assert weights[found.chosen].sum() >= test.goal


def test_a_row_proves_what_cuts_alone_cannot_and_the_search_stops_when_it_stalls(monkeypatch):
    ones = np.ones(40, dtype=np.int64)
    assert cheapest_set(KnapsackWithRow(ones, ones, Budget()))[1:] == (20, 20)
    monkeypatch.setattr(Knapsack, "tuning", CoveringTuning(work=1000, patience=0.3))
    found = cheapest_set(test := Knapsack(ones, ones, Budget()))
    assert found.bound < found.cost == 20
    assert test.budget.work < 20


def test_a_late_search_returns_a_valid_set_after_few_tests(monkeypatch):
    monkeypatch.setattr(greedy, "_GRACE", 0)
    ones = np.ones(1000, dtype=np.int64)
    found = cheapest_set(test := Knapsack(ones, ones, Budget(0)))
    assert found.bound < 500 <= found.cost
    assert test.tests < 15


def test_a_late_search_keeps_the_bound_of_a_cut_that_needs_many(monkeypatch):
    monkeypatch.setattr(greedy, "_GRACE", 0)
    test = Knapsack(np.ones(10, dtype=np.int64), np.arange(10, 0, -1), Budget(0))
    test.learn(np.arange(10), 5)
    assert cheapest_set(test).bound == 1 + 2 + 3 + 4 + 5

"""Budgets, zones, spacing and operating points, against brute force."""

from collections import Counter
from functools import cache, partial
from itertools import combinations, combinations_with_replacement, product
from types import SimpleNamespace

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets import constraints
from ctrlstruct.algorithms.subsets.tuning import TUNING
from tests import plants
from tests.placement import brute

NAMES = "abcdefg"


@pytest.fixture
def no_proof(monkeypatch):
    monkeypatch.setattr(constraints, "_MOST_LISTED", 0)
    monkeypatch.setattr(TUNING, "search_work", 1)


@cache
def random_case(seed):
    """Every kind of rule at once, with the price and the value of each set that keeps them."""
    rng = np.random.default_rng(seed)
    A, failures, is_dual = rng.normal(size=(4, 4)) - np.eye(4), int(seed % 3 == 2), seed % 2
    points = {"empty": A, "full": A + 0.3 * rng.normal(size=(4, 4))}
    offer = {x: rng.normal(size=(4, 1 + (x == "b"))) for x in NAMES}
    cost = dict(zip(NAMES, rng.integers(1, 5, 7).tolist(), strict=True))
    place = dict(zip(NAMES, rng.random((7, 2)), strict=True))
    zone, wanted, distance = "abc", "cde", 0.2 * (seed % 6 != 5)

    @cache
    def value(left):
        B = np.hstack([np.zeros((4, 0)), *map(offer.get, left)])
        return max(brute.cost(A, B) for A in points.values())

    choose = combinations_with_replacement if failures else combinations
    sets = {
        chosen: (price, max(map(value, combinations(chosen, size - failures))))
        for size in range(1, 5)
        for chosen in choose(NAMES[:-1], size)
        if (price := sum(map(cost.get, chosen))) <= 8
        and sum(x in zone for x in chosen) <= 1 <= sum(x in wanted for x in chosen)
        and all(np.hypot(*(place[x] - place[y])) >= distance for x, y in combinations(chosen, 2))
    }
    turn = np.transpose if is_dual else np.asarray
    rules = [cs.at_most(1, list(zone)), cs.at_least(1, list(wanted))]
    options = {
        "model": {name: turn(A) for name, A in points.items()},
        "candidates": {name: turn(B) for name, B in offer.items()},
        "rules": rules + [cs.min_spacing(distance, place)] * bool(distance),
        "forbidden": ["g"],
        "cost": cost,
        "budget": 8,
        "count": 4,
        "failures": failures,
    }
    call = partial(cs.best_sensors if is_dual else cs.best_inputs, **options)
    return SimpleNamespace(
        call=call, curve=partial(cs.tradeoff, sensors=is_dual, **options), sets=sets
    )


@pytest.mark.parametrize("seed", range(9))
def test_all_rules_at_once_give_the_design_of_brute_force(seed):
    case = random_case(seed)
    design, least = case.call(), min(value for _, value in case.sets.values())
    assert (design.value, design.optimal) == (pytest.approx(least), True)
    assert case.sets[design.chosen] == (design.cost, pytest.approx(least))
    assert design.value == max(point.value for point in design.points.values())


@pytest.mark.parametrize("seed", range(6))
def test_without_a_proof_the_rules_are_kept_and_the_bound_is_true(seed, no_proof):
    case = random_case(seed)
    design, least = case.call(), min(value for _, value in case.sets.values())
    assert 0 < design.bound <= least * (1 + 1e-9)
    assert design.value == pytest.approx(case.sets[design.chosen][1]) == pytest.approx(least)


@pytest.mark.parametrize("seed", [0, 5])
def test_a_tradeoff_by_price_holds_the_designs_that_no_cheaper_one_beats(seed):
    case, front = random_case(seed), []
    for price, value in sorted(case.sets.values()):
        front += [(price, value)] * bool(value < (front[-1][1] if front else np.inf))
    curve = case.curve()
    assert np.c_[curve.costs, curve.values] == pytest.approx(np.array(front))


@pytest.mark.parametrize("proof", [True, False])
def test_one_dear_device_is_traded_for_two_cheap_ones_and_back(proof, request):
    proof or request.getfixturevalue("no_proof")
    call = partial(cs.best_inputs, -0.1 * np.eye(6), budget=10)
    # The dear one is the best value for money, but leaves 4 of the budget unused.
    assert call(Q=[1.5, 1, 1, 0.1, 0.1, 0.1], cost=[6, 5, 5, 5, 5, 5]).chosen == (1, 2)
    # A cheap one is the best value for money, but then the dear one no longer fits.
    assert call(Q=[5, 1, 1, 0.1, 0.1, 0.1], cost=[10, 1, 1, 5, 5, 5]).chosen == (0,)


def test_rules_on_both_sides_of_a_loop_at_two_points():
    points = {"light": plants.chain(3, 1, 0.1), "heavy": plants.chain(3, 2, 0.1)}
    apart, eye = cs.min_spacing(2, [0, 1, 2] * 2), np.eye(6)

    def value(u, y):
        systems = (
            ct.ss(A, np.c_[eye, eye[:, u]], np.r_[eye, eye[[*y]]], 0) for A in points.values()
        )
        return max(brute.lqg(x, 6, 6, eye, np.eye(1), eye, np.eye(2)) for x in systems)

    pairs = [y for y in combinations(range(6), 2) if abs(y[0] % 3 - y[1] % 3) == 2]
    least = min(value(u, y) for u, y in product([3, 5], pairs))
    rules = {"rules": [cs.at_most(0, [4])], "sensor_rules": [apart], "forbidden": range(3)}
    loop = cs.best_loop(points, actuators=1, sensors=2, **rules)
    assert (loop.value, loop.optimal) == (pytest.approx(least), True)
    assert [x.plant.A for x in loop.points.values()] == [pytest.approx(A) for A in points.values()]


def test_each_operating_point_has_its_own_gain():
    points = {"empty": plants.chain(3, 1), "full": plants.chain(3, 2)}
    design = cs.best_inputs(points, count=1)
    for name, A in points.items():
        K, P, _ = ct.lqr(A, design.input_matrix(), np.eye(6), 1)
        assert design.points[name].gain == pytest.approx(K)
        assert design.points[name].value == pytest.approx(P.trace())
    worst = max(points, key=lambda name: design.points[name].value)
    assert f"worst point: {worst}" in " ".join(str(design).split())


def test_the_printed_design_gives_its_price_and_the_rules_that_bind():
    rules = cs.at_most(1, [0, 1]), cs.at_most(1, [2, 3])
    design = cs.best_inputs(np.diag([-1, -2, -8, -9]), count=2, rules=rules, cost=[3, 1, 2, 1])
    printed = " ".join(str(design).split())
    assert "price: 5 rules that bind: at most 1 of 0, 1 largest" in printed


def test_a_count_of_zero_judges_the_models_own_hardware():
    A, B = plants.chain(2), np.ones((4, 1))
    design = cs.best_inputs(A, B, count=0)
    assert (design.chosen, design.cost) == ((), 0)
    assert design.value == pytest.approx(brute.cost(A, B))
    with pytest.raises(cs.InfeasibleError, match=r"own devices.*count=1"):
        cs.best_inputs(np.diag([1, 2]), [1, 0], count=0)


def test_prices_and_positions_are_read_by_name():
    model = cs.as_model(np.diag([-1, -2, -3]), states=["a", "b", "c"])
    table = pd.DataFrame({"price": [1, 1, 9], "x": [5, 0.5, 0]}, index=["c", "b", "a"])
    assert cs.best_inputs(model, cost=table["price"], budget=2).chosen == ("b", "c")
    assert cs.best_inputs(model, count=2, rules=cs.min_spacing(1, table[["x"]])).chosen == (
        "a",
        "c",
    )


def test_the_default_count_gives_way_to_the_rules():
    assert cs.best_inputs(np.diag([-1, -2, -3]), rules=cs.at_most(2, [0, 1, 2])).chosen == (0, 1)
    assert cs.best_inputs(plants.chain(2), rules=cs.at_least(3, range(4))).cost == 3


def test_a_budget_that_buys_nothing_leaves_the_models_own_hardware():
    A, B = -np.eye(2), np.array([[1], [2]])
    design = cs.best_inputs(A, B, budget=5, cost=[10, 20])
    assert (design.chosen, design.value) == ((), pytest.approx(brute.cost(A, B)))
    assert [cs.tradeoff(A, B, budget=x, cost=[10, 20]).costs for x in (5, 15)] == [(0,), (10,)]


def test_a_coordinate_of_a_structure_stands_for_the_force_on_it():
    model = cs.from_second_order(np.eye(2), [[2, -1], [-1, 1]], coordinates=["a", "b"])
    for rule in cs.at_most(0, "b"), cs.at_least(1, "a"), cs.at_most(0, np.array([False, True])):
        assert cs.best_inputs(model, count=1, rules=rule).chosen == ("a_dot",)


def test_a_spacing_rule_forms_no_pairs():
    points = np.random.default_rng(0).random((100_000, 2))
    spacing = constraints.Spacing(points, 0.3)
    assert Counter(spacing.blocked((7,), 0)) == Counter(np.hypot(*(points - points[7]).T) < 0.3)


THREE = cs.as_model(np.diag([1, -2, -3]), states=["a", "b", "c"])
OTHER = cs.as_model(np.diag([1, -2, -3]), states=["a", "b", "d"])
LINE = {"a": 0, "b": 1, "c": 2}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (
            THREE,
            {"rules": [cs.at_most(2, LINE), cs.at_least(2, ["a", "b"]), cs.min_spacing(1.5, LINE)]},
            "these 2 rules together: at least 2 of a, b; a spacing of at least 1.5",
        ),
        (THREE, {"count": 3, "rules": cs.at_most(1, ["a", "b"])}, "count=3; at most 1 of a, b"),
        (THREE, {"forbidden": "b", "rules": cs.at_least(1, "b")}, "this rule: at least 1 of b"),
        (THREE, {"cost": [7, 1, 1], "budget": 3}, "budget=3 is too small.*one with budget=7"),
        (THREE, {"cost": [7, 2, 1], "budget": 7, "rules": cs.at_least(1, "b")}, "with budget=9"),
        (THREE, {"rules": cs.at_most(0, "a")}, "Loosen one of them: at most 0 of a"),
        (THREE, {"budget": 300, "failures": 1}, "more than 100 spares.*count="),
        (THREE, {"count": 0, "rules": cs.at_least(1, "a")}, "count=0; at least 1 of a"),
        (np.eye(2), {"count": 1, "budget": 1}, "with count=2 and budget=2"),
        (THREE, {"rules": cs.at_most(1, ["a", "z"])}, "In the rule at most 1 of a group.*'z'"),
        (THREE, {"cost": [1, -1, 1]}, "must be 0 or more"),
        (THREE, {"budget": -1}, "budget must be at least 0"),
        (THREE, {"rules": cs.min_spacing(1, [0, 1])}, "must have 3 rows, one for each state"),
        (THREE, {"rules": cs.min_spacing(1, {"a": 0, "b": 1})}, "no finite point for c"),
        (THREE, {"rules": cs.min_spacing(1, [[0], [1, 2], [3]])}, "same number of coordinates"),
        ({"x": THREE, "y": OTHER}, {}, "'x' and 'y' differ in their states"),
        ({"x": -np.eye(2), "y": cs.as_model(-np.eye(2), dt=1)}, {}, "differ in their timebase"),
        ({"x": -np.eye(2), "y": cs.as_model(-np.eye(2), [1, 0])}, {}, "differ in their inputs"),
        ({"x": -np.eye(2), "y": sp.eye_array(2, 3)}, {}, "At the operating point 'y'"),
        ({"x": -np.eye(2), "y": np.eye(2)}, {"forbidden": [0]}, "at the operating point 'y'"),
        ({}, {}, "mapping of operating points is empty"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        cs.best_inputs(model, **options)


def test_the_default_count_passes_over_a_count_that_the_rules_exclude():
    """The rules allow state 0 alone, which misses the unstable mode, or all the others."""
    rules = [rule(1, [0, k]) for rule in (cs.at_least, cs.at_most) for k in (1, 2, 3)]
    assert cs.best_inputs(np.diag([-1, 1, -2, -3]) + np.eye(4, k=1), rules=rules).chosen == (
        1,
        2,
        3,
    )

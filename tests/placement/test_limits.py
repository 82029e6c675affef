"""Questions at the edge: small budgets, short offers, extreme entries and unfinished searches."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import ctrlstruct as cs
from ctrlstruct.algorithms.subsets import constraints
from ctrlstruct.algorithms.subsets.constraints import FeasibleSets, Linear, feasible_set
from ctrlstruct.placement.rules import Rule

A = np.array([[-1.0, 1, 0], [0, -2, 1], [1, 0, -3]])
OPEN_LOOP = np.trace(solve_continuous_lyapunov(A, -np.eye(3)))
CALLS = {
    "inputs": lambda model, **options: cs.best_inputs(model, count=2, **options),
    "sensors": lambda model, **options: cs.best_sensors(model, count=2, **options),
    "loop": lambda model, **options: cs.best_loop(model, actuators=2, sensors=1, **options),
    "tradeoff": lambda model, **options: cs.tradeoff(model, count=2, **options).designs[-1],
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@each_call
def test_a_budget_that_buys_nothing_leaves_a_stable_plant_as_it_is(call):
    found = call(A, budget=0.5)
    assert (found.cost, found.optimal) == (0, True)
    assert [found.value, found.bound] == pytest.approx([OPEN_LOOP] * 2)
    assert "budget=0.5 buys nothing" in str(found)
    assert cs.augment(A, found).B.shape == (3, 0)
    with pytest.raises(cs.InfeasibleError, match=r"budget=0\.5 is too small"):
        call(A + 2 * np.eye(3), budget=0.5)
    with pytest.raises(cs.InfeasibleError, match=r"budget=0\.5 is too small"):
        call(A, budget=0.5, rules=cs.at_least(1, [0]))


@pytest.mark.parametrize("options", [{"controllable": True}, {"objective": "energy"}])
def test_no_device_is_no_answer_where_full_rank_is_needed(options):
    with pytest.raises(cs.InfeasibleError, match=r"is too small.*budget=1"):
        cs.best_inputs(A, budget=0.5, **options)


@pytest.mark.parametrize("options", [{}, {"controller_order": 0}, {"local": True}])
def test_half_a_loop_is_not_bought(options):
    loop = cs.best_loop(A, actuators=1, sensors=1, budget=1.5, **options)
    assert (loop.cost, loop.value) == (0, pytest.approx(OPEN_LOOP))


def test_a_tradeoff_ends_where_the_offer_does():
    curve = cs.tradeoff(A, count=10**6, forbidden=[0])
    assert curve.values == cs.tradeoff(A, count=2, forbidden=[0]).values
    assert curve.counts == (1, 2)


@each_call
@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (1e200 * A, {}, "state equations have entries too large"),
        (cs.as_model(A, E=1e-200 * np.eye(3)), {}, "state equations have entries too large"),
        (A, {"candidates": 1e200 * np.eye(3)}, "weighted by RN?, have entries too large"),
        (cs.as_model(A, disturbances=[1e200, 0, 0]), {}, "disturbances.*too large"),
        (cs.as_model(A, performance=[1e-200, 0, 0]), {}, "performance outputs.*too small"),
        (A, {"Q": 1e-200, "QN": 1e-200}, "too small"),
        (A, {"dynamics": ct.tf(1e200, [1, 1])}, "dynamics have entries too large"),
        (cs.as_model(A, E=1e200 * np.eye(3)), {}, "stable, but its entries and weights differ"),
        (1e-200 * A, {}, "No design was found.*stable, but its entries and weights differ"),
    ],
)
def test_entries_past_double_precision_are_named(call, model, options, message):
    with pytest.raises(ValueError, match=message):
        call(model, **options)


def test_a_slow_plant_with_weak_inputs_is_solved():
    slow = cs.best_inputs(cs.as_model(A, E=1e100 * np.eye(3)), count=2)
    assert slow.value == pytest.approx(1e100 * cs.best_inputs(A, count=2).value)


@pytest.mark.parametrize("unit", [1e-300, 1e-200, 1e200, 8e307])
def test_spacing_and_prices_hold_in_any_unit(unit):
    points = np.array([[-1, 0], [-1, 1], [1.5, -1.5]])
    apart = cs.min_spacing(1.2 * unit, unit * points)
    assert cs.best_inputs(A, count=2, rules=apart).chosen == (0, 2)
    far = cs.min_spacing(1.5, [0, 1, max(unit, 1 / unit)])
    assert cs.best_inputs(A, count=2, rules=far).chosen == (0, 2)
    prices = unit * np.array([0.5, 0.75, 0.25])
    assert cs.best_inputs(A, cost=prices, budget=0.8 * unit).chosen == (0, 2)


def split_evenly():
    """Rules that a hidden set obeys, and that branch and bound is slow on (Cornuéjols, Dawande)."""
    rng = np.random.default_rng(0)
    rows, hidden = rng.integers(100, size=(4, 30)).astype(float), rng.random(30) < 0.5
    limits = tuple(Linear(row, row @ hidden, row @ hidden) for row in rows)
    sets = FeasibleSets((), np.ones(30, dtype=int), 30, limits)
    assert tuple(np.flatnonzero(hidden).tolist()) in sets
    return sets


class Given(Rule):
    def __init__(self, limit):
        self.limit = limit

    def constraint(self, offer):
        return self.limit, "an even split"


def test_the_node_limit_proves_nothing(monkeypatch):
    monkeypatch.setattr(constraints, "_MOST_NODES", 1)
    sets = split_evenly()
    found = feasible_set(sets)
    assert (found.members, found.is_impossible) == (None, False)
    rules = list(map(Given, sets.constraints))
    with pytest.raises(cs.InfeasibleError, match="not proved that there is none"):
        cs.best_inputs(-np.eye(30), budget=30, rules=rules)


def test_a_price_past_the_budget_hides_no_other():
    options = {"cost": [2, 2, 1e12], "sensor_cost": [1, 1, 1], "budget": 2.5}
    assert cs.best_loop(A, actuators=2, sensors=2, **options).cost == 0


def test_a_rule_takes_any_count():
    assert cs.best_inputs(A, count=1, rules=cs.at_most(10**400, [0])).chosen == (0,)
    with pytest.raises(cs.InfeasibleError, match="no allowed set obeys this rule"):
        cs.best_inputs(A, count=1, rules=cs.at_least(10**400, [0]))


@pytest.mark.parametrize(("a", "b"), [(1e200, 1), (1e-200, 1), (1, 1e200)])
def test_an_energy_past_double_precision_is_refused(a, b):
    with pytest.raises(cs.ModelError, match="Rescale the model"):
        cs.control_energy(a * A, [b, 0, 0])

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import ctrlstruct as cs
from tests import oracles
from tests.families import FAMILIES, family, feasible_forbidden

# Actuating a frees the column that covers d. Actuating b does not, so it needs d as well.
TRADE = nx.DiGraph(["ab", "ba", "bd"])

DRAWS = {
    "ties and zeros": lambda rng, n: [Fraction(int(x)) for x in rng.integers(0, 4, n)],
    "decimals": lambda rng, n: [Fraction(int(x), 10) for x in rng.integers(1, 8, n)],
    "doubles": lambda rng, n: [Fraction(x) for x in rng.uniform(1, 10, n)],
    "wide": lambda rng, n: [Fraction(x) for x in np.exp(rng.uniform(-200, 200, n))],
}


@pytest.mark.parametrize("draw", DRAWS)
def test_cheapest_and_then_smallest_by_brute_force(draw):
    rng = np.random.default_rng(0)
    for A, B, forbidden in oracles.random_cases(6, 700):
        cost = DRAWS[draw](rng, len(A))
        valid = oracles.valid_sets(A, B, forbidden)
        scores = {chosen: (sum(cost[i] for i in chosen), len(chosen)) for chosen in valid}
        if valid:
            choice = cs.minimum_inputs(A, B, forbidden=forbidden, cost=np.array(cost, dtype=float))
            assert scores[choice.states] == min(scores.values())
            assert choice.cost == float(scores[choice.states][0])
            assert choice.optimal


@pytest.mark.parametrize("name", FAMILIES)
def test_agrees_with_an_integer_program(name):
    A = family(name, 600, seed=1)
    n = A.shape[0]
    cost = np.random.default_rng(0).uniform(1, 10, n)
    forbidden = feasible_forbidden(cs.minimum_inputs(A).indices, n)
    choice = cs.minimum_inputs(A, forbidden=forbidden, cost=cost)
    assert choice.cost == pytest.approx(oracles.integer_program(A, None, forbidden, cost))
    assert choice.certificate().check()


def test_the_cheapest_set_may_not_be_the_smallest():
    assert cs.minimum_inputs(TRADE, cost={"a": 3}).states == ("b", "d")
    assert cs.minimum_inputs(TRADE, cost={"a": 2}).states == ("a",)
    assert cs.minimum_inputs(TRADE, cost={"a": np.inf}).states == ("b", "d")
    assert cs.minimum_sensors(TRADE.reverse(), cost={"a": 3}).states == ("b", "d")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_short_decimals_tie_as_typed(dtype):
    assert 0.1 + 0.7 < 0.8
    choice = cs.minimum_inputs(TRADE, cost=np.array([0.8, 0.1, 0.7], dtype=dtype))
    assert (choice.states, choice.cost) == (("a",), 0.8)


def test_infinite_costs_can_leave_no_solution():
    with pytest.raises(cs.InfeasibleError, match="a, b"):
        cs.minimum_inputs(TRADE, forbidden="b", cost={"a": np.inf})


@pytest.mark.parametrize(
    ("cost", "error", "message"),
    [
        ({"a": -1}, cs.ModelError, "state a is -1"),
        ([1, np.nan, 1], cs.ModelError, "state b is nan"),
        ([1, 2], cs.ModelError, "length 3"),
        ({"z": 1}, cs.ModelError, "Unknown state 'z'"),
        (["1", "2", "3"], TypeError, "real number"),
        ([1j, 1, 1], TypeError, "real number"),
        (5, TypeError, "array or a mapping"),
    ],
)
def test_bad_costs(cost, error, message):
    with pytest.raises(error, match=message):
        cs.minimum_inputs(TRADE, cost=cost)


def test_a_state_cannot_have_two_costs():
    with pytest.raises(cs.ModelError, match="state x is given twice"):
        cs.minimum_inputs(cs.as_model([[0]], states=["x"]), cost={"x": 1, 0: 2})

"""Candidates that are a model's own inputs, or outputs, and have filters."""

from itertools import combinations

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs
from tests import oracles

LAG = ct.tf(1, [0.5, 1])
FILTERS = {"a": LAG, "b": ct.tf(*ct.pade(0.5, 2)), "c": LAG * LAG}
OWN = ["a", "b", "c", "d"]


@pytest.mark.parametrize("seed", range(6))
def test_a_filter_does_not_force_its_candidate(seed):
    rng = np.random.default_rng(seed)
    A = np.diag(rng.integers(-1, 1, 3)) + np.diag(rng.integers(0, 2, 2), 1)
    B = np.eye(3, 4) + rng.integers(0, 2, (3, 4))
    sets = (list(x) for size in range(1, 5) for x in combinations(range(4), size))
    fewest = next(len(x) for x in sets if oracles.rational_rank(1.0 * A, B[:, x]) == 3)
    model = cs.as_model(ct.ss(A, B, np.eye(3), 0, inputs=OWN), filters=FILTERS)
    dual = cs.as_model(ct.ss(A.T, np.eye(3), B.T, 0, outputs=OWN), filters=FILTERS)
    for plant, call in (model, cs.nominal_inputs), (dual, cs.nominal_sensors):
        choice = call(plant, candidates=OWN)
        assert (len(choice), choice.optimal) == (fewest, True)
        assert cs.verify(plant, choice, trials=1)


@pytest.mark.parametrize("call", [cs.minimum_inputs, cs.strong_inputs])
def test_the_answers_for_a_pattern_take_one_lagged_input(call):
    system = ct.ss([[-1, 1], [1, -2]], np.eye(2), np.eye(2), 0, inputs=["a", "b"])
    model = cs.as_model(system, filters={"a": LAG, "b": LAG * LAG})
    for cheap in "ab":
        choice = call(model, candidates=["a", "b"], cost={"a": 2, "b": 2, cheap: 1})
        assert (choice.chosen, choice.optimal) == ((cheap,), True)
        assert cs.verify(model, choice, trials=1)


def test_a_zero_that_cancels_a_mode_is_noticed():
    filters = {"washout": ct.tf([1, 0], [1, 1]), "valve": LAG}
    model = cs.as_model(ct.ss(0, [[1, 1]], 1, 0, inputs=list(filters)), filters=filters)
    choice = cs.nominal_inputs(model, candidates=list(filters), cost={"washout": 1, "valve": 2})
    assert "valve" in choice.chosen
    assert not choice.optimal
    assert cs.verify(model, choice)


def test_a_lost_input_takes_its_filter_along():
    system = ct.ss(-1, [[1, 2]], 1, 0, inputs=["a", "b"])
    report = cs.verify(cs.as_model(system, filters={"a": LAG, "b": LAG}), failures=1)
    assert (report.passed, report.vital) == (True, ())
    assert report.nominal_rank == report.full_rank == min(report.ranks)

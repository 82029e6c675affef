from itertools import islice

import networkx as nx
import pytest

import ctrlstruct as cs
from tests import oracles
from tests.families import family


def test_classes_and_enumeration_equal_brute_force():
    for A, B, forbidden, smallest in oracles.solved_cases(7, 3000):
        if not smallest:
            for call in cs.classify_states, cs.all_minimum_inputs:
                with pytest.raises(cs.InfeasibleError):
                    call(A, B, forbidden=forbidden)
            continue
        every, some = set.intersection(*map(set, smallest)), set.union(*map(set, smallest))
        classes = cs.classify_states(A, B, forbidden=forbidden)
        assert set(classes.always) == every
        assert set(classes.sometimes) == some - every
        assert set(classes.never) == set(range(len(A))) - some
        found = [choice.states for choice in cs.all_minimum_inputs(A, B, forbidden=forbidden)]
        assert sorted(found) == smallest


def test_the_first_few_of_a_vast_family_are_distinct_and_certified():
    A = family("random-3", 20_000)
    first = list(islice(cs.all_minimum_inputs(A), 10))
    assert first[0] == cs.minimum_inputs(A)
    assert len(set(first)) == 10
    assert all(choice.certificate().check() for choice in first)


def test_own_inputs_can_be_ignored():
    model = cs.as_model(nx.DiGraph(["ab", "ba"]), [1, 0])
    assert cs.classify_states(model).never == ("a", "b")
    assert cs.classify_states(model, keep_inputs=False).sometimes == ("a", "b")
    assert [choice.states for choice in cs.all_minimum_inputs(model)] == [()]
    assert len(list(cs.all_minimum_inputs(model, keep_inputs=False))) == 2


def test_the_classes_of_sensors_equal_brute_force():
    for A, B, forbidden, smallest in oracles.solved_cases(8, 100):
        if smallest:
            classes = cs.classify_states(A.T, C=B.T, forbidden=forbidden, sensors=True)
            assert set(classes.always) == set.intersection(*map(set, smallest))
            assert set(classes.never) == set(range(len(A))).difference(*smallest)
            assert str(classes).startswith("A smallest set of sensors has")

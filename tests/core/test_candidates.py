"""The forms that candidates take, and the system that `augment` makes of a choice among them."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs

A = np.diag([-1, -2, -3])
COLUMNS = np.array([[0.5, 0, 1], [0, 0, 0], [0, 2.5, -1]])
PLANT = cs.as_model(A, [0, 1, 0], C=[1, 1, 1], states=["a", "b", "c"])


@pytest.mark.parametrize(
    ("candidates", "chosen", "label"),
    [
        (COLUMNS, 2, "u_2"),
        (sp.csc_matrix(COLUMNS), 2, "u_2"),
        ({"left": [0.5, 0, 0], "both": np.array([1, 0, -1])}, "both", "both"),
        ({"left": {"a": 0.5}, "x.y": {"c": -1, "a": 1}}, "x.y", "u_x_y"),
    ],
)
def test_every_form_gives_the_same_system(candidates, chosen, label):
    choice = cs.minimum_inputs(PLANT, candidates=candidates)
    assert (choice.chosen, choice.states, list(choice)) == ((chosen,), ("a", "c"), [chosen])
    assert choice.input_matrix().tolist() == [[1], [0], [-1]]
    better = cs.augment(PLANT, choice)
    assert (better.B.tolist(), better.inputs) == ([[0, 1], [1, 0], [0, -1]], ("u[0]", label))


def test_fractions_and_symbols_survive_beside_an_integer_b():
    k = sympy.Symbol("k")
    for weight in 0.25, k:
        choice = cs.minimum_inputs(PLANT, candidates={"w": {"a": weight, "c": 1}})
        better = cs.augment(PLANT, choice)
        assert (better.B[0, 1], cs.kalman_rank(better)) == (weight, 3)


def test_own_inputs_keep_their_names_and_columns_of_d():
    B = np.c_[COLUMNS, [0, 1, 0]]
    plant = ct.ss(A, B, [1, 1, 1], [[4, 5, 6, 7]], inputs=["p", "q", "r", "fixed"])
    better = cs.augment(plant, cs.minimum_inputs(plant, candidates=["p", "q", "r"]))
    assert (better.input_labels, better.D.tolist()) == (["fixed", "r"], [[7, 6]])
    assert np.array_equal(better.B, B[:, [3, 2]])
    spared = cs.augment(plant, cs.minimum_inputs(plant, candidates=plant.input_labels, failures=1))
    assert spared.input_labels == ["r", "r_2", "fixed", "fixed_2"]


def test_sensors_are_offered_as_rows():
    choice = cs.minimum_sensors(A, candidates=[[1, 0, 0], [1, 2, 3]])
    assert choice.output_matrix().tolist() == cs.augment(A, choice).C.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        (np.ones((2, 2)), "must have 3 rows"),
        ({"w": [1, 0]}, "'w' must have length 3"),
        ({"w": [0, 0, 0]}, "candidate w is zero"),
        ({"w": {"aa": 1}}, "'w'.*Did you mean 'a'"),
        ({"w": {"a": 1, 0: 2}}, "twice"),
        ({"w": [1, np.nan, 0]}, "finite"),
        ({"u[0]": [1, 0, 0]}, "clashes"),
        (["u[1]"], r"Unknown input .*Did you mean 'u\[0\]'"),
        (["a"], "is a state"),
        (["u[0]", "u[0]"], "twice"),
        ([], "empty"),
    ],
)
def test_bad_candidates(candidates, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.minimum_inputs(PLANT, candidates=candidates)


def test_a_candidate_for_a_second_order_model_is_a_force():
    with pytest.raises(cs.ModelError, match="kinematic"):
        cs.minimum_inputs(cs.from_second_order([[1]], [[1]]), candidates={"shove": [1, 0]})

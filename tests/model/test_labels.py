"""Whatever carries labels is read by them, and a vector of candidates is not guessed at."""

import numpy as np
import pytest

import ctrlstruct as cs

pd = pytest.importorskip("pandas")

MODEL = cs.as_model([[0, 2, 0], [2, 0, 0], [0, 2, 2]], states=list("abc"))
FLAGS = {"c": True, "b": False, "a": False}
SERIES = pd.Series(FLAGS)


@pytest.mark.parametrize(
    "marked",
    [
        FLAGS,
        {"c": 1, "a": 0},
        SERIES,
        SERIES.astype("boolean"),
        SERIES.astype(int),
        SERIES.to_frame(),
        pd.Series(["c"], index=[40]),
        pd.Series([2]),
        pd.Series({2: 1, 1: 0, 0: 0}),
    ],
)
def test_a_set_of_states(marked):
    assert list(cs.minimum_inputs(MODEL, forbidden=marked).to_pandas().forbidden) == [0, 0, 1]
    assert "targets: c" in str(cs.target_inputs(MODEL, targets=marked))


def test_the_forbidden_node_is_never_chosen():
    import networkx as nx

    assert cs.minimum_inputs(nx.DiGraph(["ab", "ba", "bc"]), forbidden=SERIES).states == ("a",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"forbidden": {"d": False}}, "Unknown state 'd'"),
        ({"forbidden": pd.Series({"d": 1, "e": 0})}, "Unknown state 'd'"),
        ({"forbidden": pd.Series({"c": 2, "a": 0})}, "ambiguous"),
        ({"forbidden": pd.Series({"a": True, "b": None}, dtype="boolean")}, "True or False"),
        ({"cost": pd.Series({"d": 1})}, "Unknown state 'd'"),
        ({"candidates": pd.DataFrame({"jet": {"d": 1}})}, "Unknown state 'd'"),
        ({"candidates": pd.DataFrame({"jet": {"a": 1}, "Remarks": "new"})}, "'Remarks' has text"),
        ({"candidates": pd.DataFrame({"p": {"a": 1}, "q": {"b": 1}})}, "'p' has empty cells"),
        ({"candidates": [0, 1]}, "must have 3 rows.*pass the other states as forbidden"),
    ],
)
def test_what_cannot_be_aligned_is_refused(arguments, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.minimum_inputs(MODEL, **arguments)


def test_a_mapping_of_truth_values_is_no_offer():
    with pytest.raises(TypeError, match="pass the other states as forbidden"):
        cs.minimum_inputs(MODEL, candidates=FLAGS)


@pytest.mark.parametrize("weight", ["Q", "QN"])
def test_weights_with_labels(weight):
    weights = pd.Series({"c": 100.0, "b": 1, "a": 2})
    square = pd.DataFrame(np.diag(weights), weights.index, weights.index)[list("bca")]
    forms = weights, weights.to_dict(), square
    expected = cs.best_inputs(MODEL, count=1, **{weight: np.diag([2, 1, 100])}).value
    values = [cs.best_inputs(MODEL, count=1, **{weight: form}).value for form in forms]
    assert values == pytest.approx([expected] * 3)


@pytest.mark.parametrize(("weight", "shape"), [("Q", (1, 3)), ("QN", (3, 1))])
def test_a_weight_of_one_row_or_column_warns(weight, shape):
    with pytest.warns(UserWarning, match="diagonal"):
        design = cs.best_inputs(MODEL, count=1, **{weight: np.reshape([1, 2, 3], shape)})
    assert design.value == cs.best_inputs(MODEL, count=1, **{weight: [1, 2, 3]}).value


def test_matrices_with_labels():
    frame = pd.DataFrame({"idle": {"c": 1, "a": 0}, "jet": {"c": 0, "a": 5}})
    choice = cs.minimum_inputs(MODEL, candidates=frame)
    assert (choice.chosen, choice.input_matrix().T.tolist()) == (("jet",), [[5, 0, 0]])
    assert cs.minimum_sensors(MODEL, candidates=frame.T).chosen == ("idle",)
    model = cs.as_model(MODEL, frame, performance=frame.jet)
    assert (model.inputs, model.B.tolist()) == (("idle", "jet"), [[0, 5], [0, 0], [1, 0]])
    assert model.C.tolist() == [[5, 0, 0]]
    assert cs.minimum_inputs(MODEL, cost=pd.DataFrame({"EUR": {"b": 1, "a": 9}})).states == ("b",)


@pytest.mark.parametrize("call", [cs.minimum_inputs, cs.minimum_sensors, cs.nominal_inputs])
@pytest.mark.parametrize("vector", [[0, 1, 2], np.arange(3), [False, True, True], ~SERIES | True])
def test_a_vector_of_candidates_warns(call, vector):
    with pytest.warns(UserWarning, match="read as ONE .* forbidden"):
        assert call(MODEL, candidates=vector).chosen == (0,)

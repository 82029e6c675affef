"""The solver against the definition, an integer program and the paper's figures."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.graphs.matching import cardinality
from ctrlstruct.support import compilation as jit
from tests import oracles
from tests.families import FAMILIES, family, feasible_forbidden

METHODS = ["auto", "augmentation"]
PAPER = nx.DiGraph(["aa", "ab", "ba", "bb", "bc", "cd"])


@pytest.fixture(params=["auto", "augmentation", "karp-sipser", "hopcroft-karp", "impatient"])
def method(request, monkeypatch):
    """Both methods, and "auto" forced down the routes that small graphs never take."""
    if request.param == "karp-sipser":
        monkeypatch.setattr(cardinality, "_is_ordered", lambda graph: False)
    if request.param == "hopcroft-karp":
        monkeypatch.setattr(cardinality, "_search", lambda graph, matching, rows, most_failures: 0)
    if request.param == "impatient":
        monkeypatch.setattr(cardinality, "_MOST_FAILURES", 1)
    return request.param if request.param in METHODS else "auto"


def test_agrees_with_brute_force(method):
    outcomes = set()
    for A, B, forbidden, smallest in oracles.solved_cases(1, 2000):
        outcomes.add(bool(smallest))
        if smallest:
            assert cs.minimum_inputs(A, B, forbidden=forbidden, method=method).states in smallest
            continue
        with pytest.raises(cs.InfeasibleError) as caught:
            cs.minimum_inputs(A, B, forbidden=forbidden, method=method)
        assert set(caught.value.states) <= set(forbidden)
        assert not oracles.valid_sets(A, B, caught.value.states)
    assert outcomes == {True, False}


def test_the_brute_force_oracle_agrees_with_kalman_rank():
    rng = np.random.default_rng(0)
    for A, B, _ in oracles.random_cases(2, 100, most_states=5):
        n, valid = len(A), oracles.valid_sets(A, B)
        for chosen in oracles.subsets(range(n)):
            rank = oracles.generic_rank(A, np.hstack([B, np.eye(n)[:, list(chosen)]]), rng)
            assert (rank == n) == (chosen in valid)


@pytest.fixture(scope="module", params=FAMILIES)
def solved_by_integer_program(request):
    A = family(request.param, 400, seed=3)
    n = A.shape[0]
    B = sp.csr_array(np.random.default_rng(0).random((n, 3)) < 0.01)
    forbidden = feasible_forbidden(cs.minimum_inputs(A, B).indices, n, share=0.4)
    return A, B, forbidden, round(oracles.integer_program(A, B, forbidden))


def test_agrees_with_an_integer_program(solved_by_integer_program, method):
    A, B, forbidden, fewest = solved_by_integer_program
    choice = cs.minimum_inputs(A, B, forbidden=forbidden, method=method)
    assert len(choice) == fewest
    assert choice.certificate().check()


@pytest.mark.parametrize("name", FAMILIES)
def test_large_graphs_are_certified_within_the_bound_on_phases(name):
    A = family(name, 60_000)
    n = A.shape[0]
    free = cs.minimum_inputs(A)
    other = cs.minimum_inputs(A[::-1][:, ::-1])
    forbidden = feasible_forbidden(n - 1 - other.indices, n, share=0.3)
    for method in METHODS:
        choice = cs.minimum_inputs(A, forbidden=forbidden, method=method)
        assert len(choice) == len(free) == len(other)
        assert choice.certificate().check()
        assert choice.phases <= 6 * n**0.5
    assert choice.phases >= 1


def test_compiled_and_plain_kernels_choose_alike(method, monkeypatch):
    graphs = [family(name, 300) for name in FAMILIES]
    monkeypatch.setattr(jit, "TINY_WORK", 10**9)
    plain = [cs.minimum_inputs(A, method=method) for A in graphs]
    monkeypatch.setattr(jit, "TINY_WORK", -1)
    monkeypatch.setattr(jit, "PATIENCE", -1)
    assert [cs.minimum_inputs(A, method=method) for A in graphs] == plain


@pytest.mark.parametrize("method", METHODS)
class TestThePapersFigures:
    def test_two_states_in_a_source_component(self, method):
        assert cs.minimum_inputs(PAPER, method=method).states in [("a",), ("b",)]
        assert cs.minimum_inputs(PAPER, forbidden="a", method=method).states == ("b",)
        with pytest.raises(cs.InfeasibleError, match=r"source component \{a, b\}.*Allow") as caught:
            cs.minimum_inputs(PAPER, forbidden=["a", "b"], method=method)
        assert pickle.loads(pickle.dumps(caught.value)).states == ("a", "b")

    def test_star(self, method):
        star = nx.DiGraph([(0, 1), (0, 2), (0, 3)])
        expected = [(0, *leaves) for leaves in itertools.combinations([1, 2, 3], 2)]
        assert cs.minimum_inputs(star, method=method).states in expected
        with pytest.raises(cs.InfeasibleError, match=r"1, 3 outnumber their 1 in-neighbour \(0\)"):
            cs.minimum_inputs(star, forbidden=[1, 3], method=method)

    def test_full_diagonal(self, method):
        choice = cs.minimum_inputs(np.eye(5), method=method)
        assert (len(choice), choice.signals, choice.drivers) == (5, 1, (0,))

    def test_the_matrix_of_figure_1_is_not_controllable(self, method):
        assert cs.minimum_inputs([[0, 1], [0, 1]], [1, 0], method=method).states == (1,)

    def test_no_states_and_isolated_states(self, method):
        assert cs.minimum_inputs(np.zeros((0, 0)), method=method).states == ()
        assert cs.minimum_inputs(np.zeros((3, 3)), method=method).states == (0, 1, 2)


def test_own_inputs_count_unless_told_otherwise():
    chain = [[0, 0], [1, 0]]
    assert cs.minimum_inputs(chain, [1, 0]).states == ()
    assert cs.minimum_inputs(chain, [1, 0], keep_inputs=False).states == (0,)


def test_shared_layout_has_the_fewest_states_and_columns():
    rng = np.random.default_rng(0)
    for A, B, forbidden in oracles.random_cases(4, 400):
        if not oracles.valid_sets(A, B, forbidden):
            continue
        n = len(A)
        cost = rng.integers(0, 9, n) if rng.random() < 0.5 else None
        choice = cs.minimum_inputs(A, B, forbidden=forbidden, cost=cost)
        shared = choice.input_matrix("shared")
        assert shared.shape == (n, choice.signals) == (n, len(choice.drivers))
        assert np.flatnonzero(shared.any(axis=1)).tolist() == list(choice)
        assert oracles.generic_rank(A, np.hstack([B, shared]), rng) == n
        if choice.signals > 1:  # with one column fewer, not even a full matrix will do
            assert (
                oracles.generic_rank(A, np.hstack([B, np.ones((n, choice.signals - 1))]), rng) < n
            )


def test_sensors_are_the_inputs_of_the_transpose():
    for A, B, forbidden in oracles.random_cases(5, 300):
        smallest = oracles.smallest_sets(A, B, forbidden)
        assert cs.is_structurally_observable(A.T, B.T) == (() in smallest)
        if smallest:
            sensors = cs.minimum_sensors(A.T, B.T, forbidden=forbidden)
            assert sensors.states in smallest
            assert np.array_equal(sensors.output_matrix(), np.eye(len(A))[sensors.indices])
            assert sensors.certificate().check()


def test_messages_about_sensors_speak_of_sensors():
    merge = nx.DiGraph(["ac", "bc"])
    texts = [str(cs.minimum_sensors(merge)), str(cs.minimum_sensors(merge).certificate())]
    for forbidden in "c", ["a", "b"]:
        with pytest.raises(cs.InfeasibleError) as caught:
            cs.minimum_sensors(merge, forbidden=forbidden)
        texts.append(str(caught.value))
    assert "Measure 2 of 3 states" in texts[0]
    assert not any(
        word in text.lower() for text in texts for word in ("input", "actuat", "control")
    )
    with pytest.raises(TypeError, match="output_matrix"):
        cs.minimum_sensors(merge).input_matrix()
    with pytest.raises(TypeError, match="input_matrix"):
        cs.minimum_inputs(merge).output_matrix()


def test_bad_options():
    with pytest.raises(ValueError, match="method must be"):
        cs.minimum_inputs(PAPER, method="fast")
    with pytest.raises(ValueError, match="with cost"):
        cs.minimum_inputs(PAPER, cost={}, method="augmentation")
    with pytest.raises(ValueError, match="layout must be"):
        cs.minimum_inputs(PAPER).input_matrix("wide")


def test_a_selection_does_not_follow_later_changes_to_the_matrix():
    A = family("random-3", 200)
    choice, signals = cs.minimum_inputs(A), cs.minimum_inputs(A).signals
    A.indices[:] = 0
    assert choice.signals == signals

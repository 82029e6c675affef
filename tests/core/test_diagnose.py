import networkx as nx
import numpy as np
import pytest

import ctrlstruct as cs
from tests import oracles
from tests.families import family


def test_agrees_with_the_definitions():
    rng = np.random.default_rng(0)
    for A, _, _ in oracles.random_cases(9, 1500, most_states=8):
        n = len(A)
        B = rng.random((n, rng.integers(0, 3))) < 0.3
        diagnosis = cs.diagnose(A, B)
        rank = oracles.generic_rank(A, B, rng)
        assert diagnosis.dimension == rank
        assert bool(diagnosis) is cs.is_structurally_controllable(A, B) is (rank == n)
        paths = np.linalg.matrix_power(A + np.eye(n), n) @ B
        assert list(diagnosis.unreachable) == np.flatnonzero(~paths.any(axis=1)).tolist()
        # A state is contracting when its row of [A B] depends on the others.
        values = np.hstack([A, B]) * rng.uniform(1, 2, (n, n + B.shape[1]))
        full = np.linalg.matrix_rank(values)
        without = [np.linalg.matrix_rank(values * (np.arange(n) != i)[:, None]) for i in range(n)]
        assert list(diagnosis.contracting) == [i for i in range(n) if without[i] == full]


def test_dimension_is_not_the_matching_size():
    # The edge c -> d is matched, but a stem cannot pass through both b and c.
    fork = nx.DiGraph(["ab", "ac", "cd", "be"])
    assert cs.diagnose(fork, [1, 0, 0, 0, 0]).dimension == 3


@pytest.mark.parametrize("name", ["random-1.5", "random-3", "band", "scale-free"])
def test_dimension_of_larger_graphs(name):
    rng = np.random.default_rng(0)
    A, B = family(name, 60).toarray(), rng.random((60, 2)) < 0.1
    assert cs.diagnose(A, B).dimension == oracles.generic_rank(A, B, rng)


def test_says_which_states_fail_and_why():
    text = str(cs.diagnose(nx.DiGraph(["ab", "ac", "dd"]), [1, 0, 0, 0]))
    assert "at most 2 of 4 dimensions" in text
    assert "unreachable: d (no path" in text
    assert "dilation: b, c (2 states with 1 in-neighbour" in " ".join(text.split())
    assert "driven by:   a" in text


def test_sensors_are_diagnosed_in_their_own_words():
    A = [[0, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, -1]]
    states = ["level", "leak1", "leak2", "drain"]
    model = cs.as_model(A, C=[1, 0, 0, 0], states=states, performance=[0, 0, 0, 1])
    found = cs.diagnose(model, sensors=True)
    assert (bool(found), found.observable, found.controllable) == (False, False, None)
    assert (found.unreachable, found.contracting) == (("drain",), ("leak1", "leak2"))
    assert " ".join(str(found).split()) == (
        "Not structurally observable. The outputs observe at most 2 of 4 dimensions. "
        "unseen: drain (no path leads from 1 state to an output) "
        "dilation: leak1, leak2 (2 states with 1 out-neighbour, which is 1 too few to determine "
        "them independently) seen through: level "
        "Performance outputs do not count as sensors here: z[0]. "
        "minimum_sensors finds the fewest states to measure."
    )
    assert cs.diagnose(model).observable is None


def test_observability_agrees_with_the_rank_of_the_dual():
    rng = np.random.default_rng(0)
    for A, B, _ in oracles.random_cases(5, 60):
        found = cs.diagnose(A.T, sensors=True, C=B.T)
        assert found.dimension == oracles.generic_rank(A, B, rng)
        assert found.observable == (found.dimension == len(A))


@pytest.mark.parametrize(
    ("options", "cure"), [({"C": [1, 0]}, "sensors=True"), ({"B": [1, 0], "sensors": True}, "C=")]
)
def test_the_matrix_of_the_other_side_is_not_ignored_in_silence(options, cure):
    with pytest.raises(cs.ModelError, match=cure):
        cs.diagnose(np.eye(2), **options)


def test_it_is_said_that_disturbances_are_taken_as_known():
    model = cs.as_model([[0, 1], [0, -1]], C=[1, 0], disturbances=[0, 1])
    note = "Disturbances are taken as known: w[0]."
    for answer in cs.diagnose(model, sensors=True), cs.minimum_sensors(model, failures=1):
        assert note in str(answer)
    assert "known" not in str(cs.minimum_inputs(model))

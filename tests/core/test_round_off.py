import pickle
import re

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs

NOTE = "may be round-off"
SINE = np.array([[0, -2 * np.sin(np.pi)], [0, 0]])


def printed(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_an_answer_that_rests_on_round_off_says_so(storage):
    A = storage(SINE)
    results = cs.diagnose(A, [0, 1]), cs.minimum_inputs(A, [0, 1]), cs.minimum_sensors(A.T, [0, 1])
    A *= 0  # the results have their own copies
    assert results[0].controllable
    for result, place in zip(results, ["A[0, 1]", "A[0, 1]", "A[1, 0]"], strict=True):
        assert f"{NOTE}: {place} = -2.4e-16" in printed(pickle.loads(pickle.dumps(result)))
    assert cs.minimum_inputs(storage(SINE), [0, 1], tol=1e-15).states == (0,)


def test_round_off_that_decides_nothing_is_not_mentioned():
    A = np.array([[-1, 3e-17 * np.pi], [1, -2]])
    assert NOTE not in printed(cs.diagnose(A, [1, 0]))
    assert NOTE not in printed(cs.minimum_inputs(A))
    assert NOTE in printed(cs.minimum_inputs(A, forbidden=0))
    assert NOTE not in printed(cs.minimum_inputs(A, forbidden=1, failures=1))
    assert NOTE in printed(cs.minimum_inputs(A, failures=1))


def test_the_columns_of_candidates_are_looked_at_too():
    B = [[1, 0], [1e-16 * np.pi, 1]]
    plant = ct.ss(np.diag([-1, -2]), B, np.eye(2), 0, inputs=["left", "right"])
    choice = cs.minimum_inputs(plant, candidates=["left", "right"])
    assert choice.chosen == ("left",)
    assert f"{NOTE}: B[x[1], left]" in printed(choice)
    assert len(cs.minimum_inputs(plant, candidates=["left", "right"], tol=1e-15)) == 2


def test_round_off_of_any_size_prints_with_a_tol_that_drops_it():
    A = [[-1, 0, 0, 0], [5.5e-14, -2, 0, 0], [0, 6.6e-14, -3, 0], [0, 0, 6e-13, -4]]
    assert "tol=1e-13 drops them" in printed(cs.minimum_inputs(A, [1, 0, 0, 0]))
    rng, b, noted = np.random.default_rng(0), np.eye(5)[0], 0
    for _ in range(60):
        A = rng.normal(size=(5, 5)) * 10 ** rng.uniform(-14.5, -12) - np.diag(np.arange(1, 6))
        text = printed(cs.minimum_inputs(A, b))
        for tol in re.findall(r"tol=(\S+) drops", text):
            noted += 1
            assert len(cs.minimum_inputs(A, b, tol=float(tol)))
    assert noted >= 10

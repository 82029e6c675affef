"""Weak points against deleting each input and link in turn."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from tests import oracles
from tests.core.verification.pencils import finite_rank, random_values
from tests.families import family


def by_deleting(A, B, is_controllable):
    inputs = [f"u[{k}]" for k in range(B.shape[1]) if not is_controllable(A, np.delete(B, k, 1))]
    links = set()
    for target, source in np.argwhere(A).tolist():
        cut = A.copy()
        cut[target, source] = False
        if not is_controllable(cut, B):
            links.add((source, target))
    return tuple(inputs), links


def test_agrees_with_deleting_each_one():
    rng, seen = np.random.default_rng(0), np.zeros(4, dtype=int)

    def is_controllable(A, B):
        return () in oracles.valid_sets(A, B, range(len(A)))

    for A, _, _ in oracles.random_cases(0, 500):
        B = rng.random((len(A), rng.integers(1, 5))) < 0.35
        if not is_controllable(A, B):
            with pytest.raises(cs.ModelError, match="not structurally controllable"):
                cs.weak_points(A, B)
            continue
        weak = cs.weak_points(A, B)
        assert (weak.inputs, weak.links) == by_deleting(A, B, is_controllable)
        inputs, links = len(weak.inputs), len(weak.links)
        seen += inputs, B.shape[1] - inputs, links, A.sum() - links
    assert seen.min() > 100


@pytest.mark.parametrize("loops", [0, 0.7, 1])
@pytest.mark.parametrize("name", ["random-1.5", "band", "shuffled-path", "many-sources"])
def test_agrees_on_larger_graphs(name, loops):
    rng = np.random.default_rng(1)
    A = (family(name, 48).toarray() != 0) | np.diag(rng.random(48) < loops)
    B = cs.augment(cs.as_model(A, rng.random((48, 2)) < 0.03)).B != 0
    weak = cs.weak_points(sp.csr_array(A), B)
    assert (weak.inputs, weak.links) == by_deleting(A, B, cs.is_structurally_controllable)


def test_a_nonsingular_e_is_honoured():
    rng, checked = np.random.default_rng(2), 0
    for A, _, _ in oracles.random_cases(2, 150, most_states=5):
        n = len(A)
        E = np.eye(n, dtype=bool)[rng.permutation(n)] | (rng.random((n, n)) < 0.15)
        B = rng.random((n, 2)) < 0.35

        def is_controllable(A, B, E=E):
            return finite_rank(*(random_values(M, rng) for M in (E, A, B))) == len(A)

        if is_controllable(A, B):
            weak, checked = cs.weak_points(cs.as_model(A, B, E=E)), checked + 1
            assert (weak.inputs, weak.links) == by_deleting(A, B, is_controllable)
    assert checked > 50


def test_a_singular_e_is_refused_by_name():
    with pytest.raises(cs.ModelError, match="weak_points needs a nonsingular E"):
        cs.weak_points(cs.as_model([[0, 1], [1, 1]], [0, 1], E=np.diag([1, 0])))


def test_the_result_speaks_in_the_owners_names_and_pickles():
    plant = cs.augment(nx.DiGraph([("pump", "pipe"), ("pipe", "tank")]))
    weak = pickle.loads(pickle.dumps(cs.weak_points(plant)))
    assert (weak.inputs, weak.links) == (("u_pump",), (("pump", "pipe"), ("pipe", "tank")))
    assert "pump -> pipe, pipe -> tank" in repr(weak)
    assert repr(cs.weak_points([[1]], [[1, 1]])).startswith("No weak points")
    assert cs.weak_points(np.zeros((0, 0))).links == ()


def test_for_sensors_the_links_run_the_models_way():
    A = np.array([[-1, 0, 0], [1, -2, 0], [1, 1, -3]])
    model = cs.as_model(A, C=[0, 0, 1], states=["a", "b", "c"])
    weak = pickle.loads(pickle.dumps(cs.weak_points(model, sensors=True)))
    assert (weak.outputs, weak.links) == (("y[0]",), [("b", "c")])
    assert weak.links.indices.tolist() == [[1, 2]]
    assert (("b", "c") in weak.links, ("c", "b") in weak.links) == (True, False)
    assert weak.to_pandas().fillna("").to_numpy().tolist() == [
        ["output", "", "y[0]"],
        ["link", "b", "c"],
    ]
    text = str(weak)
    assert all(words in text for words in ("observability", "b -> c", "minimum_sensors"))
    assert not any(words in text for words in ("input", "controllab"))
    with pytest.raises(cs.ModelError, match=r"not structurally observable.*sensors=True"):
        cs.weak_points(A, C=[1, 0, 0], sensors=True)

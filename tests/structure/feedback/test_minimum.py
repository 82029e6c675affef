import pickle
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from tests.families import family
from tests.structure.feedback.oracle import filled, fixed_polynomial, random_plants
from tests.structure.feedback.test_modes import CHAIN, model_of


def test_the_links_are_the_cheapest_of_all():
    rng, sizes = np.random.default_rng(2), set()
    for plant in random_plants(2, 150):
        shape, system = plant[4].T.shape, filled(plant, rng)
        prices, barred = rng.integers(0, 4, shape) + (rng.random() < 0.7), rng.random(shape) < 0.2

        def passes(K):
            return fixed_polynomial(system, K, rng).degree() == 0  # noqa: B023

        if not passes(~barred):
            with pytest.raises(cs.InfeasibleError) as error:
                cs.minimum_feedback(model_of(plant), forbidden=barred)
            assert ("forbidden" in str(error.value)) == passes(barred | True)
            continue
        found = cs.minimum_feedback(model_of(plant), cost=prices, forbidden=barred)
        assert passes(found.feedback)
        assert not (found.feedback & barred).any()
        assert found.optimal
        assert found.cost == (prices * found.feedback).sum()
        for K in np.reshape([*product([False, True], repeat=prices.size)], (-1, *shape)):
            assert (K & barred).any() or (prices * K).sum() >= found.cost or not passes(K)
        sizes.add(len(found))
    assert sizes >= {0, 1, 2}


def test_one_link_closes_a_chain():
    found = cs.minimum_feedback(CHAIN)
    assert list(found) == [("flow", "pump")]
    assert found.feedback.tolist() == [[False, True], [False, False]]
    assert (found.lower_bound, found.optimal) == (1, True)
    assert cs.fixed_modes(CHAIN, found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_prices_by_pair():
    model = cs.as_model(-np.diag([1, 2]), np.eye(2), C=np.eye(2))
    found = cs.minimum_feedback(model, cost={("y[0]", "u[0]"): 0.1, (0, 1): 0.3, (1, 0): 0.4})
    assert (set(found), found.cost) == ({("y[0]", "u[1]"), ("y[1]", "u[0]")}, 0.7)
    assert cs.minimum_feedback(model, cost={(0, 1): np.inf}).feedback.diagonal().all()
    with pytest.raises(cs.ModelError, match=r"\('y\[0\]', 'u\[1\]'\) must be 0 or more"):
        cs.minimum_feedback(model, cost={(0, 1): -1})
    with pytest.raises(cs.ModelError, match="shape"):
        cs.minimum_feedback(model, cost=[1, 2])


def test_identical_parts_are_reported():
    found = cs.minimum_feedback(cs.as_model(np.eye(2), np.eye(2), C=[1, 1]))
    assert "own entries" in str(found)


def test_a_search_that_is_cut_short_claims_no_proof():
    identity = sp.eye_array(30)
    model = cs.as_model(-identity, identity, C=identity)
    found, hasty = cs.minimum_feedback(model), cs.minimum_feedback(model, time_limit=0)
    assert (len(found), found.optimal) == (30, True)
    assert cs.fixed_modes(model, hasty.feedback)
    assert hasty.lower_bound <= 30 <= hasty.cost
    assert not hasty.optimal
    assert "fewest" not in str(hasty)


def test_a_network_with_devices_everywhere_needs_a_link_for_each_unmatched_state():
    A, identity = family("random-1.5", 200), sp.eye_array(200)
    found = cs.minimum_feedback(cs.as_model(A != 0, identity, C=identity))
    rng = np.random.default_rng(0)
    assert found.optimal
    assert len(found) == 200 - np.linalg.matrix_rank(A.toarray() * rng.random(A.shape))


def test_the_answer_tabulates_and_plots():
    pytest.importorskip("pandas")
    found = cs.minimum_feedback(CHAIN)
    assert found.to_pandas().to_dict("records") == [{"sensor": "flow", "actuator": "pump"}]
    assert found.plot(positions=np.eye(3, 2)).figure.axes
    plt.close("all")

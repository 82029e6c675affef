"""The cheapest set where source components compete, which the greedy rule alone gets wrong."""

import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.graphs.matching import weighted as assignment
from ctrlstruct.algorithms.graphs.matching import weighted as greedy
from ctrlstruct.support import compilation as jit
from tests import oracles
from tests.families import feasible_forbidden, with_rings


@pytest.mark.parametrize("seed", range(40))
def test_rings_that_drive_a_network_against_an_integer_program(seed, monkeypatch):
    monkeypatch.setattr(jit, "TINY_WORK", 10**9)
    for module in assignment, greedy:  # so that they stop and resume all the time
        monkeypatch.setattr(module, "LONG_WORK", 5)
    rng = np.random.default_rng(seed)
    A = with_rings(60, rng, share=rng.uniform(0.3, 0.8), degree=rng.uniform(1, 3))
    B = rng.random((60, seed % 3)) < 0.02
    forbidden = feasible_forbidden(cs.minimum_inputs(A, B).indices, 60, share=seed % 4 / 10)
    cost = rng.integers(0, [4, 100][seed % 2], 60)
    choice = cs.minimum_inputs(A, B, forbidden=forbidden, cost=cost)
    assert choice.certificate().check()
    least = oracles.integer_program(A, B, forbidden, 100 * cost + 1)
    assert 100 * choice.cost + len(choice) == round(least)


def test_a_hub_keeps_its_dearest_leaf():
    n = 200_000  # each leaf in turn takes over the hub, which a plain search would read anew
    star = sp.csr_array((np.ones(n - 1), (np.arange(1, n), np.zeros(n - 1, int))), shape=(n, n))
    assert np.array_equal(cs.minimum_inputs(star, cost=np.arange(n)).indices, np.arange(n - 1))

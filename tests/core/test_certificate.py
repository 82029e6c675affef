from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from tests import oracles

# A ring {0, 1} that drives the leaves 2 and 3, and a lone loop 4. State 3 is forbidden.
GRAPH = nx.DiGraph([(0, 1), (1, 0), (1, 2), (1, 3), (4, 4)])


@pytest.fixture
def proof():
    proof = cs.minimum_inputs(GRAPH, forbidden=[3]).certificate()
    assert proof.check() is True
    assert proof.indices.tolist() == [0, 2, 4]
    return proof


def changed(array, at, value):
    copy = array.toarray() if sp.issparse(array) else array.copy()
    copy[at] = value
    return sp.csr_array(copy) if sp.issparse(array) else copy


@pytest.mark.parametrize(
    ("part", "tamper", "flaw"),
    [
        ("indices", lambda x: x[:2], "cannot be reached"),
        ("indices", lambda x: x[1:], "neither matched nor chosen"),
        ("indices", lambda x: np.r_[x, 1], "does not rule out"),
        ("indices", lambda x: np.r_[x, 0], "repeated"),
        ("indices", lambda x: np.r_[x, 9], "unknown"),
        ("forbidden", lambda x: changed(x, 2, True), "forbidden"),
        ("matching", lambda x: changed(x, 2, 2), "entry that is zero"),
        ("matching", lambda x: changed(x, 2, 1), "column twice"),
        ("matching", lambda x: changed(x, 3, -1), "neither matched nor chosen"),
        ("matching", lambda x: x[1:], "differ in size"),
        ("components", lambda x: changed(x, 1, -1), "driven from outside"),
        ("components", lambda x: changed(x, 4, -1), "is empty"),
        ("components", lambda x: changed(x, 4, 7), "do not fit"),
        ("cover_rows", np.zeros_like, "misses an entry"),
        ("cover_rows", np.ones_like, "does not rule out"),
        ("cover_columns", np.zeros_like, "misses an entry"),
        ("cover_columns", lambda x: np.r_[x, False], "is empty"),
        ("A", lambda x: changed(x, (3, 1), False), "entry that is zero"),
        ("A", lambda x: changed(x, (2, 3), True), "misses an entry"),
        ("B", lambda x: sp.csr_array(np.eye(5, 1, -4)), "do not fit"),
    ],
)
def test_tampering_is_caught(proof, part, tamper, flaw):
    forged = replace(proof, **{part: tamper(getattr(proof, part))})
    assert forged.check() is False
    assert flaw in str(forged)


def test_no_certificate_passes_for_a_pattern_where_its_claim_is_false():
    rng = np.random.default_rng(0)
    verdicts = []
    for A, B, forbidden in oracles.random_cases(8, 1000, most_states=5):
        if not oracles.valid_sets(A, B, forbidden):
            continue
        proof = cs.minimum_inputs(A, B, forbidden=forbidden).certificate()
        assert proof.check()
        A, B = (M ^ (rng.random(M.shape) < 0.1) for M in (A, B))
        mask = proof.forbidden ^ (rng.random(len(A)) < 0.1)
        verdicts.append(
            replace(proof, A=sp.csr_array(A), B=sp.csr_array(B), forbidden=mask).check()
        )
        if verdicts[-1]:
            assert tuple(proof.indices) in oracles.smallest_sets(A, B, np.flatnonzero(mask))
    assert 0.1 < np.mean(verdicts) < 0.9


def test_with_costs_it_proves_validity_and_says_so():
    proof = cs.minimum_inputs(GRAPH, cost={0: 5}).certificate()
    assert len(proof.indices) == 4
    assert proof.check()
    assert "It does not show" in " ".join(str(proof).split())
    assert not replace(proof, claims_smallest=True).check()
    assert not replace(proof, indices=proof.indices[:-1]).check()

"""The rank of the targets' rows, against FLINT."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from tests.core.verification.pencils import output_rank, random_pencil

FORK = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]])


@pytest.mark.parametrize("with_e", [False, True])
def test_agrees_with_flint(with_e):
    rng, outcomes = np.random.default_rng(0), []
    while len(outcomes) < 200:
        E, A, B = random_pencil(rng, 8)
        n, E = len(A), E if with_e else None
        if with_e and np.linalg.matrix_rank(E) < n:
            continue
        targets = rng.permutation(n)[: rng.integers(1, n + 1)]
        C = rng.integers(-1, 2, (rng.integers(1, 5), n)) * (rng.random(n) < 0.6)
        D = rng.integers(-1, 2, (len(C), B.shape[1])) * rng.integers(2)
        model = replace(cs.as_model(A, B, C=C, E=E), D=D)
        of_states = output_rank(A, B, np.eye(n, dtype=int)[targets], E=E)
        of_outputs = output_rank(A, B, C, D, E)
        assert cs.kalman_rank(model, targets=targets) == of_states
        assert cs.kalman_rank(model, targets="outputs") == of_outputs
        outcomes += [of_states == len(targets), of_outputs == len(C)]
    assert 0.2 < np.mean(outcomes) < 0.8


def test_either_leaf_of_a_fork_but_not_both():
    ranks = [cs.kalman_rank(FORK, [1, 0, 0], targets=t) for t in (1, [2], [1, 2], [0, 2, 2])]
    assert ranks == [1, 1, 1, 2]


def test_a_target_at_the_far_end_of_a_long_chain():
    n = 700
    assert cs.kalman_rank(sp.eye_array(n, k=-1), np.arange(n) == 0, targets=[3, 40, n - 1]) == 3


def test_symbols_keep_their_ties():
    a, b = sympy.symbols("a b")
    ranks = [cs.kalman_rank(sympy.diag(a, last, b), [1, 1, 1], targets=[0, 1]) for last in (a, b)]
    assert ranks == [1, 2]


def test_only_the_ancestors_count_towards_the_limit():
    A = sp.block_diag([FORK, sp.identity(300_000)])
    assert cs.kalman_rank(A, np.arange(A.shape[0]) == 0, targets=[0, 1, 2]) == 2


def test_a_model_past_the_limit_gets_a_proof_or_a_refusal():
    n = 250_000
    A, B = sp.eye_array(n, k=-1) + sp.eye_array(n, k=1), np.arange(n) == 0
    assert cs.kalman_rank(A, B, targets=[1, 2, 3]) == 3
    with pytest.raises(cs.ModelError, match="depend on 250,000 states"):
        cs.kalman_rank(A, B, targets=n - 1)
    with pytest.raises(cs.ModelError, match="6,000 targets are too many"):
        cs.kalman_rank(A, B, targets=range(6_000))


@pytest.mark.parametrize(
    ("model", "targets", "cause"),
    [
        (FORK, [], "targets= is empty"),
        (FORK, [False] * 3, "targets= is empty"),
        (FORK, [3], "State 3 is out of range"),
        (FORK, "outputs", "needs a model with outputs"),
        (nx.DiGraph([("pump", "tank")]), "tanc", "Did you mean 'tank'"),
        (cs.as_model(np.eye(2), [1, 1], E=np.diag([1, 0])), 0, "needs a nonsingular E"),
        (cs.as_model(np.eye(2), [1, 1], E=np.ones((2, 2))), 0, "needs a nonsingular E"),
    ],
)
def test_errors_name_their_cause(model, targets, cause):
    with pytest.raises(cs.ModelError, match=cause):
        cs.kalman_rank(model, targets=targets)

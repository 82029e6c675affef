"""Exact ranks of descriptor models, against the common roots of the minors of [sE - A, B]."""

import csv
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.algorithms.modular.elimination import Subspace
from ctrlstruct.core.verification import residues
from ctrlstruct.core.verification.residues import Entries
from ctrlstruct.core.verify import Trials
from tests.core.verification.pencils import finite_rank, random_pencil
from tests.families import family


def rank(E, A, B, **options):
    return cs.kalman_rank(cs.as_model(A, B, E=E), **options)


def test_agrees_with_the_minors(route):
    rng, kinds = np.random.default_rng(len(route)), Counter()
    for _ in range(700 if route == "numpy" else 150):
        E, A, B = random_pencil(rng)
        expected = finite_rank(E, A, B)
        if expected is None:
            kinds["singular pencil"] += 1
            with pytest.raises(cs.ModelError, match="pencil sE - A is singular"):
                rank(E, A, B)
        else:
            kinds[np.linalg.matrix_rank(E) < len(E), expected < len(E)] += 1
            assert rank(E, A, B) == expected
    assert len(kinds) == 5
    assert min(kinds.values()) > 3


def test_the_ordinary_system_takes_inputs_at_the_same_equations():
    rng = np.random.default_rng(0)
    for _ in range(60):
        E, A, B = random_pencil(rng)
        new = np.eye(len(A), dtype=int)[:, [rng.integers(len(A))]]
        if (expected := finite_rank(E, A, np.hstack([B, new]))) is not None:
            system = Entries.of(cs.as_model(A, B, E=E)).draw(rng)
            subspace = Subspace(system.A, system.prime)
            subspace.drive_all(sp.hstack([system.B, sp.csr_array(new)]))
            assert subspace.dimension == expected


@pytest.mark.parametrize("n", [60, 330])
def test_a_hidden_chain_of_constraints(n):
    """Three finite parts and one of index 12, mixed by sparse transformations."""
    rng, finite = np.random.default_rng(0), n - 12
    poles = np.r_[np.arange(finite - 5), np.arange(5)]  # five repeat, and so are out of reach
    E = sp.block_diag([np.eye(finite), np.eye(12, k=1)])
    A, B = sp.block_diag([np.diag(poles), np.eye(12)]), np.r_[np.ones(finite), np.zeros(12)]
    left, right = (
        sp.csr_array(sp.identity(n) + sp.tril(family("random-1.5", n, k), -1))[rng.permutation(n)]
        for k in (1, 2)
    )
    assert rank(left @ E @ right, left @ A @ right, left @ B) == n - 5


def test_a_mass_matrix_can_hide_what_its_inverse_would_not():
    E, A = np.eye(3, k=1) + 4 * np.eye(3) + np.eye(3, k=-1), np.zeros((3, 3))
    A[0] = -0.3, 0.7, 1.1
    assert rank(E, A, [1, 0, 0]) == 1


def test_a_symmetric_rod_driven_at_its_middle_loses_its_odd_modes():
    n = 601
    M, K = (sp.diags_array([1.0, d, 1.0], offsets=[-1, 0, 1], shape=(n, n)) for d in (4, -2))
    assert rank(M / 10, K, np.arange(n) == 300) == 301
    assert rank(M / 10, K, np.arange(n) == 0) == n


def test_symbols_and_decimals_in_e_keep_their_ties():
    m, k = sympy.symbols("m k")
    assert rank(sympy.diag(m, m), -k * sympy.eye(2), [1, 1]) == 1
    assert rank(sympy.diag(m, k), -k * sympy.eye(2), [1, 1]) == 2
    assert rank(np.diag([0.1, 0.3]), np.diag([1, 3]), [1, 1]) == 1


def test_a_prime_that_makes_e_singular_is_not_believed(monkeypatch):
    primes = iter([1_073_741_833, 1_073_741_857])
    monkeypatch.setattr(residues, "random_prime", lambda rng: next(primes))
    assert rank([[1_073_741_833]], [[1]], [0]) == 0


def test_a_singular_pencil_names_its_equations():
    E, A = np.array([[1, 1, 0], [0, 0, 1], [2, 2, 0]]), np.array([[1, 0, 1], [0, 1, 0], [2, 0, 2]])
    with pytest.raises(cs.ModelError, match="equations of a, c are not independent"):
        cs.kalman_rank(cs.as_model(A, [1, 0, 0], E=E, states=["a", "b", "c"]))


def test_trials_perturb_e():
    model = cs.as_model(np.eye(2), [1, 1], E=[[2, 0], [0, 2]])
    entries, _ = Trials.around(Entries.of(model), 0.01, seed=0).sample(0)
    change = abs(entries.matrices()["E"].toarray() - model.E)
    assert 0 < change.diagonal().min() <= change.max() <= 0.02
    assert np.count_nonzero(change) == 2


def test_an_e_that_would_fill_in_is_refused():
    n = 20_000
    with pytest.raises(cs.ModelError, match=r"too large.*LU factors of E"):
        rank(family("random-3", n) + sp.identity(n), sp.identity(n), np.ones(n))


def test_published_descriptor_models(data):
    with open(data / "descriptor.tsv", newline="") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["nominal_rank"]]
    assert rows
    for row in rows:
        assert cs.kalman_rank(cs.load(data / row["file"])) == int(row["nominal_rank"]), row

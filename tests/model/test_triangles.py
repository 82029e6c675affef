"""Halves of symmetric matrices. Any warning that is not expected is a failure."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import ctrlstruct as cs
from tests.files.looking import rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

K = 1e6 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
M = np.array([[4.0, 1, 0], [1, 4, 1], [0, 1, 2]])
PLATOON = np.eye(3) - np.eye(3, k=-1)


def assert_is(model, M, K, damping=0):
    assert rows(model.E[3:, 3:]) == M.tolist()
    assert rows(model.A[3:]) == np.c_[-K, -damping - 0 * K].tolist()


@pytest.mark.parametrize("store", [np.array, sp.csc_matrix])
@pytest.mark.parametrize(
    ("half", "mass"), [(np.triu, M), (np.tril, M), (np.triu, np.diag([1.0, 0, 3]))]
)
def test_a_pair_is_completed(half, store, mass):
    m, k, d = (store(half(x)) for x in (mass, K, K / 8))
    with pytest.warns(UserWarning, match="K and damping, .* mirrored.*symmetric=False") as caught:
        assert_is(cs.from_second_order(m, k, damping=d), mass, K, K / 8)
    assert caught[0].filename == __file__
    assert_is(cs.from_second_order(m, k, damping=d, symmetric=True), mass, K, K / 8)
    assert_is(cs.from_second_order(m, k, symmetric=False), half(mass), half(K))
    assert rows(k) == half(K).tolist()


def test_gyroscopic_damping_stays():
    spin = np.triu(M, 1) - np.tril(M, -1)
    with pytest.warns(UserWarning, match="in M and K, "):
        assert_is(cs.from_second_order(np.triu(M), np.triu(K), damping=spin), M, K, spin)


@pytest.mark.parametrize(
    "given",
    [
        (np.eye(3), PLATOON.T, 0 * K),
        (np.eye(3), np.tril(K), 0 * K),
        (M, np.triu(K), 0 * K),
        (M, K, np.triu(K)),
    ],
)
def test_a_doubtful_triangle_stays_and_is_told(given):
    with pytest.warns(UserWarning, match="one-way coupling.*symmetric=True"):
        assert_is(cs.from_second_order(*given[:2], damping=given[2]), *given)


def test_a_model_that_is_plainly_not_symmetric_stays():
    for mass, stiffness in (np.tril(M), np.triu(K)), (np.triu(M), K + np.triu(K, 1)):
        assert_is(cs.from_second_order(mass, stiffness), mass, stiffness)
    assert cs.from_second_order(np.eye(3) != 0, np.triu(K) != 0).A.sum() == 3 + 5


def test_from_files(tmp_path):
    scipy.io.savemat(path := tmp_path / "beam.mat", {"M": sp.triu(M), "K": sp.triu(K)})
    with pytest.warns(UserWarning, match="mirrored"):
        assert_is(cs.load(path), M, K)
    assert_is(cs.load(path, symmetric=False), np.triu(M), np.triu(K))
    np.savez(path := tmp_path / "heat.npz", A=-np.triu(K), E=np.triu(M))
    with pytest.warns(UserWarning, match="both upper triangular"):
        assert rows(cs.load(path).E) == np.triu(M).tolist()
    whole = cs.load(path, symmetric=True)
    assert (rows(whole.A), rows(whole.E)) == ((-K).tolist(), M.tolist())

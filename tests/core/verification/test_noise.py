"""Which entries may be round-off."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.core.verification.noise import find_noise

TURNED = [[0, -2 * np.sin(np.pi)], [0, 0]]


@pytest.mark.parametrize("form", [np.array, sp.csr_array, sympy.Matrix])
def test_a_rounded_zero_is_named_with_the_tol_that_drops_it(form):
    model = cs.as_model(form(TURNED), [0, 1], states=["x", "v"])
    noise = find_noise(model)
    assert noise.tol == 1e-15
    assert "A[x, v] = -2.4e-16. If it is, tol=1e-15 drops it." in noise.note()
    assert "A[v, x]" in noise.note(dual=True)
    assert cs.kalman_rank(noise.removed()) == cs.kalman_rank(model, tol=noise.tol) == 1


def test_what_sampling_leaves_behind():
    A = [[0, 1, 0, 0], [-1e4, -1e3, 1e4, 0], [0, 0, 0, 1], [0, 0, -1, 0]]
    sampled = ct.c2d(ct.ss(A, [[0], [100], [0], [0]], np.eye(4), 0), 1)
    sampled.B[2:, 0] = 7e-16, -3e-17  # whatever this machine's sampling leaves
    assert cs.diagnose(find_noise(cs.as_model(sampled)).removed()).dimension == 2


def test_singles_have_coarser_round_off():
    A = np.array([[0, np.sin(np.float32(np.pi))], [0, -1 / 3]], dtype=np.float32)
    assert find_noise(cs.as_model(A, [0, 1])).tol == 1e-7
    assert find_noise(cs.as_model(A.astype(float), [0, 1])).tol == 1e-7


@pytest.mark.parametrize(
    ("A", "B"),
    [
        ([[0, 1], [-1e16 / 3, 0]], [0, 1e9]),  # a resonator of some megahertz
        ([[-1, 1e-15 / 3], [1e15 / 7, -1]], [0, 1]),  # odd units
        ([[1, 1e-9], [0, 1]], [0, 1e-9]),
        ([[-1e9, 0], [1e-6, -1e-6]], [1, 0]),
        (np.eye(2, dtype=bool), None),
        (np.zeros((2, 2)), None),
        (np.zeros((0, 0)), None),
    ],
)
def test_small_entries_that_were_meant(A, B):
    assert find_noise(cs.as_model(A, B)) is None

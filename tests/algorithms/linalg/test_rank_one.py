"""The saving of one more input, against SciPy's Riccati solvers."""

import numpy as np
import pytest
import scipy.linalg

from ctrlstruct.algorithms.linalg.riccati import ModalLoop


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_saving_is_that_of_a_new_solve(seed):
    rng = np.random.default_rng(seed)
    A, B, b, G = (rng.normal(size=(7, columns)) for columns in (7, 2, 4, 3))

    def cost(inputs):
        return scipy.linalg.solve_continuous_are(A, inputs, np.eye(7), np.eye(inputs.shape[1]))

    P, W = cost(B), G @ G.T
    loop = ModalLoop.of(A - B @ B.T @ P, B, discrete=False)
    savings = np.array([np.vdot(P - cost(np.c_[B, column]), W) for column in b.T])
    assert loop.savings(b, P @ b, W, exact=True) == pytest.approx(savings, rel=2e-3)
    assert (loop.savings(b, P @ b, W, exact=False) > 0.9 * savings).all()


def test_a_loop_without_a_basis_of_modes_is_refused():
    assert ModalLoop.of(np.eye(3, k=1) - np.eye(3), np.ones((3, 1)), discrete=False) is None

"""Arguments at the edge of floating point get an answer, or an error that names the cause."""

import numpy as np
import pytest

import ctrlstruct as cs


def test_a_weight_is_judged_at_its_own_precision():
    c = np.float32([[1.1, 0.3, 0.7]])
    assert cs.best_inputs(np.eye(3, k=1), count=1, Q=c.T @ c).value == pytest.approx(5.553440)


def test_a_huge_horizon():
    A, B = [[-1, 1], [0, -2]], [0, 1]
    endless = cs.control_energy(A, B).worst
    assert cs.control_energy(A, B, horizon=1e300).worst == pytest.approx(endless)
    with pytest.raises(cs.ModelError, match="shorten the horizon"):
        cs.control_energy(np.eye(2, k=1), B, horizon=1e300)

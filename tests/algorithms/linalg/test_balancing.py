import numpy as np
import pytest

from ctrlstruct.algorithms.linalg.balancing import state_scaling

PLANTS = {
    "diagonal": np.diag([1.0, 2, -3]),
    "cascade": np.eye(6, k=-1) - np.eye(6),
    "integrators": np.eye(4, k=-1),
    "chain": np.eye(30, k=1) + np.eye(30, k=-1) - 2 * np.eye(30),
}


@pytest.mark.parametrize("name", PLANTS)
def test_odd_units_are_undone(name):
    n = len(PLANTS[name])
    units = 10 ** np.random.default_rng(0).uniform(-9, 9, n)
    A, B, C = PLANTS[name] * units / units[:, None], np.diag(1 / units), np.diag(units)
    d = state_scaling(A, B, C)
    assert (np.frexp(d)[0] == 0.5).all()
    assert np.abs(np.log2(d * units)).max() <= 4


@pytest.mark.parametrize("name", ["diagonal", "cascade", "chain"])
def test_no_link_is_left_far_above_the_rates(name):
    units = 10 ** np.random.default_rng(0).uniform(-9, 9, len(PLANTS[name]))
    A = PLANTS[name] * units / units[:, None]
    d = state_scaling(A)
    assert np.abs(A * d / d[:, None]).max() <= 32

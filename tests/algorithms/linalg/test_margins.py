"""Disk margins, against python-control and against a direct search for the scaling."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize

from ctrlstruct.algorithms.linalg.margins import disk_margins, scaled_norm
from ctrlstruct.algorithms.linalg.systems import System


def random_loop(seed):
    """A plant, and an LQG controller for it; every third is sampled."""
    rng, dt = np.random.default_rng(seed), int(seed % 3 == 0)
    n, (m, p) = 5, rng.integers(1, 5, 2)
    A = rng.normal(size=(n, n)) * 0.4 - (1 - dt) * 0.3 * np.eye(n)
    B, C, D = (rng.normal(size=shape) for shape in ((n, m), (p, n), (p, m)))
    lqr = ct.dlqr if dt else ct.lqr
    K, L = lqr(A, B, np.eye(n), np.eye(m))[0], lqr(A.T, C.T, np.eye(n), np.eye(p))[0].T
    return System(A, B, C, D), System(A - B @ K - L @ (C - D @ K), L, -K, 0 * D.T), dt


@pytest.mark.parametrize("seed", range(4))
def test_both_margins_are_those_of_python_control(seed):
    pytest.importorskip("slycot")
    plant, controller, dt = random_loop(seed)
    G, K = ct.ss(*plant, dt), ct.ss(*controller, dt)
    omega = np.geomspace(1e-3, 3.1415 if dt else 1e2, 150)
    expected = [ct.disk_margins(loop, omega)[0] for loop in (-K * G, -G * K)]
    assert disk_margins(plant, controller, discrete=bool(dt)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_units_do_not_matter(seed):
    plant, controller, dt = random_loop(seed)
    (A, B, C, D), (Ak, Bk, Ck, Dk) = plant, controller
    u, y = (10 ** np.random.default_rng(seed).uniform(-7, 7, size) for size in D.T.shape)
    scaled = System(A, B * u, y[:, None] * C, y[:, None] * D * u)
    margins = disk_margins(scaled, System(Ak, Bk / y, Ck / u[:, None], Dk), discrete=bool(dt))
    assert margins == pytest.approx(disk_margins(plant, controller, discrete=bool(dt)), rel=5e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_scaling_is_the_best(seed):
    M = np.random.default_rng(seed).normal(size=(3, 3, 2)) @ [1, 1j]

    def norm(logs):
        scales = np.exp([0, *logs])
        return np.linalg.norm(M * scales[:, None] / scales, 2)

    assert scaled_norm(M)[0] == pytest.approx(minimize(norm, [0, 0], method="Powell").fun, rel=1e-3)
    assert scaled_norm(np.triu(M))[0] == pytest.approx(np.abs(M.diagonal()).max(), rel=2e-3)


def test_a_static_gain_on_an_integrator_has_the_widest_margin():
    plant = System(*np.array([0.0, 1, 1, 0]).reshape(4, 1, 1))
    for gain, margin in (-3.0, 2), (3.0, 0):
        controller = System(
            np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[gain]])
        )
        assert disk_margins(plant, controller, discrete=False) == pytest.approx((margin, margin))


def test_a_peak_between_the_sampled_frequencies_is_found():
    loop = ct.ss(ct.tf([5], [1, 1, 0]) * ct.tf([10], [1, 10]))
    exact = 1 / np.abs(1 / (1 + loop(1j * np.linspace(1, 3, 5000))) - 0.5).max()
    unit = System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), -np.eye(1))
    found = disk_margins(System(loop.A, loop.B, loop.C, loop.D), unit, discrete=False)
    assert found == pytest.approx((exact, exact), rel=1e-4)

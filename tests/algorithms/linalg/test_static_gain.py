"""The tuner of static gains, against differences, SciPy's solvers and the LQR."""

import numpy as np
import pytest
import scipy.linalg

from ctrlstruct.algorithms.linalg.margin_penalty import MarginPenalty
from ctrlstruct.algorithms.linalg.static_gain import ClosedLoop, GeneralizedPlant, Tuner


def random_plant(rng, discrete):
    """Four states, two of each other signal but three sensors, and every direct term."""
    system, inputs, outputs, Dyu = (
        0.2 * rng.normal(size=shape) for shape in [(6, 6), (6, 2), (3, 6), (3, 2)]
    )
    if not discrete:
        system[:4, :4] -= np.eye(4)
    return GeneralizedPlant(system, inputs, outputs, Dyu, 4, discrete)


def regulator_problem(A, B, discrete):
    """All states are disturbed, weighed and measured, so the best static gain is the LQR's."""
    n, m = B.shape
    system = np.block([[A, np.eye(n)], [np.eye(n + m, n), np.zeros((n + m, n))]])
    inputs = np.vstack([B, np.zeros((n, m)), np.eye(m)])
    return GeneralizedPlant(system, inputs, np.eye(n, 2 * n), np.zeros((n, m)), n, discrete)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_derivatives_are_those_of_differences(discrete):
    rng = np.random.default_rng(0)
    plant, K, step = random_plant(rng, discrete), *(0.2 * rng.normal(size=(2, 2, 3)))
    here, ahead, behind = (ClosedLoop(plant, K + size * step) for size in (0, 1e-5, -1e-5))
    assert np.vdot(here.gradient, step) == pytest.approx((ahead.cost - behind.cost) / 2e-5)
    hessian = here.hessian(np.ones((2, 3), bool))
    change = (ahead.gradient - behind.gradient).ravel() / 2e-5
    assert hessian @ step.ravel() == pytest.approx(change, rel=1e-5)


def test_a_saving_is_that_of_tuning_the_entry_alone():
    A = np.array([[0, 1, 0], [-4, -0.1, 1], [0, 0, -2]])
    plant, K = regulator_problem(A, np.ones((3, 1)), False), np.zeros((1, 3))
    loop = ClosedLoop(plant, K)
    tuned = [Tuner([plant], entry[None]).tune([K], 1e-9).cost for entry in np.eye(3, dtype=bool)]
    assert loop.savings(K == 0, 3) == pytest.approx(loop.cost - np.array(tuned), rel=0.03)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("unit", [1, 1e7])
def test_it_stabilises_and_finds_the_lqr_in_any_units(discrete, unit):
    rng = np.random.default_rng(1)
    A, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    plant, scales = regulator_problem(A, B, discrete), np.array([1, unit, 1 / unit, 1])
    plant = GeneralizedPlant(
        plant.system,
        plant.inputs * [unit, 1],
        plant.outputs * scales[:, None],
        plant.Dyu,
        4,
        discrete,
    )
    assert ClosedLoop(plant, np.zeros((2, 4))).cost == np.inf
    found = Tuner([plant], np.ones((2, 4), bool)).tune([np.zeros((2, 4))], 1e-9)
    assert found.cost == pytest.approx(np.trace(solve(A, B, np.eye(4), np.eye(2))), rel=1e-5)


def test_the_worst_of_two_plants_is_least_where_their_costs_cross():
    # For x' = a x + b u the cost is (1 + k²) / (-2 (a + b k)), times the weight.
    cases = (0.0, 1.0), (1.0, 2.2)
    plants = [regulator_problem(np.array([[a]]), np.array([[b]]), False) for a, b in cases]
    k = -np.linspace(0.5, 3, 100_001)
    least = np.max([(1 + k**2) / (-2 * (a + b * k)) for a, b in cases], axis=0).min()
    found = Tuner(plants, np.ones((1, 1), bool)).tune([np.zeros((1, 1))], 1e-9)
    assert found.cost == pytest.approx(least, rel=1e-3)


def test_a_pole_that_the_mask_cannot_move_gives_no_gain():
    plant = regulator_problem(np.diag([1.0, -1]), np.ones((2, 1)), False)
    assert Tuner([plant], np.array([[False, True]])).tune([np.zeros((1, 2))], 1e-6).cost == np.inf


def test_the_shortfall_of_a_margin_has_the_gradient_of_differences():
    rng = np.random.default_rng(2)
    plant, K, step = random_plant(rng, False), *rng.normal(size=(2, 2, 3))
    penalty, mask = MarginPenalty([plant.control_path], 2, 2, 1.9, discrete=False), K != 0
    assert penalty.resample(K, [ClosedLoop(plant, K).poles]) > 0
    amounts, gradients = penalty.shortfalls(K, mask)
    ahead, behind = (penalty.shortfalls(K + size * step, mask)[0] for size in (1e-6, -1e-6))
    change = (ahead @ ahead - behind @ behind) / 4e-6
    assert amounts @ gradients @ step.ravel() == pytest.approx(change, rel=1e-2)

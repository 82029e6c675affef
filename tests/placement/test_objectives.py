"""Gradients, estimates, cuts and surrogates, against the values that they stand for."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import scipy.linalg

from ctrlstruct.algorithms.linalg.gramian import Horizon
from ctrlstruct.algorithms.subsets.objective import Cache, weights_of
from ctrlstruct.core.candidates import Channels
from ctrlstruct.placement.objectives.channels import tangent_cut
from ctrlstruct.placement.objectives.lqg import LQG, Half
from ctrlstruct.placement.objectives.lqr import LQR
from ctrlstruct.placement.objectives.mean_energy import MeanEnergy
from ctrlstruct.placement.objectives.worst import Worst
from ctrlstruct.placement.plant import Plant
from ctrlstruct.support.budget import Budget
from tests import plants

ITEMS = np.arange(6)
SINGLE = Channels(np.arange(7))


def random_plant(seed, A=None):
    """Odd seeds are sampled, and every second pair has feedthrough."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 5)) - np.eye(5) if A is None else A
    n, has_D = len(A), seed // 2 % 2
    B, C, Bw, Cz, Dzu, Dyw = (
        rng.normal(size=shape) for shape in ((n, 6), (6, n), (n, 2), (3, n), (3, 6), (6, 2))
    )
    A = scipy.linalg.expm(0.3 * A) if seed % 2 else A
    direct = (Dzu, Dyw) if has_D else (None, None)
    weights = rng.uniform(0.2, 3, (2, 6))
    return Plant(A, None, B, C, Bw, Cz, *direct, None, *weights, ITEMS < 0, 0, bool(seed % 2))


def lqr(plant):
    return LQR(plant, SINGLE, 2, detectable=True)


def collocated(plant):
    return LQG(Half(lqr(plant), ITEMS), Half(lqr(plant.dual()), ITEMS))


def energy(plant):
    horizons = (Horizon.of(plant.A, 4, discrete=plant.discrete, variant=k) for k in (0, 1))
    return MeanEnergy(plant.B, SINGLE, tuple(horizons))


def worst(plant):
    return Worst([lqr(plant), lqr(replace(plant, A=0.9 * plant.A))], failures=1)


def value(objective, weights):
    return objective.evaluate(weights, np.inf, Cache(Budget())).value


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
@pytest.mark.parametrize("kind", [lqr, energy, collocated])
def test_the_gradient_is_that_of_finite_differences(kind, seed):
    objective, weights = kind(random_plant(seed)), np.linspace(0.3, 1, 6)
    steps = 1e-5 * np.eye(6)
    slopes = [(value(objective, weights + x) - value(objective, weights - x)) / 2e-5 for x in steps]
    assert objective.gradient(weights, ITEMS, Cache(Budget())) == pytest.approx(slopes, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_fine_estimate_is_the_value(seed):
    objective, weights = lqr(random_plant(seed)), weights_of((0, 1), 6)
    values = [value(objective, weights + step) for step in np.eye(6)[2:]]
    found = objective.estimates(weights, ITEMS[2:], Cache(Budget()), fine=True)
    assert found == pytest.approx(values, rel=5e-3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", [lqr, energy, collocated, worst])
def test_no_set_is_below_a_cut(kind, seed):
    objective, cache = kind(random_plant(seed)), Cache(Budget())
    sets = np.array(list(combinations(ITEMS, 3)))
    points = [np.full(6, 0.5), *(weights_of(members, 6) for members in sets)]
    values = np.array([objective.evaluate(x, np.inf, cache).value for x in points[1:]])
    bounds = np.array([cut.lower_bounds(sets) for x in points for cut in objective.cuts(x, cache)])
    assert (bounds <= values).all()
    assert bounds.max(axis=0) == pytest.approx(values, rel=1e-5 if kind in (lqr, energy) else 0.95)


def test_a_cut_allows_for_the_error_of_its_value():
    slopes, weights = np.array([1.0, 2.0]), np.ones(2)
    (cut,) = tangent_cut(4, 1e-3, slopes, 1, weights)
    assert 3 < cut.lower_bounds(np.array([[0, 1]]))[0] < 4 * (1 - 1e-3)
    # Slopes that break Euler's identity are wrong, whatever the solver says of its error.
    assert tangent_cut(4, 0, slopes / 2, 1, weights) == []


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [lqr, collocated, worst])
def test_a_surrogate_has_the_values_of_heat_flow(kind, seed):
    objective = kind(random_plant(seed, plants.plate(8, 9, 0.25)))
    surrogate = objective.surrogate([np.full(6, 0.5)], 0, Cache(Budget()))
    weights = weights_of((0, 2, 5), 6)
    assert surrogate.work < objective.work / 2
    assert value(surrogate, weights) == pytest.approx(value(objective, weights), rel=1e-3)
    assert objective.surrogate([weights], 1, Cache(Budget())) is None

"""A design does not depend on the units of the states, and no badly scaled plant is refused."""

import numpy as np
import pytest

import ctrlstruct as cs
from ctrlstruct.algorithms.linalg.riccati import Regulator
from tests import plants
from tests.placement import brute

STIFF = cs.from_second_order(np.diag([1e-6, 1e3]), 1e6 * np.array([[2, -1], [-1, 1]]))


@pytest.mark.parametrize(
    ("model", "options", "chosen", "value"),
    [
        (np.diag([1, 2]), {"candidates": [[1, 1e9], [1, 1e9]]}, 1, 12.32),
        (STIFF, {}, 2, 3_621_389.767),
        (np.diag([-1e6, -1e-6, 1]), {"Q": [1, 0, 1]}, 2, 2.41421),
        ([[-1e9, 0, 0], [0, 0, 1e-6], [0, 0, 0]], {}, 2, 1.000002e6),
    ],
)
def test_badly_scaled_plants(model, options, chosen, value):
    design = cs.best_inputs(model, count=1, **options)
    assert design.indices.tolist() == [chosen]
    assert design.value == pytest.approx(value, rel=1e-3 if value == 12.32 else 3e-6)
    assert "The best place" in str(design)


@pytest.mark.parametrize("seed", range(24))
def test_any_units_of_state_input_and_time_give_the_same_design(seed):
    rng = np.random.default_rng(seed)
    A = [rng.normal(size=(6, 6)), plants.chain(3, seed, 0), plants.pendulums(3)][seed % 3]
    offer, count = rng.normal(size=(6, 4)) * (rng.random((6, 4)) < 0.6), 1 + seed % 2
    offer[range(2, 6), range(4)] = 1
    values = brute.values(lambda B: brute.cost(A, B), offer[:, :0], offer, count)
    states, inputs, rate = (10 ** rng.uniform(-7, 7, size) for size in (6, 4, None))
    design = cs.best_inputs(
        rate * A * states[:, None] / states,
        count=count,
        candidates=rate * offer * states[:, None] * inputs,
        Q=states**-2,
        R=dict(enumerate(inputs**2)),
        QN=rate * states**2,
    )
    assert design.value == pytest.approx(min(values.values()), rel=1e-6)
    assert values[design.chosen] == pytest.approx(design.value, rel=1e-6)


def test_a_micro_beam_in_si_units():
    M, K = plants.beam(4)
    length, mass, rate = 1e-4, 1e-12, 1e6
    units = np.tile([length, 1], 4)  # of a deflection, and of a slope
    energy = mass * length**2 / np.outer(units, units)
    beam = cs.from_second_order(energy * M, energy * rate**2 * K, damping=energy * rate * 1e-4 * K)
    states, force = np.r_[units, rate * units], mass * length * rate**2
    weights = {"Q": states**-2.0, "QN": rate * states**2, "R": force**-2}
    design = cs.best_inputs(beam, count=1, candidates=np.eye(8)[:, ::2], **weights)
    plain = cs.from_second_order(M, K, damping=1e-4 * K)
    same = cs.best_inputs(plain, count=1, candidates=np.eye(8)[:, ::2])
    assert (design.chosen, design.value) == (same.chosen, pytest.approx(same.value))
    # With the default weights, the poles span twenty decades.
    assert "SciPy's Riccati solver, which" in str(cs.best_inputs(beam, count=1))


def test_where_doubles_cannot_decide_nothing_is_claimed_of_the_plant():
    with pytest.raises(cs.InfeasibleError, match="double precision") as caught:
        cs.best_inputs(plants.pendulums(12), count=1, forbidden=range(1, 23))
    assert "No solution" not in str(caught.value)


def test_a_solve_that_round_off_spoils_gives_no_false_bound():
    # In these states, B Bᵀ swamps all else, and the iterates pass the true cost of 12.32.
    for size in np.geomspace(1e8, 1e11, 40):
        A, B = np.diag([1.0, 2]), np.full((2, 1), size)
        regulator = Regulator.of(A, B, np.eye(2), np.eye(2), discrete=False)
        found = regulator._solve(B / regulator.units[:, None], 20, lambda: None)
        assert getattr(found, "value", found) < 12.5


def test_an_undamped_mode_is_not_followed_past_round_off():
    with pytest.raises(cs.ModelError, match=r"horizon=1e\+20 is too long"):
        cs.control_energy([[0, 1], [-1, 0]], [0, 1], horizon=1e20)


@pytest.mark.parametrize(
    ("length", "rigidity", "density"), [(1e-2, 1e-5, 1e-3), (2e-4, 1e-11, 1e-7)]
)
def test_the_margin_of_a_loop_does_not_depend_on_units(length, rigidity, density):
    def loop(length, rigidity, density):
        units, eye = np.outer(*[np.tile([1, length], 4)] * 2), np.eye(16)
        mass, stiffness = density * length, rigidity / length**3
        (M, K), rate = plants.beam(4) * units, np.sqrt(stiffness / mass)
        damping = 0.07 * rate * mass * M + 3e-4 / rate * stiffness * K
        beam = cs.from_second_order(mass * M, stiffness * K, damping=damping)
        plant = cs.as_model(beam, disturbances=eye[10], performance=eye[6])
        tip = {"candidates": {"f": eye[14]}, "sensor_candidates": {"a": eye[14]}}
        weights = {"Q": stiffness**2, "R": 0.01, "RN": (0.1 / mass) ** 2}
        return cs.best_loop(plant, actuators=1, sensors=1, derivative=True, **tip, **weights)

    small, plain = loop(length, rigidity, density), loop(1, 1, 1)
    assert small.disk_margin == pytest.approx(plain.disk_margin, rel=1e-5)


def test_a_margin_that_round_off_hides_is_not_guessed():
    loop = cs.best_loop(np.diag([-1e15, -1.0]), actuators=1, sensors=1)
    assert np.isnan(loop.disk_margin)
    assert "unknown: the poles are too far apart" in str(loop)

"""Models whose entries are printed with few digits, estimated by differences, or single."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ctrlstruct as cs
from tests.core.verification import known
from tests.core.verification.test_claims import printed

PLANTS = known.FAMILIES | known.OTHERS


def exported(digits, *matrices, **options):
    """Return the model as a text file with so many digits would give it."""
    model = cs.as_model(*matrices, **options)
    rounded = np.vectorize(lambda x: float(f"{x:.{digits - 1}e}"), otypes=[float])
    parts = {name: rounded(part) for name, part in model.matrices.items()}
    return replace(model, **parts, accuracy=0.5 * 10.0 ** (1 - digits))


def shaft():
    """A torque between two inertias cannot change their momentum, or their mean angle."""
    K = known.laplacian([97.0])
    return known.mechanical(np.array([3.7, 1.3]), 0.9 / 97 * K, K, np.array([1, -1]))


def linearized(A, b):
    def rates(t, x, u, params):
        return A @ np.sin(x - point) + b * np.tanh(u[0])

    point = np.arange(len(A)) * 0.7
    return cs.linearize(ct.nlsys(rates, states=len(A), inputs=1), point, 0)


@pytest.mark.parametrize("digits", [4, 6, 8])
@pytest.mark.parametrize("is_sampled", [False, True])
def test_no_verdict_on_an_export_is_wrong(digits, is_sampled):
    rng = np.random.default_rng(digits)
    for name, (make, controllable, stabilizable) in PLANTS.items():
        A, b = make(rng)
        dt = 0.3 / abs(np.linalg.eigvals(A)).max() if is_sampled else 0
        model = exported(digits, *(known.sampled(A, b, dt) if dt else (A, b)), dt=dt)
        report = cs.verify(model, trials=1)
        undecided = [None] if is_sampled else []
        assert report.controllable in [controllable, *undecided], name
        assert report.stabilizable in [stabilizable, *undecided], name


def test_the_answer_names_the_accuracy_and_every_lost_mode():
    model = exported(4, *shaft())
    report = cs.verify(model)
    assert (report.controllable, report.stabilizable) == (False, False)
    assert report.margins.uncontrollable.tolist() == [0, 0]
    assert "uncontrollable within the accuracy of its entries" in printed(report)
    assert "5e-04" in printed(report)
    assert "5e-04" in printed(report.margins)
    assert cs.verify(model, rtol=1e-12).controllable
    with pytest.warns(UserWarning, match="as stored"):
        assert cs.kalman_rank(model) == 4


def test_parts_that_differ_in_the_printed_digits_are_told_apart():
    assert cs.verify(exported(4, np.diag([-1, -1.003]), [1, 1])).controllable
    assert cs.verify(exported(4, np.diag([-1, -1.001]), [1, 1])).controllable is False


def beam(rng, elements):
    """Return the consistent mass and the stiffness of unit elements of uneven section."""
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        own = np.s_[first : first + 4, first : first + 4]
        K[own] += known.spread(rng, 3, 4) * bending
        M[own] += rng.uniform(1, 3) / 420 * inertia
    return M, K


@pytest.mark.parametrize(("seed", "elements"), [(0, 4), (1, 4), (2, 8)])
@pytest.mark.parametrize("is_free", [False, True])
def test_the_errors_of_a_mesh_lie_in_its_mass_and_stiffness(is_free, seed, elements):
    """A cantilever's tip force moves all modes. Opposed moments keep a free beam's spin."""
    M, K = (x if is_free else x[2:, 2:] for x in beam(np.random.default_rng(seed), elements))
    unit, zero = np.eye(len(M)), 0 * M
    A, E = np.block([[zero, unit], [-K, zero]]), np.block([[unit, zero], [zero, M]])
    load = np.r_[zero[0], unit[1] - unit[3] if is_free else unit[-2]]
    verdict = cs.verify(exported(4, A, load, E=E), trials=1).controllable
    assert verdict is (not is_free) or (verdict is None and elements > 4 and not is_free)


@pytest.mark.parametrize("family", ["momentum", "twin poles", "rod", "exchange", "cart"])
@pytest.mark.parametrize("form", ["export", "linearized", "single"])
def test_a_nominal_set_allows_for_the_accuracy(family, form):
    make, is_sound, _ = PLANTS[family]
    A, b = make(np.random.default_rng(1))
    model = {
        "export": lambda: exported(4, A, b),
        "linearized": lambda: linearized(A, b),
        "single": lambda: cs.as_model(A.astype(np.float32), b.astype(np.float32)),
    }[form]()
    choice = cs.nominal_inputs(model)
    assert (len(choice), choice.optimal) == (int(not is_sound), True)
    report = cs.verify(model, choice, trials=1)
    assert report.passed
    assert report.controllable
    assert cs.verify(cs.as_model(A, b), choice, trials=1).controllable  # the true plant
    assert cs.augment(model, choice).accuracy == model.accuracy
    sensors = cs.nominal_sensors(cs.dual(model))
    assert len(sensors) == len(choice)
    assert cs.verify(cs.dual(model), sensors, trials=1).observable


def test_a_set_that_works_only_through_errors_is_refused_and_fails():
    A, b = shaft()
    model = exported(4, A, b)
    with pytest.raises(cs.InfeasibleError, match="errors of the entries"):
        cs.nominal_inputs(model, candidates=["u[0]"])
    trusting = cs.nominal_inputs(replace(model, accuracy=None))
    assert not len(trusting)
    assert not cs.verify(model, trusting)
    assert "WARNING" in printed(cs.best_inputs(model, count=1, candidates=["u[0]"]))
    with pytest.raises(cs.InfeasibleError):
        cs.best_inputs(model, count=1, candidates=["u[0]"], controllable=True)

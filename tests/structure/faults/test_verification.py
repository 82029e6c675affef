"""`verify` of sensors for faults, at a model's own values."""

import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest
import sympy

import ctrlstruct as cs
from tests.structure.faults.cases import told

LEAKS = ["left", "right"]


def twins(rate=2.0):
    """Two tanks that feed two gauges, in the same proportion unless their rates differ."""
    A = [[-1, 0, 0, 0], [0, -1, 0, 0], [1, 1, -3, 0], [2, rate, 0, -4]]
    return cs.as_model(A, states=[*LEAKS, "g", "h"])


def test_identical_parts_are_caught():
    choice = cs.fault_sensors(twins(), faults=LEAKS, forbidden=LEAKS)
    assert (choice.states, choice.confused) == (("g", "h"), ())
    report = pickle.loads(pickle.dumps(cs.verify(twins(), choice)))
    assert (set(report.ranks), report.nominal_rank, report.full_rank) == ({2}, 0, 2)
    assert (report.passed, report.observable, report.confused) == (False, False, (tuple(LEAKS),))
    assert "confused:   left, right" in str(report)
    assert cs.verify(twins(2.001), choice, workers=2).observable
    assert not cs.verify(twins(np.nextafter(2, 3)), choice)


def test_identical_parts_are_caught_when_sampled_or_symbolic():
    model = twins()
    sampled = ct.ss(model.A, np.eye(4)[:, :2], np.eye(4)[2:], 0, inputs=["f", "g"]).sample(0.1)
    choice = cs.fault_sensors(sampled, faults=["f", "g"])
    assert not len(choice) and cs.verify(sampled, choice).confused == (("f", "g"),)
    a, b = sympy.symbols("a b")
    for rate, passes in (a, False), (b, True):
        A = sympy.Matrix([[-b, 0, 0, 0], [0, -b, 0, 0], [1, 1, -3, 0], [a, rate, 0, -4]])
        choice = cs.fault_sensors(A, faults=[0, 1], forbidden=[0, 1])
        assert cs.verify(A, choice).passed is passes


def test_a_pass_that_rests_on_round_off_is_not_believed():
    A = [[-1, 0], [1e-17, -2]]
    choice = cs.fault_sensors(A, faults=0, forbidden=0)
    report = cs.verify(A, choice)
    assert report.observable is None and "round-off" in str(report) and "round-off" in str(choice)
    linearized = replace(twins(2 + 1e-9), accuracy=1e-8)
    assert not cs.verify(linearized, cs.fault_sensors(linearized, faults=LEAKS, forbidden=LEAKS))


def test_another_model_is_checked_by_its_names_and_may_fail():
    choice = cs.fault_sensors(twins(3), faults={"leak": {"left": 1}, "bias": "g"}, forbidden=LEAKS)
    A = twins(3).A
    assert cs.verify(cs.as_model(A[::-1, ::-1], states=twins().states[::-1]), choice)
    A[2:, 0] = 0
    report = cs.verify(cs.as_model(A, states=twins().states), choice)
    assert report.undetectable == ("leak",) and "perturbed systems do not" in str(report)
    assert [part.shape for part in report.sample(0)] == [(4, 4), (4, 2), (2, 4), (2, 2)]
    with pytest.raises(ValueError, match="failures"):
        cs.verify(twins(), choice, failures=1)


def test_the_ranks_are_those_of_the_definition():
    failed = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, B = (rng.choice([-1, 0, 0, 1], (5, size)) for size in (5, 4))
        E = np.diag(rng.random(5) < 0.8).astype(int)
        A[np.diag_indices(5)] = -7
        model = cs.as_model(A, B, E=E, disturbances="u[0]")
        choice = cs.fault_sensors(model, faults=model.inputs[1:], goal="estimate")
        report = cs.verify(model, choice, trials=1)
        pencil = np.r_[1009 * E - A, np.eye(5, dtype=int)[choice.indices]]
        B = np.pad(B, ((0, len(choice)), (0, 0)))
        detectable, isolable, estimable = told(pencil, B[:, :1], B[:, 1:])
        names = np.array(model.inputs[1:])
        assert set(report.undetectable) == set(np.delete(names, list(detectable)))
        pairs = {(i, j) for i in detectable for j in detectable if i < j} - isolable
        assert set(report.confused) == {(names[i], names[j]) for i, j in pairs}
        is_same = (report.undetectable, report.confused) == (choice.undetectable, choice.confused)
        assert report.passed == (is_same and set(names[list(estimable)]) == set(choice.estimable))
        failed += not report.passed
    assert failed


@pytest.mark.parametrize(
    ("dt", "error", "passes"), [(0, 1e-15, False), (1, 2e-11, False), (1, 1e-8, True)]
)
def test_twins_on_either_side_of_a_rounding_are_identical(dt, error, passes):
    low, high = 0.1234567890125 * (1 - error), 0.1234567890125 * (1 + error)
    A = [[0.5, 0, 0, 0], [0, 0.5, 0, 0], [low, -high, 0.3, 0], [1, -1, 0, 0.4]]
    model = cs.as_model(A, dt=dt)
    choice = cs.fault_sensors(model, faults=[0, 1], forbidden=[0, 1])
    assert cs.verify(model, choice).passed is passes

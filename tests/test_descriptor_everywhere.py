"""Every public call that takes a model honours E, or refuses it by name."""

import inspect
import re

import numpy as np
import pytest

import ctrlstruct as cs

# The three states are coupled through E alone, so a call that ignored it would see them apart.
A, FIRST = -np.diag([1.0, 2, 3]), np.array([1.0, 0, 0])
MASS = np.array([[4.0, 1, 0], [1, 4, 1], [0, 1, 4]])
CONSTRAINED = np.array([[4.0, 1, 0], [1, 4, 0], [0, 1, 0]])


def saved(model):
    cs.save(model, "model.npz")
    return cs.load("model.npz").E is not None


def kept(call):
    return lambda model: call(model).E is not None


def adds_nothing(call, **options):
    return lambda model: len(call(model, **options)) == 0


def one_suffices(call, **options):
    return lambda model: call(model, count=1, **options).controllable


SEES_E = {
    "all_minimum_inputs": lambda model: list(map(len, cs.all_minimum_inputs(model))) == [0],
    "as_model": kept(cs.as_model),
    "augment": lambda model: len(cs.augment(model).inputs) == 1,
    "best_inputs": one_suffices(cs.best_inputs, keep_inputs=False),
    "best_loop": lambda model: cs.best_loop(
        model, actuators=0, sensors=0
    ).controller.B.all(),  # y tells of every state
    "best_sensors": one_suffices(cs.best_sensors),
    "classify_states": lambda model: len(cs.classify_states(model).never) == 3,
    "control_energy": lambda model: cs.control_energy(model).worst < np.inf,
    "controllability_margins": lambda model: (
        not len(cs.controllability_margins(model).uncontrollable)
    ),
    "diagnose": cs.diagnose,
    "dual": kept(cs.dual),
    "fault_sensors": adds_nothing(cs.fault_sensors, faults=[1]),
    "is_structurally_controllable": cs.is_structurally_controllable,
    "is_structurally_observable": cs.is_structurally_observable,
    "kalman_rank": lambda model: cs.kalman_rank(model) == 3,
    "minimum_inputs": adds_nothing(cs.minimum_inputs),
    "minimum_sensors": adds_nothing(cs.minimum_sensors),
    "nominal_inputs": adds_nothing(cs.nominal_inputs),
    "nominal_sensors": adds_nothing(cs.nominal_sensors),
    "save": saved,
    "target_inputs": adds_nothing(cs.target_inputs, targets=[1]),
    "target_sensors": adds_nothing(cs.target_sensors, targets=[1]),
    "tradeoff": lambda model: (
        cs.tradeoff(model, count=1, keep_inputs=False).designs[0].controllable
    ),
    "verify": lambda model: cs.verify(model).controllable,
    "weak_points": lambda model: cs.weak_points(model).inputs == ("u[0]",),
    "zero_pattern": kept(cs.zero_pattern),
}
NEED_A_DIAGONAL_E = "node_measures", "strong_controllability", "strong_inputs", "strong_sensors"
HAVE_OWN_TESTS = "classify_edges", "fixed_modes", "minimum_feedback"


def test_no_call_is_left_out():
    functions = {name: getattr(cs, name) for name in cs.__all__}
    takes_a_model = {
        name
        for name, call in functions.items()
        if inspect.isfunction(call) and "model" in inspect.signature(call).parameters
    }
    assert takes_a_model == {*SEES_E, *NEED_A_DIAGONAL_E, *HAVE_OWN_TESTS}


@pytest.mark.parametrize("name", SEES_E)
def test_e_is_never_ignored(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def sees(E):
        try:
            return bool(SEES_E[name](cs.as_model(A, FIRST, C=FIRST, E=E)))
        except cs.ModelError as error:
            return "refused" if E is not None and re.search(r"\bE\b", str(error)) else False

    assert (sees(None), sees(MASS)) == (False, True)
    assert sees(CONSTRAINED) in (True, "refused")


@pytest.mark.parametrize("name", NEED_A_DIAGONAL_E)
def test_a_mass_that_couples_is_refused(name):
    with pytest.raises(cs.ModelError, match="an E that is diagonal"):
        getattr(cs, name)(cs.as_model(A, E=MASS))


def test_the_classes_of_edges_need_only_a_regular_pencil():
    # They concern the rank of sE - A at s = 0, which no E changes.
    assert list(cs.classify_edges(cs.as_model(A, E=MASS)).critical) == [(0, 0), (1, 1), (2, 2)]
    with pytest.raises(cs.ModelError, match="pencil sE - A is singular"):
        cs.classify_edges(cs.as_model(np.diag([1, 1, 0]), E=np.diag([1, 1, 0])))

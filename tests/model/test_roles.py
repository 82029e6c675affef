"""Disturbances are never actuators, and performance outputs never sensors."""

import inspect
import pickle
import re
from collections.abc import Iterator

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs

STORAGES = [np.array, sp.csr_array, sympy.Matrix]
A = np.array([[-1, 0, 0], [2, -2, 0], [0, 3, -3]])


def dense(matrix):
    return np.array(matrix.toarray() if sp.issparse(matrix) else matrix, dtype=float)


@pytest.fixture
def plant():
    signals = {"inputs": ["wind", "pump"], "outputs": ["level", "gauge"], "states": list("abc")}
    system = ct.ss(A, [[1, 0], [0, 1], [0, 0]], [[0, 0, 1], [0, 1, 0]], [[1, 2], [3, 4]], **signals)
    return cs.as_model(system, disturbances="wind", performance=["level"])


def test_calls_count_only_actuators_and_sensors(plant):
    assert cs.minimum_inputs(plant).states == cs.nominal_inputs(plant).states == ("a",)
    assert cs.minimum_sensors(plant).states == cs.nominal_sensors(plant).states == ("c",)
    assert not cs.is_structurally_controllable(plant) and not cs.is_structurally_observable(plant)
    assert not cs.is_structurally_controllable(cs.zero_pattern(plant))
    assert not cs.is_structurally_controllable(cs.dual(plant))
    assert cs.diagnose(plant).unreachable == ("a",)
    assert "Disturbances do not count as inputs here: wind." in str(cs.diagnose(plant))
    assert cs.kalman_rank(plant) == 2


OPTIONS = {"count": 1, "targets": ["a"], "rng": 0, "actuators": 1, "sensors": 1}
OPTIONS |= {"feedback": "diagonal"}
# These keep the roles, or their cost is about them.
USE_ROLES = {"as_model", "augment", "dual", "save", "best_inputs", "best_sensors", "best_loop"}
USE_ROLES |= {"tradeoff", "fault_sensors"}
ROLE_NOTES = re.compile(
    r" (Disturbances|Performance outputs) do not count as \w+ here: \S+"
    r"| Disturbances are taken as known: w.0.\. If not, see \S+ unknown_inputs=True\)\."
)


def parameters(name):
    call = getattr(cs, name)
    return inspect.signature(call).parameters if inspect.isfunction(call) else {}


def answer(name, model):
    """What a call prints, on one line, without the notes that name the signals with roles."""
    try:
        result = getattr(cs, name)(
            model, **{k: OPTIONS[k] for k in OPTIONS if k in parameters(name)}
        )
    except (cs.ModelError, cs.InfeasibleError) as error:
        result = error
    result = list(result) if isinstance(result, Iterator) else result
    return ROLE_NOTES.sub("", " ".join(str(result).split()))


@pytest.mark.parametrize(
    "name", [x for x in cs.__all__ if "model" in parameters(x) and x not in USE_ROLES]
)
def test_every_call_answers_as_if_the_signals_with_roles_were_absent(name):
    masses = cs.from_second_order(np.diag([1, 2]), np.diag([3, 5]), coordinates=["a", "b"])
    tanks = cs.as_model(A, states=list("abc"))
    for bare in masses, tanks, cs.as_model(tanks, E=np.diag([2, 3, 4])):
        n = len(bare.states)
        bare = cs.as_model(bare, np.eye(n)[-1], C=np.eye(n)[0])
        model = cs.as_model(bare, disturbances=np.ones(n), performance=np.ones(n))
        assert answer(name, model) == answer(name, bare)


def test_the_best_places_never_act_through_a_role():
    model = cs.as_model(np.diag([1, 2]), disturbances=np.eye(2), performance=np.eye(2))
    for call in cs.best_inputs, cs.best_sensors, cs.tradeoff:
        with pytest.raises(cs.InfeasibleError):
            call(model, count=1)
    with pytest.raises(cs.InfeasibleError):
        cs.best_loop(model, actuators=1, sensors=2)


@pytest.mark.parametrize("derivative", [False, True])
def test_a_loop_is_added_with_its_roles(derivative):
    masses = cs.from_second_order(np.diag([1, 2]), [[2, -1], [-1, 2]], damping=np.eye(2) / 10)
    model = cs.as_model(masses, disturbances=[1, 0], performance=[0, 1])
    loop = cs.best_loop(
        model, actuators=1, sensors=1, forbidden_sensors=[0, 1], derivative=derivative
    )
    better = cs.augment(model, loop)
    assert (better.disturbances, better.performance) == (("w[0]",), ("z[0]",))
    system = better.to_statespace()
    assert system(1j) == pytest.approx(loop.plant(1j))
    assert system.D[1].any() == derivative


def test_a_vector_that_may_mean_the_own_signals_warns():
    system = ct.ss(-np.eye(2), np.ones((2, 3)), np.eye(2), 0)
    with pytest.warns(UserWarning, match="ONE new signal.*own inputs, give their names"):
        assert cs.as_model(system, disturbances=[0, 2]).disturbances == ("w[0]",)
    with pytest.warns(UserWarning, match="own outputs, give their names"):
        cs.as_model(system, performance=[True, False])
    with pytest.raises(cs.ModelError, match=r"2 rows.*give their names"):
        cs.as_model(system, disturbances=[0])
    with pytest.raises(TypeError, match="names of signals or a matrix"):
        cs.as_model(system, disturbances=0)


def test_roles_survive(plant):
    better = cs.augment(cs.augment(plant), cs.minimum_sensors(plant))
    assert (better.inputs, better.outputs) == (("wind", "pump", "u_a"), ("level", "gauge", "y_c"))
    for model in better, cs.dual(cs.dual(plant)), pickle.loads(pickle.dumps(plant)):
        assert (model.disturbances, model.performance) == (("wind",), ("level",))
    assert cs.dual(plant).disturbances == ("level",)
    assert "disturbances: wind" in str(plant)
    assert plant.to_statespace().input_labels == ["wind", "pump"]
    assert cs.as_model(plant, disturbances=[]).disturbances == ()


@pytest.mark.parametrize("stored", STORAGES)
@pytest.mark.parametrize("given", STORAGES)
def test_matrices_are_appended_and_actuators_may_follow(stored, given):
    Bw, Cz = [[1, 0], [0, 2], [0, 0]], [[0, 0, 5]]
    model = cs.as_model(stored(A), disturbances=given(Bw), performance=given(Cz))
    assert len(cs.minimum_inputs(model)) == len(cs.minimum_sensors(model)) == 1
    model = cs.as_model(model, [7, 0, 0], C=[0, 0, 8])
    assert (model.inputs, model.disturbances) == (("w[0]", "w[1]", "u[0]"), ("w[0]", "w[1]"))
    assert (model.outputs, model.performance) == (("z[0]", "y[0]"), ("z[0]",))
    assert dense(model.B).tolist() == [[1, 0, 7], [0, 2, 0], [0, 0, 0]]
    assert dense(model.C).tolist() == [[0, 0, 5], [0, 0, 8]]
    assert model.D.shape == (2, 3)
    assert len(cs.minimum_inputs(model)) == 0


def test_bad_roles_are_named(plant):
    with pytest.raises(cs.ModelError, match=r"Unknown input 'wnd'\. Did you mean 'wind'"):
        cs.as_model(plant, disturbances=["wnd"])
    with pytest.raises(cs.ModelError, match="has no outputs"):
        cs.as_model(A, performance="z")
    with pytest.raises(cs.ModelError, match="given twice"):
        cs.as_model(plant, performance=["level", "level"])
    with pytest.raises(cs.ModelError, match="'wind' is a disturbance"):
        cs.minimum_inputs(plant, candidates=["wind", "pump"])
    with pytest.raises(cs.ModelError, match="'level' is a performance output"):
        cs.minimum_sensors(plant, candidates="level")
    with pytest.raises(cs.ModelError, match="second B"):
        cs.as_model(plant, [1, 0, 0])
    with pytest.raises(cs.ModelError, match="disturbances must have 3 rows"):
        cs.as_model(plant, disturbances=[0])


@pytest.mark.parametrize("stored", STORAGES)
def test_a_row_for_each_coordinate_is_a_force(stored):
    M, K = np.diag([1, 2]), np.array([[2, -1], [-1, 1]])
    pair = cs.from_second_order(stored(M), stored(K), damping=stored(3 * M))
    model = cs.as_model(pair, [4, 0], disturbances=[0, 5], performance=[6, 0])
    assert dense(model.B).T.tolist() == [[0, 0, 4, 0], [0, 0, 0, 5]]
    assert dense(model.C).tolist() == [[6, 0, 0, 0]]
    for offer in [[0], [7]], {"shaker": [0, 7]}:
        chosen = cs.minimum_inputs(pair, candidates=offer)
        assert dense(chosen.input_matrix()).T.tolist() == [[0, 0, 0, 7]]
    assert cs.as_model(pair, disturbances=[1, 0, 0, 0]).disturbances  # a moving support

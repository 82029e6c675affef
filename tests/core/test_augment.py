import itertools

import control as ct
import networkx as nx
import numpy as np
import pytest
import scipy.signal
import sympy
from sympy.physics import control as sympy_control

import ctrlstruct as cs

# Two masses on springs of their own; the one input pushes the first.
A = [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 0, -1, 0], [0, -3, 0, -1]]
STATES = ["x1", "x2", "v1", "v2"]


def plant(**options):
    labels = {"states": STATES, "inputs": "f", "outputs": "gap", "name": "rig"} | options
    return ct.ss(A, [0, 0, 1, 0], [1, -1, 0, 0], 0.5, **labels)


@pytest.mark.parametrize("dt", [0, None, True, 0.1])
def test_a_statespace_keeps_all_that_it_had(dt, monkeypatch):
    before = plant(dt=dt)
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", 7)
    after = cs.augment(before, forbidden=["x1", "x2"])
    assert (type(after), after.name, repr(after.dt)) == (ct.StateSpace, "rig", repr(dt))
    assert (after.state_labels, after.output_labels) == (STATES, ["gap"])
    assert after.input_labels == ["f", "u_v2"]
    assert np.array_equal(after.A, A)
    assert np.array_equal(after.C, before.C)
    assert after.B.T.tolist() == [[0, 0, 1, 0], [0, 0, 0, 1]]
    assert after.D.tolist() == [[0.5, 0]]
    assert before.ninputs == 1


def test_works_in_python_control():
    better = cs.augment(plant(states=["x.1", "-x2", "v.1", "-v.2"]), ["-v.2", "v.1"])
    assert better.input_labels == ["f", "u__v_2", "u_v_1"]
    gain, _, poles = ct.lqr(better, np.eye(4), np.eye(3))
    assert (gain.shape, poles.real.max() < 0) == ((3, 4), True)
    time = np.linspace(0, 40, 200)
    push = np.outer([0, 3, 0], np.ones_like(time))
    assert ct.forced_response(better, time, push).outputs[0, -1] == pytest.approx(-1, abs=1e-4)
    feedback = ct.ss([], [], [], 3, inputs="gap", outputs="u__v_2")
    loop = ct.interconnect([better, feedback], inplist=["f", "u_v_1"], outlist="gap")
    assert ct.dcgain(loop)[0, 0] == pytest.approx(0.5)


def test_new_names_are_unique():
    system = ct.ss(np.eye(3), [0, 0, 0], [1, 0, 0], 0, inputs="u_a", outputs="u_a_2")
    model = cs.as_model(system, states=["a", "a.", "a!"])
    assert cs.augment(model).inputs == ("u_a", "u_a_3", "u_a_4", "u_a_5")


@pytest.mark.parametrize(("n", "inputs", "outputs"), list(itertools.product(range(3), repeat=3)))
def test_empty_dimensions(n, inputs, outputs, monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "statesp.remove_useless_states", True)
    model = cs.as_model(np.zeros((n, n)), np.zeros((n, inputs)), C=np.zeros((outputs, n)))
    system = model.to_statespace()
    driven, watched = cs.augment(system), cs.augment(system, cs.minimum_sensors(system))
    assert driven.B.shape == (n, system.ninputs + n)
    assert watched.C.shape == (system.noutputs + n, n)
    assert cs.verify(driven, trials=1)
    assert cs.is_structurally_observable(watched)


def test_nothing_to_add():
    once = cs.augment(plant())
    assert cs.augment(once).input_labels == once.input_labels


@pytest.mark.parametrize(
    ("layout", "B", "names"),
    [
        ("dedicated", [[1, 0], [0, 0], [0, 1]], ("u_a", "u_c")),
        ("diagonal", [[1, 0, 0], [0, 0, 0], [0, 0, 1]], ("u_a", "u_b", "u_c")),
        ("shared", [[1], [0], [1]], ("u_a",)),
    ],
)
def test_layouts(layout, B, names):
    graph = nx.DiGraph(["ab", "cc"])
    choice = cs.minimum_inputs(graph)
    assert choice.input_matrix(layout).toarray().tolist() == B
    for states in None, choice, ["a", "c"]:
        model = cs.augment(graph, states, layout=layout)
        assert (model.B.toarray().tolist(), model.inputs) == (B, names)
        assert cs.verify(model, trials=1)


def test_sensors_become_named_outputs():
    system = ct.ss(A, [0, 0, 1, 0], [1, 0, 0, 0], 0.5, states=STATES)
    watched = cs.augment(system, cs.minimum_sensors(system, forbidden="x2"), name="watched")
    assert (watched.output_labels, watched.name) == (["y[0]", "y_v2"], "watched")
    assert watched.C.tolist() == [[1, 0, 0, 0], [0, 0, 0, 1]]
    assert watched.D.tolist() == [[0.5], [0]]


def test_other_libraries_get_their_own_kind_back():
    sampled = cs.augment(scipy.signal.StateSpace(np.eye(2), [[1], [0]], [[1, 1]], 0, dt=0.5))
    assert isinstance(sampled, scipy.signal.StateSpace)
    assert (sampled.dt, sampled.B.tolist()) == (0.5, [[1, 0], [0, 1]])
    k = sympy.Symbol("k")
    symbolic = cs.augment(sympy_control.StateSpace(k * sympy.eye(2), sympy.Matrix([k, 0])))
    assert isinstance(symbolic, sympy_control.StateSpace)
    assert symbolic.input_matrix == sympy.Matrix([[k, 0], [0, 1]])
    assert sympy.eye(2) == cs.augment(k * sympy.eye(2)).B


def test_a_selection_follows_names_into_another_order():
    choice = cs.minimum_inputs(nx.DiGraph(["ab", "bc"]))
    model = cs.augment(nx.DiGraph(["bc", "ab"]), choice)
    assert (model.states, model.B.toarray().tolist()) == (("b", "c", "a"), [[0], [0], [1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": ["v2", "v2"]}, "v2 is listed twice"),
        ({"states": ["v2"], "forbidden": "v2"}, "both chosen and forbidden: v2"),
        ({"states": ["v1"], "layout": "shared"}, "no shared layout"),
        ({"states": cs.minimum_inputs(np.eye(2))}, "2 states, but this one has 4"),
        ({"inputs": ["a", "b"]}, "2 names, but"),
        ({"inputs": "f"}, "'f' is taken"),
        ({"inputs": "a.b"}, "not legal"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.augment(plant(), **options)


@pytest.mark.parametrize("states", [None, ["a", "b", "c"]])
@pytest.mark.parametrize("lags", [[], ["u[0]"], ["u[0]", "y[0]"]])
@pytest.mark.parametrize("choose", [cs.minimum_inputs, cs.minimum_sensors])
def test_the_filters_of_signals_with_a_role_are_set_aside(choose, lags, states):
    A = [[-1, 0, 0], [1, -2, 0], [0, 0, -3]]
    roles = {"disturbances": [1.0, 1, 1], "performance": [1.0, 1, 1]}
    plant = cs.as_model(A, [0, 1, 0], C=[1, 0, 0], states=states, **roles)
    lag = ct.tf(1, [1, 5])
    lagging = cs.as_model(plant, filters=dict.fromkeys(lags, lag)) if lags else plant
    model = cs.as_model(plant, filters=dict.fromkeys(["w[0]", "z[0]", *lags], lag))
    choice, sensors = choose(model), choose is cs.minimum_sensors
    assert choice.states == choose(lagging).states
    assert len(choice.to_pandas()) == 3 + len(lags)
    better = cs.augment(model, choice)
    assert better.states == model.states
    assert cs.diagnose(better, sensors=sensors)
    assert cs.verify(model, choice, trials=1)
    assert not cs.diagnose(model, sensors=sensors)
    assert cs.is_structurally_controllable(cs.augment(model))


def test_the_lag_of_an_input_that_does_not_count_is_named_as_the_obstacle():
    model = cs.as_model([[-1]], [2.0], filters={"u[0]": ct.tf(1, [1, 1])})
    with pytest.raises(cs.InfeasibleError, match="no actuator reaches the filter of a signal"):
        cs.minimum_inputs(model, keep_inputs=False)


def test_a_candidate_is_not_chosen_for_its_own_lag():
    model = cs.as_model([[-1]], [[2.0, 3]])
    lagging = cs.as_model(model, filters=dict.fromkeys(model.inputs, ct.tf(1, [1, 1])))
    assert len(cs.minimum_inputs(lagging, candidates=model.inputs)) == 1


def test_a_coordinate_stands_for_the_force_on_it():
    model = cs.from_second_order(np.eye(2), [[2, -1], [-1, 1]], coordinates=["a", "b"])
    assert cs.augment(model, ["b"]).B.tolist() == [[0], [0], [0], [1]]
    with pytest.raises(cs.ModelError, match="both chosen and forbidden: b_dot"):
        cs.augment(model, ["b_dot"], forbidden="b")

"""An answer uses only the actuators, and claims no more than the model allows."""

import warnings
from functools import partial

import control as ct
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.linalg import block_diag

import ctrlstruct as cs

TINY = np.cos(np.pi / 2)


def printed(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("rate", "dt", "others", "expected"),
    [
        (0, 0, [], False),
        (0, 0, [-1], False),
        (2, 0, [-1, -2], False),
        (1, 0.1, [0.5], False),
        (1, None, [], False),
        (-1, 0, [1], True),
    ],
)
def test_an_exact_rank_settles_stabilizability(rate, dt, others, expected):
    A = np.diag([rate] * 3 + others).astype(float)
    B = block_diag([[TINY, 0], [1, 0], [0, 1]], np.eye(len(others)))
    report = cs.verify(cs.as_model(A, B, dt=dt) if dt is not None else ct.ss(A, B, A, 0, None))
    assert report.stabilizable is expected
    assert f"stabilizable: {'yes' if expected else 'NO'}" in printed(report)


@pytest.fixture(scope="module")
def plant():
    """Only the gust enters b, and only the load sees it."""
    names = {"states": ["a", "b"], "inputs": ["gust", "flap"], "outputs": ["load", "gauge"]}
    swap = [[0, 1], [1, 0]]
    system = ct.ss(np.diag([-1, 2]), swap, swap, 0, **names)
    return cs.as_model(system, disturbances=["gust"], performance=["load"])


def test_a_disturbance_is_no_actuator(plant):
    report = cs.verify(plant, failures=1)
    assert (cs.kalman_rank(plant), cs.verify(plant).stabilizable) == (1, False)
    assert (report.controllable, report.sample(0)[1].shape[1] <= 1) == (False, True)
    assert cs.controllability_margins(plant).uncontrollable.tolist() == [2]
    assert cs.kalman_rank(plant, targets="outputs") == 1
    for targets in "b", "outputs":
        assert cs.target_inputs(plant, targets=targets).states == ("b",)
        assert not cs.verify(plant, targets=targets)
    assert cs.nominal_inputs(plant).states == cs.nominal_inputs(plant, rtol=1e-8).states == ("b",)
    assert cs.nominal_inputs(plant, keep_inputs=False).states == ("a", "b")
    with pytest.raises(cs.ModelError, match="disturbance"):
        cs.nominal_inputs(plant, candidates=["gust", "flap"])


def test_a_performance_output_is_no_sensor(plant):
    assert cs.nominal_sensors(plant).states == ("b",)
    assert cs.kalman_rank(cs.dual(plant)) == cs.verify(cs.dual(plant)).nominal_rank == 1
    with pytest.raises(cs.ModelError, match="performance"):
        cs.nominal_sensors(plant, candidates=["load", "gauge"])


def test_labels_are_read_by_name(plant):
    only_b = pd.Series({"b": True, "a": False})
    assert cs.kalman_rank(plant, targets=only_b) == 0
    assert not cs.verify(plant, targets=only_b, failures=1).passed
    assert cs.verify(plant, targets={"b": False, "a": True}).passed
    assert cs.target_inputs(plant, targets=only_b, forbidden=~only_b).states == ("b",)
    pair = cs.as_model([[0, 2], [3, 0]], states=["a", "b"])
    for cheap, dear in ("a", "b"), ("b", "a"):
        cost = pd.Series({dear: 5, cheap: 1})
        assert cs.nominal_inputs(pair, cost=cost).states == (cheap,)
        assert cs.target_inputs(pair, targets="a", cost=cost).states == (cheap,)
        assert cs.nominal_sensors(pair, forbidden=cost > 1).states == (cheap,)
    with pytest.raises(cs.ModelError, match="'c'"):
        cs.verify(plant, targets=pd.Series({"a": True, "c": False}))


def test_margins_as_a_table():
    table = cs.controllability_margins(np.diag([2, -1]), [0, 1]).to_pandas()
    assert table["eigenvalue"].tolist() == [2, -1]
    assert table["uncontrollable"].tolist() == (table["margin"] == 0).tolist() == [True, False]


def test_a_graph_has_no_values_of_its_own():
    graph = nx.complete_graph(10)
    choice = cs.nominal_inputs(graph)
    for result in choice, cs.nominal_sensors(graph), cs.verify(cs.augment(graph, choice)):
        assert "own values" not in printed(result)
        assert "for almost all values" in printed(result)
        assert "equal weights" in printed(result)
    equal = cs.nominal_inputs(nx.to_numpy_array(graph))
    assert (len(choice), len(equal), "at its own values" in printed(equal)) == (1, 9, True)
    twins = cs.verify(cs.zero_pattern(np.zeros((2, 2))), [[1, 2], [1, 2]])
    assert (twins.controllable, "own values" in printed(twins)) == (False, False)


def test_an_answer_about_a_jacobian_that_depends_on_the_states_says_so():
    a, b, c, k1, k2, k3 = sympy.symbols("a b c k1:4")
    equations = {a: -k1 * a, b: -k2 * b, c: k3 * a * b}
    for at, is_frozen in ({}, True), ({"at": {a: 1, b: 1, c: 0}}, False):
        with warnings.catch_warnings(action="ignore"):  # that point is no equilibrium
            model = cs.from_equations(equations, **at)
        results = cs.nominal_sensors(model), cs.nominal_inputs(model)
        results += cs.verify(cs.augment(model)), cs.verify(model, targets=[c])
        for result in *results, cs.target_inputs(model, targets=[c]):
            assert ("Jacobian" in printed(result)) == is_frozen


def test_an_input_on_a_position_is_pointed_out_or_ruled_out():
    mass = cs.as_model([[0, 1], [-2, -3]], states=["x", "v"])
    for call in cs.nominal_inputs, partial(cs.target_inputs, targets="x"):
        assert "kinematic" in printed(call(mass, forbidden="v"))
        assert "kinematic" not in printed(call(mass, forbidden="x"))
        assert call(cs.as_model(mass, kinematic=True), cost={"v": 9}).states == ("v",)
    table = cs.target_inputs(mass, targets="x", forbidden="x").to_pandas()
    assert (table["target"].tolist(), table["chosen"].tolist()) == ([True, False], [False, True])


def test_of_equally_small_sets_one_without_a_position_is_taken():
    mass = [[0, 1], [-2, -3]]
    assert cs.target_inputs(mass, targets=0).states == (1,)
    for rtol in None, 1e-8:
        choice = cs.nominal_inputs(block_diag(mass, mass), [0, 1, 0, 1], rtol=rtol)
        assert choice.optimal
        assert choice.states in ((1,), (3,))


def test_a_failure_names_the_disturbances_that_were_not_counted():
    def printed(A):
        return " ".join(str(cs.verify(cs.as_model(A, np.eye(2), disturbances=["u[1]"]))).split())

    assert "Disturbances do not count as inputs here: u[1]." in printed([[-1, 0], [0, -2]])
    assert "Disturbances" not in printed([[-1, 0], [1, -2]])


PUMP = [[-0.4 / 3, 0.4 / 3], [0.4 / 7, -0.4 / 7]], [1 / 3, -1 / 7]
NOISY = [[0, np.sin(np.pi)], [0, 0]]


@pytest.mark.parametrize(
    ("system", "options", "verdict", "words"),
    [
        (PUMP, {"targets": [0, 1]}, False, "steerable only because of round-off"),
        (PUMP, {"failures": 1}, False, "even if no input fails"),
        ((np.zeros((2, 2)), [1, 1]), {"targets": [0, 1]}, False, "target_inputs finds"),
        ((-np.eye(2), [1, 1]), {"targets": [0, 1]}, False, "1 dimension of the targets"),
        ((NOISY, [0, 1]), {"targets": [0]}, None, "for the targets, but the test of round-off"),
        ((NOISY, [[0, 1, 0], [1, 0, 1]]), {"failures": 1}, None, "u[1] may be indispensable"),
    ],
)
def test_the_words_fit_the_verdict(system, options, verdict, words):
    report = cs.verify(*system, **options)
    assert report.controllable is verdict
    assert words in " ".join(str(report).split())


@pytest.mark.parametrize(("dt", "worst"), [(0, 0.5), (0.1, -1.5)])
@pytest.mark.parametrize("sensors", [False, True])
def test_the_worst_mode_and_its_state_are_listed_first(dt, worst, sensors):
    A = np.diag([-0.99, *np.linspace(-0.9, -0.1, 13), worst])
    model = cs.as_model(A, np.eye(15)[0], C=np.eye(15)[0], dt=dt)
    margins = cs.controllability_margins(model, sensors=sensors)
    assert margins.uncontrollable[0] == margins.to_pandas()["eigenvalue"][0] == worst
    for result in margins, cs.verify(model, sensors=sensors):
        assert f"eigenvalues: {worst}, " in printed(result)
        assert "in states: 14, " in printed(result)


@pytest.mark.parametrize(
    ("A", "B", "passed"),
    [
        (np.zeros((2, 2)), [[1, 2, 1], [1, 2, 3]], True),  # two thrusters are parallel
        (-np.eye(3), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], False),  # twins, and a state with no spare
    ],
)
def test_the_first_word_agrees_with_passed_after_losses(A, B, passed):
    report = cs.verify(A, B, failures=1)
    assert (report.passed, report.controllable) == (passed, False)
    assert printed(report).startswith("Passed" if passed else "Failed")
    assert "u[2] cannot be spared" in printed(report)

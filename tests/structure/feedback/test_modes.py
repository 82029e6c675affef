import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.model.model import build_model
from tests.structure.feedback.oracle import (
    determinant,
    filled,
    fixed_polynomial,
    random_plants,
    roots,
)

A = np.array([[-1, 0, 0], [1, 1, 0], [0, 1, -2]])
ENDS = np.eye(3)[[0, 2]]
NAMES = {"states": ["a", "b", "c"], "inputs": ["pump", "valve"], "outputs": ["level", "flow"]}
CHAIN = ct.ss(A, ENDS.T, ENDS, 0, **NAMES)


def model_of(system):
    E, *rest = system
    return build_model(*rest, E=None if np.array_equal(E, np.eye(len(E))) else E)


def with_link(K, report):
    sensor, actuator = (int(name[2:-1]) for name in report.freeing_link)
    K = K.copy()
    assert not K[actuator, sensor]
    K[actuator, sensor] = True
    return K


def test_the_generic_count_is_the_degree_of_the_common_factor():
    rng, counts, freed = np.random.default_rng(0), set(), 0
    for plant in random_plants(0, 130):
        K, system = rng.random(plant[4].T.shape) < 0.5, filled(plant, rng)
        report, count = (
            cs.fixed_modes(model_of(plant), K),
            fixed_polynomial(system, K, rng).degree(),
        )
        assert report.count == count
        assert bool(report) == (count == 0) == (report.states == ())
        counts.add(count)
        if report.freeing_link:
            assert fixed_polynomial(system, with_link(K, report), rng).degree() < count
            freed += 1
    assert counts >= {0, 1, 2, 3, 4}
    assert freed > 10


def test_values_are_the_roots_of_the_common_factor():
    rng, further = np.random.default_rng(1), 0
    for plant in random_plants(1, 120):
        K, system = rng.random(plant[4].T.shape) < 0.6, filled(plant, rng, most=2)
        if determinant(*system[:2]) == 0:
            continue
        report, common = cs.fixed_modes(model_of(system), K), fixed_polynomial(system, K, rng)
        if report.values is None:
            with pytest.raises(cs.ModelError, match="index above 1"):
                model_of(system).to_statespace()
            continue
        assert np.poly(report.values) == pytest.approx(np.poly(roots(common)), abs=1e-6)
        assert ("own entries" in str(report)) == (common.degree() > report.count)
        further += common.degree() > report.count
        if report.freeing_link:
            left = roots(fixed_polynomial(system, with_link(K, report), rng))
            times = [
                np.isclose(x, report.values[0], atol=1e-4).sum() for x in (left, roots(common))
            ]
            assert times[0] < times[1]
    assert further > 2


def test_the_answer_names_the_pole_its_state_and_a_link():
    report = cs.fixed_modes(CHAIN, "diagonal")
    assert (bool(report), report.count, report.states) == (False, 1, ("b",))
    assert report.values.tolist() == [1]
    assert report.freeing_link == ("flow", "pump")
    assert "The pole at 1, in b, is unstable" in str(report)
    assert "A link from flow to pump frees it" in str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert report.plot(positions={"a": (0, 0), "b": (1, 0), "c": (2, 1)}).figure.axes
    plt.close("all")


def test_the_least_stable_pole_is_the_one_that_is_freed():
    model = cs.as_model(np.diag([-1.0, 3, -2]), np.eye(3), C=np.eye(3))
    report = cs.fixed_modes(model, [])
    assert report.values.tolist() == [3, -1, -2]
    assert report.freeing_link == ("y[1]", "u[1]")


@pytest.mark.parametrize(
    "feedback",
    [
        [[False, True], [False, False]],
        ((False, True), (False, False)),
        [[0, 1], [0, 0]],
        [[0, "*"], [0, 0]],
        np.array([[0, -2.5], [0, 0]]),
        sp.coo_array(([1], ([0], [1])), shape=(2, 2)),
        sympy.Matrix([[0, sympy.Symbol("k")], [0, 0]]),
        [(1, 0)],
        [(1, 0), ("flow", 0)],
        [["flow", "pump"]],
        {("flow", "pump")},
        np.array([["flow", "pump"]]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_forms_of_feedback(feedback):
    report = cs.fixed_modes(CHAIN, feedback)
    assert report
    assert report.links == (("flow", "pump"),)


def test_a_data_frame_is_read_by_its_labels():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"flow": [False, True]}, index=["valve", "pump"])
    assert cs.fixed_modes(CHAIN, frame).links == (("flow", "pump"),)
    assert cs.fixed_modes(CHAIN, []).to_pandas()["fixed"].all()


@pytest.mark.parametrize(
    ("model", "feedback", "message"),
    [
        (CHAIN, [("flw", "pump")], "Unknown sensor 'flw'. Did you mean 'flow'"),
        (CHAIN, [("pump", "flow")], r"\(sensor, actuator\).*Unknown actuator 'flow'"),
        (CHAIN, [(2, 0)], "Sensor 2 is out of range"),
        (CHAIN, [(0, 0, 0)], "is not a pair"),
        (CHAIN, ("flow", "pump"), "is not a pair"),
        (CHAIN, np.ones((3, 2)), r"shape \(2, 2\).* has shape \(3, 2\)"),
        (CHAIN, "full", '"diagonal", but it is'),
        (cs.as_model(CHAIN, disturbances="pump"), "diagonal", "as many actuators as sensors"),
        (cs.as_model(CHAIN, performance=["level", "flow"]), [], "no outputs that are sensors"),
        (A, "diagonal", "no inputs"),
        (cs.as_model(0 * A, ENDS.T, C=ENDS, E=0 * A), "diagonal", "singular"),
    ],
)
def test_bad_questions(model, feedback, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.fixed_modes(model, feedback)


def test_disturbances_their_filters_and_performance_outputs_are_set_aside():
    roles = {"disturbances": [0, 1, 0], "performance": [0, 1, 0]}
    model = cs.as_model(CHAIN, **roles, filters={"w[0]": ct.tf(1, [1, 5])})
    assert cs.fixed_modes(model, "diagonal").values.tolist() == [1]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_identical_parts_have_fixed_modes_that_the_pattern_lacks(dt):
    twins = ct.ss(np.kron(np.eye(2), [[0, 1], [9, 0]]), [[0], [1], [0], [2]], np.eye(4), 0)
    report = cs.fixed_modes(twins.sample(dt) if dt else twins, np.ones((1, 4)))
    assert report.count == 0
    assert report.values == pytest.approx(np.exp([0.3, -0.3]) if dt else [3, -3])
    assert "but the model's own entries have 2" in str(report)
    assert report.freeing_link is None


def test_a_repeated_symbol_counts_as_identical_parts():
    a, b = sympy.symbols("a b")
    tied, free = (cs.as_model(sympy.diag(a, x), [1, 1], C=[1, 1]) for x in (a, b))
    assert "own entries have 1" in str(cs.fixed_modes(tied, "diagonal"))
    assert "own entries" not in str(cs.fixed_modes(free, "diagonal"))
    assert cs.fixed_modes(tied, "diagonal").values is None


def test_a_pole_that_only_round_off_frees_is_nearly_fixed():
    T = np.random.default_rng(0).normal(size=(3, 3))
    report = cs.fixed_modes(ct.similarity_transform(CHAIN, T), "diagonal")
    assert len(report.values) == 0
    assert report.nearly_fixed == pytest.approx([1])
    assert "nearly fixed" in str(report)


def test_units_do_not_fix_a_pole():
    units = np.array([1e-9, 1, 1e7])
    model = cs.as_model(1e-6 * A * units / units[:, None], 1e-8 * ENDS.T, C=1e5 * ENDS)
    report = cs.fixed_modes(model, [(1, 0)])
    assert len(report.values) == len(report.nearly_fixed) == 0


def test_a_sampled_pole_is_judged_by_its_size():
    assert "it decays" in str(cs.fixed_modes(cs.as_model(A / 2, ENDS.T, C=ENDS, dt=1), "diagonal"))


def test_a_large_model_claims_nothing_of_its_numbers():
    n = 6000
    chain = sp.eye_array(n, k=-1, format="csr") - sp.eye_array(n)
    ends = sp.eye_array(n, format="csr")[[0, n - 1]]
    report = cs.fixed_modes(cs.as_model(chain, ends.T, C=ends), "diagonal")
    assert (report.count, report.values, report.freeing_link) == (n - 2, None, ("y[1]", "u[0]"))
    assert "not checked" in str(report)


def test_the_answer_keeps_its_own_copy():
    matrix = A.astype(float)
    report = cs.fixed_modes(build_model(matrix, ENDS.T, ENDS), "diagonal")
    matrix[1, 1] = 7
    assert report.values.tolist() == [1]

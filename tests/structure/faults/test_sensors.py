"""`fault_sensors` against exact ranks of every set, and against the Fault Diagnosis Toolbox."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.core.selection import fields_of
from ctrlstruct.model.model import build_model
from ctrlstruct.structure.faults.search import FaultTest
from tests.oracles import subsets
from tests.structure.faults.cases import GRAPHS, PRIME, told, toolbox_model

A_CHAIN = [[-1, 0, 0], [1, -2, 0], [0, 1, -3]]
CHAIN = cs.as_model(A_CHAIN, states=["a", "b", "c"])
NAMES = {"states": ["a", "b", "c"], "inputs": "pump", "outputs": ["a", "z"]}
NAMESAKES = cs.as_model(ct.ss(A_CHAIN, [1, 0, 0], np.eye(3)[:2], 0, **NAMES), performance="z")
GOALS = "detect", "isolate", "estimate"


def test_the_chain():
    assert cs.fault_sensors(CHAIN, faults=["a", "c"], goal="detect").states == ("c",)
    choice = cs.fault_sensors(CHAIN, faults=["a", "c"])
    assert choice.states in [("a", "c"), ("b", "c")] and choice.optimal
    assert (choice.undetectable, choice.confused, choice.estimable) == ((), (), ("a", "c"))


class Case:
    """A random model with every kind of fault, and its exact ranks for any set of devices."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        n, own, loads = rng.integers(2, 8), rng.choice([0, 0, 1, 2]), rng.choice([0, 1, 1, 2, 3])
        A = rng.random((n, n)) < rng.uniform(0.8, 2.5) / n
        A |= A.T & (rng.random() < 0.4)
        E = np.eye(n, dtype=bool)
        if is_descriptor := rng.random() < 0.3:
            E = (E & (rng.random(n) < 0.6)) | (rng.random((n, n)) < 0.06)
            A |= np.diag(~E.diagonal())
        C = self.sparse(own, n)
        inputs = np.r_[self.sparse(loads + 1, n).T, rng.random((own, loads + 1)) < 0.2]
        self.model = cs.as_model(
            build_model(A, inputs[:n], C, inputs[n:], E=E if is_descriptor else None),
            disturbances=[f"u[{k}]" for k in range(loads)],
        )
        units = np.eye(n + own, dtype=bool)
        faults = {f"f{k}": (k, units[k]) for k in rng.permutation(n)[: rng.integers(1, 5)].tolist()}
        column = np.r_[self.sparse(1, n)[0], np.zeros(own, dtype=bool)]
        more = {"column": (column[:n], column), "input": (f"u[{loads}]", inputs[:, -1])}
        more |= {f"bias{k}": (f"y[{k}]", units[n + k]) for k in range(own)}
        faults |= {name: fault for name, fault in more.items() if rng.random() < 0.5}
        self.names = list(faults)
        self.options = {"faults": {name: fault[0] for name, fault in faults.items()}}

        self.devices = [row[None] for row in units[:n, :n]]
        if rng.random() < 0.3:
            self.devices = [self.sparse(rng.choice([1, 1, 2]), n) for _ in range(5)]
            self.options["candidates"] = {f"d{k}": rows for k, rows in enumerate(self.devices)}
        self.allowed = np.flatnonzero(rng.random(len(self.devices)) > rng.choice([0, 0.3]))
        self.prices = rng.integers(1, rng.choice([2, 5]), len(self.devices))
        self.options["forbidden"] = ~np.isin(np.arange(len(self.devices)), self.allowed)
        self.options |= {"cost": self.prices, "keep_outputs": bool(rng.random() < 0.8)}
        kept = n + own * self.options["keep_outputs"]
        columns = np.array([fault[1] for fault in faults.values()]).T
        self.fixed = [self.values(x[:kept]) for x in (np.r_[A | E, C], inputs[:, :loads], columns)]

    def sparse(self, rows, n):
        return np.eye(n, dtype=bool)[self.rng.integers(0, n, rows)] | (
            self.rng.random((rows, n)) < 0.12
        )

    def values(self, pattern):
        return self.rng.integers(1, PRIME, pattern.shape) * pattern

    def told(self, chosen):
        pencil = np.vstack([self.fixed[0], *(self.values(self.devices[k]) for k in chosen)])
        more = (0, len(pencil) - len(self.fixed[0])), (0, 0)
        return told(pencil, *(np.pad(part, more) for part in self.fixed[1:]))


@pytest.mark.parametrize("seed", range(60))
def test_the_set_is_the_cheapest_and_every_cut_is_true(seed, monkeypatch):
    case = Case(seed)
    everything = {chosen: case.told(chosen) for chosen in subsets(case.allowed.tolist())}
    cuts, learn = [], FaultTest.learn

    def record(test, items, needs=1):
        cuts.append((items, needs))
        return learn(test, items, needs)

    monkeypatch.setattr(FaultTest, "learn", record)
    for level, goal in enumerate(GOALS, 1):
        cuts.clear()
        best = everything[tuple(case.allowed)][:level]
        valid = [chosen for chosen, found in everything.items() if found[:level] == best]
        choice = cs.fault_sensors(case.model, goal=goal, **case.options)
        assert tuple(choice.indices) in valid and choice.optimal
        assert choice.cost == min(case.prices[list(chosen)].sum() for chosen in valid)
        for items, needs in cuts:
            assert all(len(set(chosen) & set(items.tolist())) >= needs for chosen in valid)

        detectable, isolable, estimable = everything[tuple(choice.indices)]
        assert set(choice.undetectable) == set(case.names) - {case.names[i] for i in detectable}
        assert set(choice.estimable) == {case.names[i] for i in estimable}
        pairs = [(i, j) for i in sorted(detectable) for j in sorted(detectable) if i < j]
        confused = [(case.names[i], case.names[j]) for i, j in pairs if (i, j) not in isolable]
        assert list(choice.confused) == confused
    report = cs.verify(case.model, choice, trials=1)
    assert report and (report.undetectable, report.confused) == (
        choice.undetectable,
        choice.confused,
    )


@pytest.mark.parametrize("kind", GRAPHS)
def test_the_toolbox_agrees(kind):
    pytest.importorskip("faultdiagnosistoolbox")
    for seed in range(4):
        rng = np.random.default_rng(seed)
        A = GRAPHS[kind](24 if kind == "cascade" else 12, rng)
        faulty = rng.permutation(A.shape[0])[:4]
        peer = toolbox_model(A, faulty)
        lists = peer.SensorPlacementDetectability()[1], peer.SensorPlacementIsolability()[1]
        for goal, minimal in zip(GOALS, lists, strict=False):
            choice = cs.fault_sensors(A, faults=faulty, goal=goal)
            assert len(choice) == min(map(len, minimal))
            assert set(choice) in [set(np.array(each).tolist()) for each in minimal]


def loaded(kind, n, faults, loads):
    rng = np.random.default_rng(0)
    A = GRAPHS[kind](n, rng)
    places = rng.permutation(A.shape[0])
    W = sp.eye_array(A.shape[0], format="csr")[:, places[faults : faults + loads]]
    return cs.as_model(A, disturbances=W), places[:faults]


@pytest.mark.parametrize("goal, fewest", [("detect", 7), ("isolate", 8), ("estimate", 26)])
def test_a_grid_needs_a_sensor_for_each_load_and_that_is_proved(goal, fewest):
    model, faults = loaded("grid", 200, 20, 6)
    choice = cs.fault_sensors(model, faults=faults, goal=goal)
    assert (len(choice), choice.optimal) == (fewest, True)


def test_many_loads_are_shut_out_where_their_paths_are_narrowest():
    model, faults = loaded("cascade", 1000, 10, 60)
    choice = cs.fault_sensors(model, faults=faults)
    beside = model.A[faults].nnz + len(faults)  # as many sensors see each fault's whole equation
    assert choice.lower_bound <= len(choice) <= beside


def test_a_search_that_is_cut_short_is_valid_and_claims_no_more():
    model, faults = loaded("cascade", 120, 30, 6)
    choice = cs.fault_sensors(model, faults=faults, time_limit=0)
    best = cs.fault_sensors(model, faults=faults)
    assert choice.lower_bound < len(best) <= len(choice) and "fewest" not in str(choice)
    assert cs.verify(model, choice, trials=1) and choice.confused == best.confused


def test_what_stays_hidden_is_said():
    model = cs.as_model(CHAIN, disturbances=[1, 0, 0])
    choice = cs.fault_sensors(model, faults={"a": "a", "b": "b", "twin": [0, 5, 0], "c": "c"})
    assert (choice.undetectable, choice.confused) == (("a",), (("b", "twin"),))
    assert "Some faults stay hidden" in " ".join(str(choice).split())
    assert "confused:     b, twin" in str(choice)
    assert fields_of(pickle.loads(pickle.dumps(choice)))["confused"] == (("b", "twin"),)
    assert "confused" in dir(choice) and not hasattr(cs.minimum_sensors(CHAIN), "confused")
    table = choice.to_pandas()
    assert table.loc["b"].tolist() == [True, False, True, False, False, True]
    assert not table.loc["a"].any()
    assert "no allowed state would detect" in str(cs.fault_sensors(model, faults="a"))


def test_a_disturbance_that_is_named_is_a_fault():
    model = cs.as_model(CHAIN, disturbances={"leak": {"a": 1}, "load": {"b": 1}})
    choice = cs.fault_sensors(model, faults="leak")
    assert (choice.states, choice.undetectable) == (("a",), ())


def test_a_faulty_sensor_needs_another():
    model = ct.ss(A_CHAIN, [1, 0, 0], [0, 0, 1], 0, states=["a", "b", "c"], outputs="gauge")
    assert not len(cs.fault_sensors(model, faults="gauge"))
    choice = cs.fault_sensors(model, faults=["gauge", "c"])
    assert choice.states == ("c",) and cs.verify(model, choice)
    without = cs.fault_sensors(model, faults=["gauge", "c"], keep_outputs=False)
    assert without.undetectable == cs.verify(model, without).undetectable == ("gauge",)


def test_the_models_own_outputs_as_candidates_keep_their_feedthrough():
    D = [[0], [1], [0]]
    model = cs.as_model(ct.ss(A_CHAIN, np.zeros((3, 1)), np.eye(3), D), disturbances="u[0]")
    choice = cs.fault_sensors(model, faults=[1], candidates=model.outputs, cost=[1, 1, 5])
    assert choice.chosen == ("y[2]",) and cs.verify(model, choice)


def test_a_force_in_a_second_order_model():
    K = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1.5]])
    frame = cs.from_second_order(np.eye(3), K)
    choice = cs.fault_sensors(frame, faults={"low": [1, 0, 0], "high": [0, 0, 1]})
    assert len(choice) == 2 and cs.verify(frame, choice)
    assert cs.fault_sensors(frame, faults=list(frame.states[:3:2])).chosen == choice.chosen
    with pytest.warns(UserWarning, match="x' = v"):  # a mark with no velocity behind it
        cs.fault_sensors(cs.as_model(K, kinematic=0), faults=[0])


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"faults": "pumpp"}, cs.ModelError, "Did you mean 'pump'"),
        ({"faults": [7]}, cs.ModelError, "out of range"),
        ({"faults": []}, cs.ModelError, "is empty"),
        ({"faults": None}, cs.ModelError, "is empty"),
        ({"faults": ["b", "b"]}, cs.ModelError, "2 faults have it"),
        ({"faults": "a"}, cs.ModelError, "ambiguous. Write 'output:a' or 'state:a'"),
        ({"faults": "z"}, cs.ModelError, "not measured"),
        ({"faults": {"leak": [1, 0]}}, cs.ModelError, "length 3"),
        ({"faults": {"leak": np.eye(3)}}, cs.ModelError, "one column"),
        ({"faults": "state:d"}, cs.ModelError, "Unknown state 'd'"),
        ({"faults": np.eye(3)}, TypeError, "mapping"),
        ({"faults": "b", "goal": "find"}, ValueError, "'detect', 'isolate' or 'estimate'"),
    ],
)
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        cs.fault_sensors(NAMESAKES, **options)


def test_a_prefix_says_which_namesake_fails():
    choice = cs.fault_sensors(NAMESAKES, faults=["state:a", "output:a", "pump"])
    assert (choice.confused, len(choice)) == ((("state:a", "pump"),), 1)


def test_equations_that_determine_nothing_are_refused():
    with pytest.raises(cs.ModelError, match="determine"):
        cs.fault_sensors(cs.as_model([[1, 0], [1, 0]], E=[[1, 0], [0, 0]]), faults=0)


def test_the_pictures():
    choice = cs.fault_sensors(CHAIN, faults=["a", "b", "c"], forbidden="a")
    cells = choice.plot().axes[0, 0].images[0].get_array()
    assert cells.tolist() == [[1, 2, 0], [2, 1, 0], [0, 0, 1]]
    legend = choice.plot(positions=[(0, 0), (1, 0), (2, 1)]).legend
    assert {"may fail (3)", "measured (2)"} <= {text.get_text() for text in legend.get_texts()}
    assert "Passed" in cs.verify(CHAIN, choice).plot().axes[0, 0].get_title()
    plt.close("all")

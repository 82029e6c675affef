"""Strong structural controllability, against its definition and against brute force."""

import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import ctrlstruct as cs
from ctrlstruct.algorithms.covering import forts as search
from tests.families import family
from tests.oracles import rational_rank, subsets
from tests.structure.offers import random_candidates

FORK = cs.as_model([[-1, 0, 0], [1, -2, 0], [1, 0, -3]], states=["pump", "a", "b"])


def patterns(seed, number, most_states):
    rng = np.random.default_rng(seed)
    for _ in range(number):
        n = int(rng.integers(1, most_states + 1))
        A, B = rng.random((n, n)) < rng.uniform(0.1, 0.5), rng.random((n, rng.integers(3))) < 0.3
        yield A, B, rng.random((n, n)) < rng.choice([0, 0.15]), rng


def supports(A, B, maybe_zero):
    """Every set of rows of [A - λI, B] in which no column has one entry that cannot vanish."""
    n = len(A)
    sets = (np.arange(1, 2**n)[:, None] >> np.arange(n)) & 1
    present, sure, eye = A | maybe_zero, A & ~maybe_zero, np.eye(n, dtype=bool)
    found = np.zeros(len(sets), dtype=bool)
    for some, certain in (present, sure), (present | eye, np.where(eye, ~present, sure)):
        alone = (sets @ np.c_[some, B] == 1) & (sets @ np.c_[certain, B] == 1)
        found |= ~alone.any(axis=1)
    return sets[found] > 0


def test_a_no_has_a_counterexample_and_a_yes_survives_small_integers():
    answers = []
    for A, B, maybe_zero, rng in patterns(0, 250, 5):
        B, n = np.c_[B, np.eye(len(A), dtype=bool)[:, rng.random(len(A)) < 0.4]], len(A)
        report = cs.strong_controllability(A, B, maybe_zero=maybe_zero)
        in_a_mode = supports(A, B, maybe_zero).any(axis=0)
        assert report.uncontrolled == tuple(np.flatnonzero(in_a_mode))
        answers.append(bool(report))
        if report:
            assert report.counterexample is None
            for _ in range(3):
                free = rng.integers(-1, 2, (n, n))
                values = np.where(maybe_zero, free, A * rng.choice([-1, 1], (n, n)))
                assert rational_rank(values, B * rng.choice([-1, 1], B.shape)) == n
            continue
        example = report.counterexample
        assert np.array_equal((example.A != 0) | maybe_zero, A | maybe_zero)
        assert np.array_equal(example.B != 0, B)
        assert set(np.c_[example.A, example.B].flat) <= {-1, 0, 1, 2}
        assert cs.kalman_rank(example) < n
    assert 0.2 < np.mean(answers) < 0.8


@pytest.mark.parametrize("most_tried", [0, 10**7], ids=["by forts", "by trying all"])
def test_the_cheapest_equal_brute_force(most_tried, monkeypatch):
    monkeypatch.setattr(search, "_MOST_TRIED", most_tried)
    monkeypatch.setattr(search, "_SWEEPS", 0)  # so that the exact methods must find the set
    for A, B, maybe_zero, rng in patterns(1, 70, 8):
        n, forts = len(A), supports(A, B, maybe_zero)
        forbidden, cost = rng.random(n) < 0.15, rng.integers(0, 5, n) if n % 2 else None
        allowed, prices = np.flatnonzero(~forbidden), np.ones(n) if cost is None else cost
        sets = (list(s) for size in range(n + 1) for s in combinations(allowed, size))
        totals = [prices[s].sum() for s in sets if forts[:, s].any(axis=1).all()]
        options = {"forbidden": forbidden, "cost": cost}
        if not totals:
            with pytest.raises(cs.InfeasibleError) as error:
                cs.strong_inputs(A, B, maybe_zero=maybe_zero, **options)
            assert forbidden[list(error.value.states)].all()
            continue
        found = cs.strong_inputs(A, B, maybe_zero=maybe_zero, **options)
        assert (found.cost, found.lower_bound) == (min(totals), min(totals))
        assert forts[:, found.indices].any(axis=1).all()
        assert not forbidden[found.indices].any()
        if n < 5:
            seen = cs.strong_sensors(A.T, B.T, maybe_zero=maybe_zero.T, **options)
            assert seen.states == found.states


def test_candidates_of_several_channels_equal_brute_force():
    outcomes = set()
    for A, B, maybe_zero, rng in patterns(2, 40, 6):
        offered, cost = random_candidates(len(A), rng)
        options = {"maybe_zero": maybe_zero, "candidates": offered, "cost": cost}
        totals = {
            chosen: sum(cost[name] for name in chosen)
            for chosen in subsets(list(offered))
            if not len(supports(A, np.hstack([B, *map(offered.get, chosen)]) != 0, maybe_zero))
        }
        outcomes.add(bool(totals))
        if not totals:
            with pytest.raises(cs.InfeasibleError, match="every allowed candidate"):
                cs.strong_inputs(A, B, **options)
            continue
        found = cs.strong_inputs(A, B, **options)
        assert totals[found.chosen] == found.lower_bound == min(totals.values())
    assert outcomes == {True, False}


def test_observability_has_its_own_words_and_counterexample():
    tanks = cs.as_model([[-1, 1, 1], [0, -2, 0], [0, 0, -3]], C=[1, 0, 0], states=["mix", "a", "b"])
    report = cs.strong_controllability(tanks, sensors=True)
    assert (report.observable, report.uncontrolled) == (False, ("a", "b"))
    assert "strong_sensors finds states to measure" in " ".join(str(report).split())
    assert "controllable" not in str(report)
    example = report.counterexample
    assert np.array_equal(example.A != 0, tanks.A != 0)
    assert rational_rank(example.A.T, example.C.T) < 3
    chain, marks = np.eye(2, k=1), np.eye(2, k=1, dtype=bool)
    assert cs.strong_controllability(chain, C=[1, 0], sensors=True, maybe_zero=marks.T)
    assert not cs.strong_controllability(chain, C=[1, 0], sensors=True, maybe_zero=marks)


@pytest.mark.parametrize(
    ("graph", "fewest"),
    [
        (nx.grid_2d_graph(4, 6), 4),
        (nx.petersen_graph(), 5),
        (nx.karate_club_graph(), 13),
        (nx.florentine_families_graph(), 4),
    ],
)
def test_zero_forcing_numbers(graph, fewest):
    found = cs.strong_inputs(graph, maybe_zero="diagonal")
    assert (len(found), found.optimal, found.signals) == (fewest, True, fewest)
    assert cs.strong_controllability(cs.augment(graph, found), maybe_zero="diagonal")


@pytest.mark.filterwarnings("ignore:.*leaves out")
@pytest.mark.parametrize(
    ("file", "fewest"),
    [
        ("networks/PrisonInmate.net", 16),
        ("models/compleib_ac10.mat", 26),
        ("models/compleib_je1.mat", 18),
    ],
)
def test_published_optima(data, file, fewest):
    found = cs.strong_inputs(cs.load(data / file), keep_inputs=False)
    assert (len(found), found.optimal) == (fewest, True)


def test_a_search_that_is_cut_short_is_valid_and_says_so():
    grid = nx.grid_2d_graph(9, 9)
    found = cs.strong_inputs(grid, maybe_zero="diagonal", time_limit=0)
    assert found.lower_bound < 9 <= len(found)
    assert "a better set may exist" in str(found)
    assert cs.strong_controllability(cs.augment(grid, found), maybe_zero="diagonal")


def test_a_large_lattice_takes_about_one_side():
    A = family("shuffled-grid", 60**2)
    assert 60 <= len(cs.strong_inputs(A, maybe_zero="diagonal", time_limit=0)) <= 120


def test_a_counterexample_is_lazy_and_keeps_names_storage_and_timebase():
    model = cs.as_model(sp.csr_array(FORK.A), [1, 0, 0], states=FORK.states, dt=0.1)
    report = pickle.loads(pickle.dumps(cs.strong_controllability(model)))
    assert "NOT strongly structurally controllable" in str(report)
    assert "counterexample" not in vars(report)
    example = report.counterexample
    assert (example.states, example.dt, example.A.nnz) == (FORK.states, 0.1, 5)
    assert report.to_pandas()["uncontrolled"].to_dict() == {"pump": False, "a": True, "b": True}


def test_forces_are_preferred_to_rows_that_define_a_velocity():
    K = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    chain = np.block([[0 * K, np.eye(5)], [-3 * K, -0.1 * K]])
    assert cs.strong_inputs(chain).states == (5, 6, 7, 8, 9)


def test_a_frame_of_marks_is_read_by_label():
    marks = pd.DataFrame([[True]], index=["a"], columns=["pump"])
    assert cs.strong_inputs(FORK, maybe_zero=marks).states == ("pump", "a")


def test_a_yes_that_rests_on_round_off_says_so():
    A = [[-1.3, 0, 0], [2.1, -0.7, 0], [0, 1e-17, -3.3]]
    assert "round-off" in str(cs.strong_controllability(A, [1, 0, 0]))
    assert "round-off" in str(cs.strong_inputs(A))


@pytest.mark.parametrize("call", [cs.strong_controllability, cs.strong_inputs, cs.strong_sensors])
@pytest.mark.parametrize(
    ("model", "marks", "message"),
    [
        (FORK, "diag", "not 'diag'"),
        (FORK, np.eye(2), "shape of A"),
        (FORK, FORK.A, "neither true nor false"),
        (cs.as_model(np.eye(2), E=np.ones((2, 2))), None, "diagonal and invertible"),
    ],
)
def test_bad_input_is_refused(call, model, marks, message):
    with pytest.raises(ValueError, match=message):
        call(model, maybe_zero=marks)

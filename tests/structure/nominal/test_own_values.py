import control as ct
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy

import ctrlstruct as cs
from ctrlstruct.algorithms.covering.implicit import CoveringTuning
from ctrlstruct.structure.nominal import repair
from ctrlstruct.structure.nominal.own_values import nominal_sensors
from tests import oracles, plants
from tests.structure.offers import random_candidates


def consensus(graph):
    return -nx.laplacian_matrix(graph).toarray()


def tied_cases(number):
    rng = np.random.default_rng(0)
    for A, B, forbidden in oracles.random_cases(10, number, most_states=6):
        A = (A | A.T if rng.random() < 0.7 else A).astype(int)
        A = A - np.diag(A.sum(axis=1)) if rng.random() < 0.5 else A + np.eye(len(A), dtype=int)
        cost = rng.integers(0, 5, len(A)) if rng.random() < 0.5 else None
        yield A, B.astype(int), forbidden, cost


@pytest.fixture(scope="module")
def scored_cases():
    """Each case with the cost and the size of every set that works."""
    found = []
    for A, B, forbidden, cost in tied_cases(400):
        n = len(A)
        scores = {
            chosen: (len(chosen) if cost is None else cost[list(chosen)].sum(), len(chosen))
            for chosen in oracles.subsets([i for i in range(n) if i not in forbidden])
            if oracles.rational_rank(A, np.hstack([B, np.eye(n)[:, list(chosen)]])) == n
        }
        found.append((A, B, forbidden, cost, scores))
    return found


@pytest.mark.parametrize("exhaustive", [True, False])
def test_agrees_with_brute_force(exhaustive, scored_cases, monkeypatch):
    if not exhaustive:
        monkeypatch.setattr(repair.RankTest, "tuning", CoveringTuning(work=0))
    proved = []
    for A, B, forbidden, cost, scores in scored_cases:
        n = len(A)
        if not scores:
            with pytest.raises(cs.InfeasibleError) as caught:
                cs.nominal_inputs(A, B, forbidden=forbidden, cost=cost)
            assert set() < set(caught.value.states) <= set(forbidden)
            continue
        choice = cs.nominal_inputs(A, B, forbidden=forbidden, cost=cost)
        best = min(scores.values())
        assert choice.lower_bound <= best[0] <= choice.cost == scores[choice.states][0]
        assert not exhaustive or scores[choice.states] == best
        assert oracles.rational_rank(A, np.hstack([B, choice.input_matrix("shared")])) == n
        assert choice.certificate().check()
        proved.append(choice.optimal)
    assert all(proved) == exhaustive


def test_star():
    star = consensus(nx.star_graph(5))
    choice = cs.nominal_inputs(star)
    assert (len(cs.minimum_inputs(star)), len(choice), choice.lower_bound) == (1, 4, 4)
    assert choice.signals == 4
    assert "at its own values" in str(choice)
    assert not choice.certificate().claims_smallest
    assert cs.verify(cs.augment(star, choice)).nominal_rank == 6
    with pytest.raises(cs.InfeasibleError, match="forbidden states 1, 2"):
        cs.nominal_inputs(star, forbidden=[0, 1, 2])


def test_own_inputs_can_be_ignored():
    star, B = consensus(nx.star_graph(5)), np.eye(6)[:, 1:4]
    assert len(cs.nominal_inputs(star, B)) == 1
    assert len(cs.nominal_inputs(star, B, keep_inputs=False)) == 4


def test_a_set_that_is_not_proved_best_says_so(monkeypatch):
    stars = scipy.linalg.block_diag(*(k * consensus(nx.star_graph(9)) for k in (1, 2, 3)))
    assert cs.nominal_inputs(stars).lower_bound == 24
    monkeypatch.setattr(repair.RankTest, "is_late", True)
    choice = cs.nominal_inputs(stars, time_limit=0)
    assert (cs.kalman_rank(cs.augment(stars, choice)), choice.optimal) == (30, False)
    assert "a better set may exist" in str(choice)


def test_both_readings_of_the_floats_are_repaired():
    typed, stored = [[0.7, 0.1], [0.3, 0.5]], [[0.1 * 2**-40, 0], [0.1, 0]]
    A, B = scipy.linalg.block_diag(typed, stored), [1, 1, 2**-40, 1]
    model = cs.as_model(A, B)
    assert cs.kalman_rank(cs.augment(model, cs.nominal_inputs(model))) == 4


def test_hundreds_of_states():
    A = consensus(nx.grid_2d_graph(17, 17))
    choice = cs.nominal_inputs(A)
    _, repeats = np.unique(np.linalg.eigvalsh(A).round(8), return_counts=True)
    assert len(choice) >= choice.lower_bound >= repeats.max() == 16
    assert cs.kalman_rank(A, choice.input_matrix()) == 289


def test_the_search_has_a_limit_but_the_structural_optimum_does_not():
    shift = sp.eye_array(2_100, k=-1)
    assert cs.nominal_inputs(shift).states == (0,)
    with pytest.raises(cs.ModelError, match="limited to 2,000 states"):
        cs.nominal_inputs(-nx.laplacian_matrix(nx.star_graph(2_100)))


def test_candidates_agree_with_brute_force():
    rng = np.random.default_rng(1)
    outcomes = set()
    for A, B, _, _ in tied_cases(60):
        offered, cost = random_candidates(len(A), rng)
        totals = {
            chosen: sum(cost[name] for name in chosen)
            for chosen in oracles.subsets(list(offered))
            if oracles.rational_rank(A, np.hstack([B, *map(offered.get, chosen)])) == len(A)
        }
        outcomes.add(bool(totals))
        if not totals:
            with pytest.raises(cs.InfeasibleError, match=r"candidate|need"):
                cs.nominal_inputs(A, B, candidates=offered, cost=cost)
            continue
        choice = cs.nominal_inputs(A, B, candidates=offered, cost=cost)
        assert totals[choice.chosen] == choice.cost == choice.lower_bound == min(totals.values())
        assert "at its own values" in " ".join(str(choice).split())
        blurred = cs.nominal_inputs(A, B, candidates=offered, cost=cost, rtol=1e-9)
        assert totals[blurred.chosen] == blurred.lower_bound == choice.cost
    assert outcomes == {True, False}


def test_parallel_thrusters_count_once():
    k = sympy.Symbol("k")
    offered = {"a": [1, k], "b": [k, k**2], "c": [1, 0]}
    options = {"candidates": offered, "cost": {"c": 5}}
    assert cs.minimum_inputs(np.zeros((2, 2)), **options).chosen == ("a", "b")
    assert cs.nominal_inputs(np.zeros((2, 2)), **options).cost == 6


def test_sensors_become_outputs():
    plant = ct.ss(consensus(nx.star_graph(4)), np.ones((5, 1)), np.eye(5)[:1], 0)
    seen = cs.augment(plant, nominal_sensors(plant))
    assert (seen.ninputs, seen.noutputs, cs.kalman_rank(cs.dual(seen))) == (1, 4, 5)
    assert len(nominal_sensors(plant, keep_outputs=False)) == 3
    assert len(nominal_sensors(plant.A, candidates=np.eye(5)[1:])) == 3


def sampled(A, B, dt=0.1):
    return ct.c2d(ct.ss(A, B, np.eye(len(A)), 0), dt)


def test_rtol_repairs_what_round_off_has_blurred():
    rod = sampled(plants.plate(1, 3), [[0], [1], [0]])
    rod.B[0, 0] = np.nextafter(rod.B[2, 0], 1)  # whatever this machine's sampling leaves
    assert "nominal_inputs(..., rtol=1e-08)" in " ".join(str(cs.verify(rod)).split())
    assert "rtol=1e-08" in str(unhelpful := cs.nominal_inputs(rod))
    choice = cs.nominal_inputs(rod, rtol=1e-8)
    assert (len(unhelpful), len(choice), choice.optimal) == (0, 1, True)
    assert cs.verify(cs.augment(rod, choice)).controllable
    with pytest.raises(cs.InfeasibleError, match=r"states x\[0\], x\[2\]"):
        cs.nominal_inputs(rod, rtol=1e-8, forbidden=[0, 2])
    with pytest.raises(ValueError, match="rtol must be"):
        cs.nominal_inputs(rod, rtol=2)
    with pytest.raises(cs.ModelError, match="without values"):
        cs.nominal_inputs(np.eye(2, dtype=bool), rtol=1e-8)


def test_with_rtol_a_blurred_model_needs_what_the_exact_one_does():
    for A, B, forbidden, cost in tied_cases(40):
        try:
            exact = cs.nominal_inputs(A, B, forbidden=forbidden, cost=cost)
        except cs.InfeasibleError:
            continue
        errors = 1 + 1e-15 * np.random.default_rng(0).normal(size=A.shape)
        choice = cs.nominal_inputs(A * errors, B, forbidden=forbidden, cost=cost, rtol=1e-9)
        assert choice.lower_bound == choice.cost == exact.cost


@pytest.mark.parametrize("rtol", [1e-10, 1e-4, 1e-2])
@pytest.mark.parametrize("A", [plants.plate(4, 4), plants.pendulums(6), plants.platoon(5)])
def test_every_margin_exceeds_rtol(A, rtol):
    choice = cs.nominal_inputs(A, rtol=rtol)
    for layout in "dedicated", "shared":
        assert cs.controllability_margins(A, choice.input_matrix(layout)).margins.min() > rtol


def test_descriptor_models():
    twins = cs.from_second_order(np.array([[2, 1], [1, 2]]), np.array([[4, 2], [2, 4]]))
    for rtol in None, 1e-6:
        choice = cs.nominal_inputs(twins, rtol=rtol)
        assert (choice.indices.tolist(), choice.optimal) == ([2, 3], True)
    # Two like tanks, and an algebraic variable that feeds both.
    tanks = cs.as_model([[-1, 0, 1], [0, -1, 1], [0, 0, -1]], E=np.diag([1, 1, 0]))
    for rtol in None, 1e-6:
        choice = cs.nominal_inputs(tanks, cost=[2, 3, 1], rtol=rtol)
        assert (choice.states, cs.kalman_rank(cs.augment(tanks, choice))) == ((0, 2), 3)


def test_a_blurred_multiplicity_bounds_the_size():
    choice = cs.nominal_inputs(sampled(consensus(nx.star_graph(14)), np.ones((15, 1))), rtol=1e-8)
    assert len(choice) == 13 >= choice.lower_bound >= 12
